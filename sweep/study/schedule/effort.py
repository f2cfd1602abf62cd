"""Guess what a trial costs before any has run, to size the first batch and choose an executor.

A cell is one combination of a study's settings, and a trial is one repetition of a cell. The
constants below are rough seconds and bytes. They affect how the work is scheduled and whether it is
thought to fit in memory, but never the answers.
"""

from collections.abc import Mapping
from typing import Any

from sweep.cluster.ray_session import address_from_environment
from sweep.solvers.route import Route
from sweep.study.plan.cell import Cell
from sweep.study.plan.plan import Plan

#: About how long Ray takes to start, including its workers' imports.
RAY_SECONDS = 4.0


def wants_ray(plan: Plan, workers: int, core_seconds: float) -> bool:
    """Return whether work of `core_seconds` should run on Ray, and not in this process."""
    if plan.executor.kind != "auto":
        return plan.executor.kind == "ray"
    if any(target.startswith("__main__.") for target in plan.targets):
        return False  # workers cannot import a function of the user's script or notebook
    if plan.executor.address or address_from_environment():
        return True
    if plan.targets:  # a user's code may crash its process, which should not be the driver
        return True
    return workers > 1 and core_seconds > RAY_SECONDS


def seconds_per_trial(cell: Cell, methods: Mapping[str, dict[str, Any]]) -> float:
    """Return a rough time for one trial with these methods, given by their settings."""
    size = cell.sampler.size  # buses × periods × scenarios
    buses = _bus_count(cell)
    seconds = (3e-6 + 1.5e-8 * size) * len(methods)
    if cell.route is not Route.CLOSED_FORM:
        seconds += 0.005 + size * (2e-6 if cell.settings["search"] == "best" else 2e-5)
    if cell.metrics:
        seconds += 0.005
    if cell.battery.chooses_size:
        seconds += 5e-5 * size
    if cell.settings["per_bus"] and not cell.sampler.topology.case:
        seconds += 2e-8 * buses**2  # the betweenness of a new grid
    lp_seconds = 0.05 + 1e-5 * size * buses
    kinds = [settings.get("method") for settings in methods.values()]
    seconds += lp_seconds * (kinds.count("lp") + kinds.count("milp"))
    if cell.route is Route.SEVERAL:
        seconds += lp_seconds
    user_methods = kinds.count(None)  # they may take any time
    return float(seconds + 0.1 * user_methods)


def bytes_per_trial(cell: Cell) -> float:
    """Return roughly how much memory one trial needs."""
    sampler = cell.sampler
    # Without a closed form, every scenario also keeps its prices, dispatch and limits.
    bytes_per_element = 24 if cell.route is Route.CLOSED_FORM else 64
    return float(
        bytes_per_element * sampler.size + _bus_count(cell) * (16 * (sampler.periods + 15) + 300)
    )


def _bus_count(cell: Cell) -> float:
    return float(cell.sampler.size / cell.sampler.periods / cell.settings["scenarios"])
