"""Several batteries, and sizes without supply curves, by cutting planes on the whole LP.

cuts     the LP at one placement, and the upper bound that it gives on all others
sizes    the best sizes at given buses, or the best split of a total power
sites    the best set of buses, and the greedy one
subsets  the set that the cuts favour, by branch and bound
"""
