"""From a problem to a placement. Nothing here knows of settings, workers or files.

Each module may import those after it:

    place, details   the public answer
    methods          who picks a bus
    task, route      one placement to solve, and which solver it gets
    savings          every bus's saving
    exchange         what the grid can trade with a bus
    opf              the whole LP
    lp, room         talking to solvers; bounds that need no solving
"""
