"""The steps of the generators' costs: the ranges of output between two breakpoints."""

from typing import NamedTuple

import numpy as np

from sweep.model.fleet import Fleet
from sweep.support.arrays import Floats, Ints


class CostStep(NamedTuple):
    """A range of output in MW, over which a piecewise-linear cost has one marginal cost."""

    start: float
    stop: float
    marginal_cost: float


def all_steps(fleet: Fleet) -> tuple[Ints, Floats, Floats, Floats]:
    """Return the generator, start, stop and marginal cost of every step in the fleet.

    A generator without a piecewise-linear cost has one unbounded step, which adds no cost.
    """
    piecewise = {generator: cost_steps(*lines) for generator, lines in fleet.curves.items()}
    n_steps = np.ones(len(fleet.bus), np.int64)
    n_steps[list(piecewise)] = [len(steps) for steps in piecewise.values()]
    first_step = np.cumsum(n_steps) - n_steps
    table = np.tile(CostStep(-np.inf, np.inf, 0.0), (n_steps.sum(), 1))
    for generator, steps in piecewise.items():
        table[first_step[generator] : first_step[generator] + len(steps)] = steps
    start, stop, marginal_cost = table.T
    return np.repeat(np.arange(len(n_steps)), n_steps), start, stop, marginal_cost


class _EnvelopeLine(NamedTuple):
    """A straight line, and the output from which it is the highest of a cost's lines."""

    start: float
    slope: float
    intercept: float


def cost_steps(slopes: Floats, intercepts: Floats) -> list[CostStep]:
    """Return the steps of the convex cost that is the upper envelope of these straight lines."""
    envelope: list[_EnvelopeLine] = []
    for slope, intercept in sorted(zip(slopes.tolist(), intercepts.tolist(), strict=True)):
        start = -np.inf
        while envelope:
            last = envelope[-1]
            if slope > last.slope:
                start = (last.intercept - intercept) / (slope - last.slope)
            else:
                start = -np.inf
            if start > last.start:
                break
            envelope.pop()  # it is nowhere the highest
        envelope.append(_EnvelopeLine(start, slope, intercept))
    stops = [line.start for line in envelope[1:]] + [np.inf]
    return [
        CostStep(line.start, stop, line.slope) for line, stop in zip(envelope, stops, strict=True)
    ]
