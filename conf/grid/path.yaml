# buses in a row
family: path
n: 50
