"""The DC optimal power flow as one LP over all periods, with or without batteries.

Its modules are:

    constraints       a grid's balances and line limits in terms of PTDFs, computed on demand
    screening         the limits that can bind at all, which are the simplex's working set
    cost_steps        the generators' piecewise-linear costs as ranges of output
    operating_point   a dispatch, from which the LP measures its changes
    units             a storage unit's columns and rows
    reduced           the LP in HiGHS, with only the limits and offers that matter
    exclusive         the rule that a battery never charges and discharges at once
    dispatch          the interface: the baseline, and the optimum with batteries at given buses
    formulation       the whole problem in Pyomo, independently, for the methods `lp` and `milp`
    switched          that model with batteries that can be moved between solves
    infeasible        the explanation of a period that cannot be served, on the rows of `network`
"""
