"""The best schedule of one battery on its bus's curves. No grid appears here.

schedule    the whole of it, for many buses
steps       a bus's curves, as steps of the energy stored
convex      the solution if the battery could charge and discharge at once
nonconvex   the true one, where that would pay
by_highs    a MILP for the rare case that `nonconvex` cannot prove
"""
