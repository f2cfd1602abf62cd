# the LP P for every bus, in Pyomo
method: lp
solver: highs
