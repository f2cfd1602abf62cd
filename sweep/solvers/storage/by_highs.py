"""The best cycle over flat steps as a MILP, where `nonconvex` gives up.

Wherever a period's slopes fall there is a binary: either all steps before that are taken in full,
or none of those after it is taken at all.
"""

import numpy as np
from scipy import sparse

from sweep.solvers.lp.highs import Highs
from sweep.solvers.lp.program import Program, between, magnitude
from sweep.solvers.storage.steps import Steps
from sweep.support.arrays import Floats


def best_cycle(steps: Steps, low: Floats, energy: float) -> Floats:
    """Each period's change in the state of charge. `low` is that change before any step."""
    periods, count = len(low), steps.first[-1]
    width, slope = steps.width[:count], steps.slope[:count]
    period = np.repeat(np.arange(periods), np.diff(steps.first))
    taken = sparse.csr_array((np.ones(count), (period, np.arange(count))), (periods, count))
    identity = sparse.eye_array(periods, format="csr")
    program = Program(
        np.pad(slope, (0, periods)),
        sparse.hstack([-taken, identity - identity[np.arange(periods) - 1]], format="csr"),
        between(low, low),
        between(0, np.append(width, np.full(periods, energy))),
    )
    falls = np.flatnonzero((np.diff(slope) < 0) & (np.diff(period) == 0)) + 1
    program = program.with_columns(between(0, 1, len(falls)), integer=True)
    pairs = [
        (j, k) for j, fall in enumerate(falls) for k in range(*steps.first[period[fall] :][:2])
    ]
    binary, step = np.array(pairs, np.int64).reshape(-1, 2).T
    before = step < falls[binary]
    program = program.with_rows(
        program.terms((step, 1.0), (count + periods + binary, -width[step])),
        between(np.where(before, 0, -np.inf), np.where(before, np.inf, 0)),
    )
    solver = Highs(program, magnitude(width))
    solver.optimum()
    return np.asarray(low + taken @ solver.values[:count])
