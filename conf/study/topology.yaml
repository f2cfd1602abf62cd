# how the saving falls with size, in trees, cacti and meshes
overrides: ["scheme=case1,case2"]
products:
  - - "grid=path,star,ring,triangles,tree,preferential_tree,cactus"
    - "grid.n=11,31,101,301,1001,3001,10001"
    - "repetitions=1000"
  - - "grid=lattice,small_world,delaunay"
    - "grid.n=31,101,301,1001"
    - "search=best"
    - "repetitions=50"
