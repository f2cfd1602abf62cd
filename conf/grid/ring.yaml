# one ring
family: ring
n: 50
