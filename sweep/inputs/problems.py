"""Build the problems of `sweep place` and `sweep.pose` from a grid file and their options.

The steps are the same as in a study: read the case (the grid with the loads and generators of its
file), adjust it, read the time series, and apply the specification (the options that modify loads,
supply and limits). This module adds the notes that tell the user how the input was understood.
"""

import math
import os
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from sweep.formats.grids.load import read_case
from sweep.formats.text import user_path
from sweep.inputs.adjust import adjust_case, suits_ac
from sweep.inputs.options import TABLES, ProblemOptions
from sweep.inputs.profiles import InputFile, Measured, read_profiles
from sweep.inputs.storage import unit_notes
from sweep.model.battery import Battery
from sweep.model.case import Case
from sweep.model.fleet import Fleet
from sweep.model.problem import Origin, Problem
from sweep.model.profiles import loads
from sweep.model.specification import AMPLE_EXPORT, Conditions, Specification, build_stack
from sweep.model.stack import Lines
from sweep.support.arrays import Floats, frozen
from sweep.support.errors import InputError
from sweep.support.options import spell, uses_flags
from sweep.support.resources import require_memory

#: The memory that a problem is estimated to need for each bus and period.
_BYTES_PER_VALUE = 150


def read_problems(source: Any, options: ProblemOptions) -> list[Problem]:
    """Return equally likely scenarios: one for each day under `per_day`, and otherwise just one.

    `source` is anything that `load_case` takes. The notes for the user are in each `origin`.
    """
    case = read_case(source, options.hints_for(), options.snapshots)
    could_be_ac = options.flow != "ac" and suits_ac(case)
    case = adjust_case(case, options, {name: options.hints_for(name) for name in TABLES})
    _require_whole_problem(source, options, case)
    constants = {name: _as_constant(name, text) for name, text in options.series.items()}
    measured = _read_series(options, case, constants)
    assert measured.case is not None
    case, timeline = measured.case, measured.timeline
    days = timeline.days() if options.per_day else None
    remedy = f"Choose a shorter span with {spell('start')} and {spell('end')}."
    needed = _BYTES_PER_VALUE * case.grid.n_buses * len(timeline.wall)
    require_memory(needed, "This problem", remedy)

    notes = [*case.notes, *limit_notes(options, case.grid.limit), *timeline.notes]
    demand = _demand(case, options, measured, constants.get("demand"), notes)
    notes += _option_notes(options, case)
    profiles, capacity = measured.profiles, constants.get("max_generation")
    conditions = Conditions(  # of one trial with one scenario
        demand[None, None],
        profiles,
        shunt=case.shunt,
        price=None if profiles.price is None else profiles.price[None],
        capacity=profiles.max_generation if capacity is None else np.array(capacity),
    )
    lines = Lines.of(case.grid, case.feeder)
    # A stack holds many trials' problems in shared arrays. This one holds a single problem.
    stack = build_stack(specification_of(options), case, lines, conditions)
    (problem,) = stack.problems(0)
    fleet = _contiguous(problem.fleet) if stack.fleet else problem.fleet

    notes += unit_notes(problem)
    origin = Origin(
        inputs=describe_inputs(source, options),
        notes=tuple(dict.fromkeys(notes)),
        currency=measured.currency,
        coordinates=case.coordinates,
        could_be_ac=could_be_ac,
    )
    times = timeline.wall.astype("M8[s]" if timeline.dated else "m8[s]")
    problem = problem.replace(fleet=fleet, times=times, origin=origin)
    return [problem] if days is None else [problem.during(day) for day in days]


def specification_of(options: ProblemOptions) -> Specification:
    """Return the specification that these options ask for."""
    return replace(Specification.of(vars(options)), default_limit=options.limit)


def _read_series(
    options: ProblemOptions, case: Case, constants: dict[str, float | None]
) -> Measured:
    files = {
        name: InputFile(path, options.hints_for(name))
        for name, path in options.series.items()
        if constants[name] is None
    }
    availability = [
        InputFile(path, options.hints_for("availability")) for path in options.availability or ()
    ]
    return read_profiles(
        files,
        availability,
        case,
        options.demand_by,
        options.start,
        options.end,
        one_column_is_shape=case.demand is not None,
    )


def _contiguous(fleet: Fleet) -> Fleet:
    """Return the generators with contiguous arrays, as `Problem(generators=…)` makes them.

    NumPy's order of summation depends on the layout, so answers then agree to the last bit.
    """
    return replace(
        fleet, low=frozen(fleet.low), high=frozen(fleet.high), linear=frozen(fleet.linear)
    )


def _require_whole_problem(source: Any, options: ProblemOptions, case: Case) -> None:
    """Raise InputError unless the case and the options give costs, demand and generation."""
    series = options.series
    price_option = spell("price", "FILE")
    has_generators = (
        case.generators or case.added or case.measured or (case.spare and options.availability)
    )
    lacking = []
    if "price" not in series and case.cost_problem:
        lacking.append(price_option)
    if "demand" not in series and case.demand is None:
        lacking.append(spell("demand"))
    if "max_generation" not in series and not has_generators:
        lacking.append(spell("max_generation"))
    if lacking:
        name = Path(source).name if isinstance(source, str | os.PathLike) else "The network"
        fault = "does not hold a whole problem"
        if lacking == [price_option]:
            fault = f"has no costs to go by: {case.cost_problem}"
        how = "with" if uses_flags() else "by sweep place"  # `sweep.pose` takes no scheme
        raise InputError(
            f"{name} {fault}. Give {' and '.join(lacking)}, or draw a problem {how} --scheme case1."
        )
    options.require_series(
        has_demand_file=_as_constant("demand", options.demand or "0") is None,
        demand_remedy=f"Add {spell('demand', 'FILE')}.",
        has_price="price" in series,
        price_remedy=f"Add {price_option}.",
    )
    if "max_generation" in series and "price" not in series:
        raise InputError(
            f"{spell('max_generation')} replaces the generators, and so their costs. "
            f"Add {price_option}."
        )


def _as_constant(name: str, text: str) -> float | None:
    """Return the MW that the option `name` gives in place of a file, or None for a file."""
    try:
        value = float(text)
    except (TypeError, ValueError):
        return None
    if user_path(text).is_file():
        return None
    if name == "price":
        raise InputError(
            f"{spell('price')} must be a file: at one price for all periods a battery saves "
            "nothing."
        )
    if math.isnan(value) or value < 0:
        raise InputError(f"{spell(name)} is {text}. It must be 0 or more MW, or a file.")
    return value


def _demand(
    case: Case,
    options: ProblemOptions,
    measured: Measured,
    constant: float | None,
    notes: list[str],
) -> Floats:
    """Return the (buses, periods) demand in MW, unscaled and without shunts, and add to `notes`."""
    profile = measured.profiles.demand
    if profile is not None:
        demand = loads(profile, case)
        if len(profile) == 1 and case.demand is not None:
            notes.append(
                f"{Path(str(options.demand)).name} is a shape, scaled so that the whole file's "
                f"peak is the case's {case.demand.sum():,.6g} MW."
            )
    else:
        periods = len(measured.timeline.wall)
        flat_loads = loads(np.ones((1, periods)), case, constant)
        demand = np.broadcast_to(flat_loads, (case.grid.n_buses, periods))
        if constant is None and measured.built_in_shape is None:
            notes.append(
                "Demand is the case's load in every period. For a load shape, use "
                f"{spell('demand', 'FILE')}."
            )
    if measured.built_in_shape is not None:
        demand = demand * measured.built_in_shape
        notes.append(
            "Loads follow a built-in day of 24 hours (a July day of RTS-GMLC), peaking at "
            f"{demand.sum(axis=0).max():,.6g} MW. For your own, use {spell('demand', 'FILE')}."
        )
    if case.shunt is not None and case.shunt.any():
        notes.append(
            f"Shunts and fixed injections add a constant {case.shunt.sum():,.6g} MW of load."
        )
    return demand


def limit_notes(options: ProblemOptions, limits: Floats) -> Iterator[str]:
    """Yield a note on how many of the lines with these `limits` the option `limit` applies to."""
    if options.limit is not None:
        yield (
            f"{spell('limit')} applies to the {np.isinf(limits).sum():,} of {len(limits):,} lines "
            "that have no limit."
        )


def _option_notes(options: ProblemOptions, case: Case) -> Iterator[str]:
    """Yield notes on those effects of the options that the user may not expect."""
    if options.max_generation is not None and case.generators:
        yield f"{spell('max_generation')} replaces the file's generators and their minimum outputs."
    if options.price and case.generators and not case.cost_problem:
        note = f"{spell('price')} replaces the generators' own costs"
        if case.added or case.measured:
            note += ", but for those that were added or have a series"
        yield f"{note}."
    if options.export:
        bus = case.grid.buses[0] if case.reference is None else case.reference
        note = f"Power is sent back at bus {bus}."
        if options.export == math.inf:
            note += (
                f" An unlimited export stands for {AMPLE_EXPORT:,} times the peak load and "
                "generation."
            )
        yield note
    if any(unit.initial is not None for unit in case.storage) and (
        options.per_day or options.start
    ):
        when = "each day" if options.per_day else "the first period"
        yield f"Storage with an initial state has it at the start of {when}, and may end empty."
    if options.per_day:
        yield (
            f"With {spell('per_day')} each day chooses its own starting charge. So the days do not "
            "join up, and their savings can add up to more than the unbroken span's."
        )


def battery_notes(battery: Battery, problems: list[Problem]) -> Iterator[str]:
    """Yield notes on a battery whose costs or size look wrong for these problems."""
    yield from battery.notes(sum(problem.periods * problem.hours for problem in problems))
    # Feeders are often described in kW, while the options are in MW.
    peak = max(float(problem.demand.sum(axis=0).max()) for problem in problems)
    for name, suspect_size, unit in (
        ("power", 20 * peak, "W"),
        ("total_power", 20 * peak, "W"),
        ("energy", 200 * peak, "Wh"),
    ):
        size = getattr(battery, name) or 0
        if 0 < suspect_size < size < math.inf:
            yield (
                f"{spell(name)} is {size:g} M{unit}, and the peak load only {peak:.3g} MW. If you "
                f"mean k{unit}, write {spell(name, f'{size / 1000:g}')}."
            )


def describe_inputs(source: Any, options: ProblemOptions) -> dict[str, str]:
    """Return the grid and every option that was given as text, for `Origin.inputs`."""
    grid = source if isinstance(source, str | os.PathLike) else f"a {type(source).__name__}"
    values = {
        field.name: getattr(options, field.name) for field in fields(options) if field.metadata
    }
    values["availability"] = ", ".join(map(str, options.availability or ())) or None
    return {
        name.replace("_", " "): "yes" if value is True else str(value)
        for name, value in {"grid": grid, **values, **options.hints}.items()
        if value is not None and value is not False
    }
