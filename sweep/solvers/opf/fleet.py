"""A problem's generators as arrays. Under one price, each bus is one generator."""

from typing import NamedTuple

import numpy as np

from sweep.model.problem import Problem
from sweep.support.arrays import Floats, Ints


class Units(NamedTuple):
    bus: Ints  # (G,)
    low: Floats  # (G, T)
    high: Floats  # (G, T)
    linear: Floats  # (G, T)
    quadratic: Floats  # (G,)
    #: Slopes and intercepts, for the generators with a piecewise-linear cost.
    curves: dict[int, tuple[Floats, Floats]]
    #: Per hour, of all together.
    constant: float

    @classmethod
    def of(cls, problem: Problem) -> "Units":
        n, units = problem.grid.n_buses, problem.generators
        if problem.price is not None:
            price = np.broadcast_to(problem.price, problem.demand.shape)
            return cls(
                np.arange(n),
                problem.min_generation,
                problem.max_generation,
                price,
                np.zeros(n),
                {},
                0.0,
            )
        return cls(
            np.array([problem.grid.position[unit.bus] for unit in units]),
            np.array([unit.min_output for unit in units]),
            np.array([unit.max_output for unit in units]),
            np.array([unit.linear for unit in units]),
            np.array([unit.quadratic for unit in units], float),
            {g: unit.segments() for g, unit in enumerate(units) if len(unit.points)},
            float(sum(unit.constant for unit in units)),
        )
