"""A problem's generators as arrays. Under one price, each bus is one generator."""

from typing import NamedTuple

import numpy as np

from sweep.model.problem import Problem
from sweep.support.arrays import Floats, Ints


class Fleet(NamedTuple):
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
    def of(cls, problem: Problem) -> "Fleet":
        n, generators = problem.grid.n_buses, problem.generators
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
            np.array([problem.grid.position[generator.bus] for generator in generators]),
            np.array([generator.min_output for generator in generators]),
            np.array([generator.max_output for generator in generators]),
            np.array([generator.linear for generator in generators]),
            np.array([generator.quadratic for generator in generators], float),
            {
                g: generator.segments()
                for g, generator in enumerate(generators)
                if len(generator.points)
            },
            float(sum(generator.constant for generator in generators)),
        )
