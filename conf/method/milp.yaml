# the MILP P0, in Pyomo
method: milp
solver: highs
# Modelling does not count towards a limit. Of several, the shortest holds.
time_limit: null # seconds
time_limit_per_bus: null # seconds
time_limit_factor: null # multiples of Algorithm 1's time
