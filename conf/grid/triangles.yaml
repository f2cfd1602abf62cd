# a chain of triangles
family: triangles
n: 50
