"""The columns that `per_bus` adds: a list per trial, in the order of the grid's buses."""

from functools import lru_cache
from typing import Any

import numpy as np

from sweep.model.stack import Stack
from sweep.solvers.answers import over_scenarios
from sweep.solvers.savings.cactus import weighted_degrees
from sweep.study.trials.betweenness import betweenness
from sweep.study.trials.columns import Optimum, tie_share
from sweep.support.arrays import Floats
from sweep.support.statistics import wins


def per_bus_columns(stack: Stack, optimum: Optimum) -> dict[str, Any]:
    lines = (ends[ends[:, 0] >= 0] for ends in stack.ends)
    central = [_remembered(stack.n_buses, ends.tobytes()) for ends in lines]
    by_bus = optimum.costs.savings.transpose(0, 2, 1)
    return {
        "bus_costs": over_scenarios(optimum.costs.baseline)[:, None] - optimum.costs.mean_savings,
        "bus_degree": weighted_degrees(stack),
        "bus_betweenness": np.broadcast_to(central, (len(stack), stack.n_buses)),
        "bus_wins": wins(
            by_bus, by_bus.max(axis=1, keepdims=True), tie_share(optimum)[:, None, None]
        ),
    }


@lru_cache(maxsize=1)
def _remembered(n: int, ends: bytes) -> Floats:
    return betweenness(n, np.frombuffer(ends, np.int64).reshape(-1, 2))
