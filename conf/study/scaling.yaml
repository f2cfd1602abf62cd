# the paper's Figures 1 and 2: chains of triangles of 15 to 55 buses
overrides:
  - "grid=triangles"
  - "grid.n=range(15,56,10)"
  - "scheme=case1,case2"
  - "admittance=random"
  - "methods=[exact,algorithm1,milp,milp_10x,milp_3ms]"
  - "repetitions=50"
