# the triangulation of random points
family: delaunay
n: 50
