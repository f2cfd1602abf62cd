"""From a problem to a placement. Nothing here knows of settings, workers or files.

The modules in each row of this list may import only from the rows below:

    solved                a method's answer, with its schedules and dispatches
    methods               the ways to choose buses: exact, heuristics, and the paper's programs
    task                  one placement to solve, and its exact costs
    route, sizes          the choice of a network model; the search for the best size
    fleet                 several batteries, by cutting planes on the LP over all periods
    network               one interface to a scenario's grid, and a class for each solver
    answers               the records of exact costs and of a method's choice
    savings               every bus's saving, by upper bounds and refinement
    curves, ac, storage   residual supply curves under DC and AC flow; schedules on such curves
    exchange              each bus's withdrawal and injection limits, under a uniform price
    opf                   the optimal power flow as one LP over all periods
    lp, injection_limits, supply_curves   solver interfaces, simple bounds, and the curves' arrays

A residual supply curve is the nodal price at a bus as a function of a battery's power there. A
bus's withdrawal and injection limits are the most that the grid can supply to that battery, and
absorb from it.
"""
