# a square lattice
family: lattice
n: 50
