"""A grid file and the options of `sweep place`, turned into problems."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep.formats.grids.load import read_case
from sweep.formats.series.dates import show
from sweep.formats.text import user_path
from sweep.inputs.options import ProblemOptions
from sweep.inputs.profiles import Measured, Source, read_profiles
from sweep.model.battery import Battery
from sweep.model.case import Case
from sweep.model.grid import Grid
from sweep.model.problem import Problem, total_output
from sweep.model.profiles import loads
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InputError
from sweep.support.options import spelled
from sweep.support.resources import require_memory


class Posed(NamedTuple):
    #: Equally likely scenarios.
    problems: list[Problem]
    #: For each problem, when its periods start.
    times: list[list[str]]
    #: What was ignored, converted or approximated.
    notes: list[str]


def pose(source: str, options: ProblemOptions) -> Posed:
    case = read_case(source, options.hints_for())
    notes = list(case.notes)
    grid = with_limit(case.grid, options.limit, notes)
    _require_enough(source, options, case)
    constants = {name: _number(name, text) for name, text in options.series.items()}
    files = {
        name: Source(text, options.hints_for(name))
        for name, text in options.series.items()
        if constants[name] is None
    }
    measured = read_profiles(
        files, case, options.start, options.end, one_column_is_shape=case.demand is not None
    )
    profiles, timeline = measured.profiles, measured.timeline
    periods = len(timeline.wall)
    spans = timeline.days() if options.per_day else [np.arange(periods)]
    notes += timeline.notes
    if options.per_day:
        notes.append(
            "With --per-day each day chooses its own starting charge. So the days do not join up, "
            "and their savings can add up to more than the unbroken span's."
        )
    remedy = "Choose a shorter span with --start and --end."
    require_memory(150 * grid.n_buses * periods, "This problem", remedy)
    demand = _demand(case, options, measured, constants.get("demand"), notes)
    low, high = _generation(case, measured, constants.get("max_generation"))
    if options.max_generation is not None and case.generators:
        notes.append("--max-generation replaces the file's generators and their minimum outputs.")
    if options.price and not case.cost_problem:
        notes.append("--price replaces the generators' own costs.")

    def problem(t: Ints) -> Problem:
        if profiles.price is None:
            return Problem(grid, demand=demand[:, t], generators=case.generators, hours=hours)
        price = profiles.price[0, t]
        return Problem(grid, price, demand[:, t], high[:, t], min_generation=low[:, t], hours=hours)

    hours = profiles.hours
    times = [[show(moment, timeline.dated) for moment in timeline.wall[t]] for t in spans]
    return Posed(list(map(problem, spans)), times, list(dict.fromkeys(notes)))


def size_notes(battery: Battery, problems: list[Problem]) -> Iterator[str]:
    """Feeders are often described in kW, and the options are in MW."""
    peak = max(float(problem.demand.sum(axis=0).max()) for problem in problems)
    sizes = (("--power", battery.power, 20, "MW"), ("--energy", battery.energy, 200, "MWh"))
    for name, size, times, unit in sizes:
        if 0 < times * peak < size < math.inf:
            yield (
                f"{name} is {size:g} {unit}, and the peak load only {peak:.3g} MW. If you mean "
                f"k{unit[1:]}, write {name} {size / 1000:g}."
            )


def with_limit(grid: Grid, limit: float | None, notes: list[str]) -> Grid:
    if limit is None:
        return grid
    unlimited = np.isinf(grid.limit)
    notes.append(
        f"--limit applies to the {unlimited.sum():,} of {grid.n_lines:,} lines that have no limit."
    )
    return grid.replace(limit=np.where(unlimited, limit, grid.limit))


def _require_enough(grid: str, options: ProblemOptions, case: Case) -> None:
    given, name = options.series, Path(grid).name
    needs = {
        "--price FILE": "price" not in given and case.cost_problem,
        "--demand": "demand" not in given and case.demand is None,
        "--max-generation": "max_generation" not in given and not case.generators,
    }
    if lacking := [option for option, lacks in needs.items() if lacks]:
        why = (
            f"has no costs to go by: {case.cost_problem}"
            if lacking == ["--price FILE"]
            else "does not hold a whole problem"
        )
        raise InputError(
            f"{name} {why}. Give {' and '.join(lacking)}, or draw a problem with --scheme case1."
        )
    if "max_generation" in given and "price" not in given:
        raise InputError(
            "--max-generation replaces the generators, and so their costs. Add --price FILE."
        )


def _number(name: str, text: str) -> float | None:
    """The MW that an option gives in place of a file, if it does."""
    try:
        value = float(text)
    except ValueError:
        return None
    if user_path(text).is_file():
        return None
    if name == "price":
        raise InputError(
            "--price must be a file: at one price for all periods a battery saves nothing."
        )
    if math.isnan(value) or value < 0:
        raise InputError(f"{spelled(name)} is {text}. It must be 0 or more MW, or a file.")
    return value


def _demand(
    case: Case, options: ProblemOptions, measured: Measured, number: float | None, notes: list[str]
) -> Floats:
    """(n, T) in MW, shunts included."""
    if (profile := measured.profiles.demand) is not None:
        demand = loads(profile, case)
        if len(profile) == 1 and case.demand is not None:
            notes.append(
                f"{Path(str(options.demand)).name} is a shape, scaled so that the whole file's "
                f"peak is the case's {case.demand.sum():,.6g} MW."
            )
    else:
        flat = np.ones((1, len(measured.timeline.wall)))
        demand = np.broadcast_to(loads(flat, case, number), (case.grid.n_buses, flat.size))
        if options.price and number is None:
            notes.append(
                "Demand is the case's load in every period. For a load shape, use --demand FILE."
            )
    if measured.built_in is not None:
        demand = demand * measured.built_in
        notes.append(
            "Loads follow a built-in day of 24 hours (a July day of RTS-GMLC), peaking at "
            f"{demand.sum(axis=0).max():,.6g} MW. For your own, use --demand FILE."
        )
    if case.shunt is not None and case.shunt.any():
        notes.append(
            f"Shunts and fixed injections add a constant {case.shunt.sum():,.6g} MW of load."
        )
        demand = demand + case.shunt[:, None]
    return demand


def _generation(case: Case, measured: Measured, number: float | None) -> tuple[Floats, Floats]:
    """The least and the most that each bus generates, (n, T) in MW."""
    shape = case.grid.n_buses, len(measured.timeline.wall)
    given = measured.profiles.max_generation if number is None else number
    if given is None:
        return total_output(case.grid, case.generators, shape[1])
    return np.zeros(shape), np.broadcast_to(given, shape)
