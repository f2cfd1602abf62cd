"""The options of `sweep place`, turned into problems."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep.formats.grids.load import feeders, read_case
from sweep.formats.hints import Hints
from sweep.formats.series.align import Aligned, align
from sweep.formats.series.dates import show
from sweep.formats.series.read import Series, read_series
from sweep.formats.text import user_path
from sweep.inputs.profiles import as_shape, per_bus
from sweep.model.case import DAILY_LOAD, Case
from sweep.model.grid import Grid
from sweep.model.problem import Problem, total_output
from sweep.support.arrays import Floats
from sweep.support.errors import InputError
from sweep.support.resources import require_memory


@dataclass(frozen=True)
class Question:
    grid: str
    #: By quantity (price, demand, max_generation): a path, or for the last two a number.
    sources: dict[str, str] = field(default_factory=dict)
    #: By quantity, or "grid".
    columns: dict[str, str] = field(default_factory=dict)
    sheets: dict[str, str] = field(default_factory=dict)
    #: decimal, dates, gaps and timezone, for all files.
    hints: dict[str, str] = field(default_factory=dict)
    limit: float | None = None
    scheme: str | None = None
    seed: int | None = None
    start: str | None = None
    end: str | None = None
    per_day: bool = False
    config_dir: Path | None = None

    def hints_for(self, name: str) -> Hints:
        own = "--{} " if name == "grid" else f"--{name.replace('_', '-')}-{{}} "
        return Hints(
            self.columns.get(name),
            self.sheets.get(name),
            **self.hints,
            spelling="--{} ",
            own_spelling=own,
        )


class Posed(NamedTuple):
    problems: list[Problem]
    #: For each problem, when its periods start.
    times: list[list[str]]
    notes: list[str]


def pose(question: Question) -> Posed:
    for name in (question.columns.keys() | question.sheets.keys()) - {"grid", *question.sources}:
        option = f"--{name.replace('_', '-')}"
        raise InputError(
            f"A column or sheet is chosen for {option}, which is not given. Add {option} FILE."
        )
    if question.limit is not None and not question.limit >= 0:
        raise InputError(f"--limit is {question.limit:g}. It must be 0 or more.")
    if question.scheme:
        return _drawn(question)
    if question.seed is not None:
        raise InputError(
            "--seed only matters to a drawn problem. Add --scheme case1, or leave it out."
        )
    case = read_case(question.grid, question.hints_for("grid"))
    notes = list(case.notes)
    grid = _with_limit(case.grid, question.limit, notes)
    _require_enough(question, case)
    constants = {name: _number(name, text) for name, text in question.sources.items()}
    series = {
        name: read_series(
            user_path(text), question.hints_for(name), name, () if name == "price" else grid.buses
        )
        for name, text in question.sources.items()
        if constants[name] is None
    }
    aligned = _align(question, series)
    notes += aligned.notes
    periods = len(aligned.wall)
    require_memory(
        150 * grid.n_buses * periods,
        "This problem",
        "Choose a shorter span with --start and --end.",
    )
    demand = _demand(
        case, series.get("demand"), constants.get("demand"), aligned, "price" in series, notes
    )
    low, high = _generation(
        case, series.get("max_generation"), constants.get("max_generation"), aligned, notes
    )
    if "max_generation" in question.sources and case.generators:
        notes.append("--max-generation replaces the file's generators and their minimum outputs.")
    if "price" in series and not case.cost_problem:
        notes.append("--price replaces the generators' own costs.")
    spans = aligned.days() if question.per_day else [np.arange(periods)]
    notes += aligned.notes  # days() may have added one; repeats are dropped below
    problems = [
        Problem(
            grid,
            aligned.values["price"][t, 0],
            demand[:, t],
            high[:, t],
            min_generation=low[:, t],
            hours=aligned.hours,
        )
        if "price" in series
        else Problem(grid, demand=demand[:, t], generators=case.generators, hours=aligned.hours)
        for t in spans
    ]
    times = [[show(moment, aligned.dated) for moment in aligned.wall[t]] for t in spans]
    return Posed(problems, times, list(dict.fromkeys(notes)))


def _with_limit(grid: Grid, limit: float | None, notes: list[str]) -> Grid:
    if limit is None:
        return grid
    unlimited = np.isinf(grid.limit)
    notes.append(
        f"--limit applies to the {unlimited.sum():,} of {grid.n_lines:,} lines that have no limit."
    )
    return grid.replace(limit=np.where(unlimited, limit, grid.limit))


def _require_enough(question: Question, case: Case) -> None:
    given, name = question.sources, Path(question.grid).name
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
        raise InputError(
            f"--{name.replace('_', '-')} is {text}. It must be 0 or more MW, or a file."
        )
    return value


def _align(question: Question, series: dict[str, Series]) -> Aligned:
    if all(one.constant for one in series.values()):
        hours = np.arange(len(DAILY_LOAD))
        day = Series(
            Path("the built-in day"),
            Hints(),
            [],
            np.array(DAILY_LOAD)[:, None],
            None,
            hours,
            hours * 3600,
            step=3600,
        )
        series = series | {"shape": day}
    return align(series, question.start, question.end)


def _demand(
    case: Case,
    series: Series | None,
    number: float | None,
    aligned: Aligned,
    priced: bool,
    notes: list[str],
) -> Floats:
    n, own = case.grid.n_buses, case.demand
    if series and series.buses is not None:
        demand = per_bus(series, aligned.values["demand"], case, "demand", notes)
    elif series and own is not None:
        demand = own[:, None] * as_shape(series, aligned.values["demand"])
        notes.append(
            f"{series.path.name} is a shape, scaled so that its peak is the case's "
            f"{own.sum():,.6g} MW."
        )
    elif series:
        demand = np.tile(aligned.values["demand"][:, 0], (n, 1))
        notes.append(
            f"The grid has no loads to scale, so {series.path.name} is the demand at every bus."
        )
    else:
        demand = (np.full(n, number) if number is not None else np.asarray(own))[:, None] * np.ones(
            len(aligned.wall)
        )
        if priced and number is None:
            notes.append(
                "Demand is the case's load in every period. For a load shape, use --demand FILE."
            )
    if "shape" in aligned.values:
        demand = demand * aligned.values["shape"][:, 0]
        notes.append(
            "Loads follow a built-in day of 24 hours (a July day of RTS-GMLC), peaking at "
            f"{demand.sum(axis=0).max():,.6g} MW. For your own, use --demand FILE."
        )
    if case.shunt is not None and case.shunt.any():
        notes.append(f"Shunts add a constant {case.shunt.sum():,.6g} MW of load.")
        demand = demand + case.shunt[:, None]
    return demand


def _generation(
    case: Case, series: Series | None, number: float | None, aligned: Aligned, notes: list[str]
) -> tuple[Floats, Floats]:
    shape = case.grid.n_buses, len(aligned.wall)
    if series and series.buses is not None:
        return np.zeros(shape), per_bus(
            series, aligned.values["max_generation"], case, "max_generation", notes
        )
    if series:
        notes.append(f"{series.path.name} is the generation capacity at every bus.")
        return np.zeros(shape), np.tile(aligned.values["max_generation"][:, 0], (shape[0], 1))
    if number is not None:
        return np.zeros(shape), np.full(shape, number)
    return total_output(case.grid, case.generators, shape[1])


def _drawn(question: Question) -> Posed:
    """Repetition 0 of the study with this grid, scheme and seed."""
    from sweep.study.plan.plan import make_plan

    if question.sources or question.start or question.end or question.per_day:
        raise InputError(
            "--scheme draws prices, demand and generation. Leave out the series and their options."
        )
    overrides = [f"scheme={question.scheme}", f"seed={question.seed or 0}"]
    case = read_case(question.grid, question.hints_for("grid"))
    if question.grid in feeders():
        overrides.append(f"grid={question.grid}")
    else:
        hints = {
            "path": question.grid,
            "sheet": question.sheets.get("grid"),
            "decimal": question.hints.get("decimal"),
        }
        overrides += ["grid=file", *(f"grid.{key}='{text}'" for key, text in hints.items() if text)]
    if question.limit is not None and not case.has_limit:
        overrides.append(f"scheme.limit={question.limit!r}")
    plan = make_plan(overrides, question.config_dir)
    if len(plan.cells) > 1:
        raise InputError("--scheme takes one name. For several, use `sweep run`.")
    (cell,) = plan.cells.values()
    stack, notes = cell.sampler.draw(np.array([0])), list(plan.notes)
    if case.has_limit and stack.grid:
        stack = replace(stack, limit=_with_limit(stack.grid, question.limit, notes).limit[None])
    return Posed(stack.problems(0), [[f"t={t}" for t in range(cell.sampler.periods)]], notes)
