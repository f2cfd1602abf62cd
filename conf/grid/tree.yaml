# a uniform random tree
family: tree
n: 50
