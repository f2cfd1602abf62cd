"""Rough costs of a trial, before any has run: to size the first batch and to choose an executor."""

from collections.abc import Mapping
from typing import Any

from sweep.cluster.ray_session import address_from_environment
from sweep.solvers.route import Route
from sweep.study.plan.cell import Cell
from sweep.study.plan.plan import Plan

#: About how long Ray takes to start, with its workers' imports.
RAY_SECONDS = 4.0


def wants_ray(plan: Plan, workers: int, core_seconds: float) -> bool:
    # A user's code may crash its process, which had better not be the driver.
    shared = plan.executor.address or address_from_environment()
    worth_it = bool(shared or plan.targets) or (workers > 1 and core_seconds > RAY_SECONDS)
    return plan.executor.kind == "ray" or (plan.executor.kind == "auto" and worth_it)


def seconds_per_trial(cell: Cell, methods: Mapping[str, dict[str, Any]]) -> float:
    size = cell.sampler.size
    buses = size / cell.sampler.periods / cell.settings["scenarios"]
    seconds = (3e-6 + 1.5e-8 * size) * len(methods)
    if cell.route is not Route.CLOSED_FORM:
        seconds += 0.005 + size * (2e-6 if cell.settings["search"] == "best" else 2e-5)
    seconds += 0.005 * bool(cell.metrics)
    if cell.battery.chooses_size:
        seconds += 5e-5 * size
    if cell.settings["per_bus"] and not cell.sampler.topology.case:
        seconds += 2e-8 * buses**2
    linear = 0.05 + 1e-5 * size * buses
    kinds = [settings.get("method") for settings in methods.values()]
    seconds += linear * (kinds.count("lp") + kinds.count("milp"))
    seconds += linear * (cell.route is Route.SEVERAL)
    return float(seconds + 0.1 * kinds.count(None))  # a user's method may take any time


def bytes_per_trial(cell: Cell) -> float:
    sampler = cell.sampler
    buses = sampler.size / sampler.periods / cell.settings["scenarios"]
    return float(24 * sampler.size + buses * (16 * (sampler.periods + 15) + 300))
