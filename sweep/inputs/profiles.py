"""Files of prices, demand and generation, read onto one time axis and onto a grid's buses.

This is the one path by which series reach a problem. `pose` takes spans of the result, and a study
draws whole days from it.
"""

import contextlib
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep.formats.hints import Hints
from sweep.formats.series.align import Aligned, align
from sweep.formats.series.read import read_series
from sweep.formats.series.series import Series
from sweep.formats.text import user_path
from sweep.inputs.adjust import named, with_series
from sweep.inputs.availability import in_megawatts, owners
from sweep.model.case import DAILY_LOAD, Case
from sweep.model.profiles import Profiles
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InputError, listing
from sweep.support.wording import counted


class Source(NamedTuple):
    path: str
    hints: Hints


class Measured(NamedTuple):
    #: With the generators that have series switched on.
    case: Case | None
    profiles: Profiles
    #: The periods' times, and the notes on reading the files.
    timeline: Aligned
    #: The built-in day's load shape, where no file varies with time.
    built_in: Floats | None
    #: That of the price file, or else of the case's own costs.
    currency: str


def read_profiles(
    sources: Mapping[str, Source],
    availability: Sequence[Source],
    case: Case | None,
    demand_by: str | None = None,
    span: tuple[str | None, str | None] = (None, None),
    one_column_is_shape: bool = True,
) -> Measured:
    """`sources` are by quantity. `case` is None for a family of grids, whose buses vary."""
    series = {name: _read(source, name, case, demand_by) for name, source in sources.items()}
    generators = named(case) if case else []
    if availability and not generators:
        raise InputError(
            "The grid has no generators for the availability to name. Add a table of them."
        )
    names = [generator.name for generator in generators]
    files = [
        read_series(user_path(path), hints, "availability", names) for path, hints in availability
    ]
    if case and files:
        case = with_series(case, owners(files, generators))
    own = _snapshots(case) if case else {}
    everything = series | {f"file {k}": one for k, one in enumerate(files)}
    everything = {name: one for name, one in own.items() if name not in series} | everything
    timeless = all(one.constant for one in everything.values())
    timeline = align(everything | ({"built_in": _built_in_day()} if timeless else {}), *span)
    values, notes = timeline.values, timeline.notes
    arrays = {name: values[name].T for name in own}
    for name, one in series.items():
        if name == "demand" and one.buses is None and one_column_is_shape and not demand_by:
            arrays[name] = _as_shape(one, values[name], timeline.hours)
        elif one.no_power:
            raise one.no_power
        elif case and name == "demand" and demand_by:
            arrays[name] = _shared_out(one, values[name], case, demand_by)
        elif case and one.buses is not None:
            arrays[name] = _per_bus(one, values[name], case, name, notes)
        else:
            rows = case.grid.n_buses if case and name == "demand" else 1
            arrays[name] = np.tile(values[name].T, (rows, 1))
            if name != "price":
                what = "demand" if name == "demand" else "generation capacity"
                why = "The grid has no loads to scale, so " * (name == "demand")
                notes.append(f"{why}{one.path.name} is the {what} at every bus.")
    if files:
        arrays["availability"] = np.vstack(
            [
                in_megawatts(one, values[f"file {k}"], generators, notes)
                for k, one in enumerate(files)
            ]
        )
    built_in = values["built_in"].T if timeless else None
    currency = series["price"].currency if "price" in series else case.currency if case else ""
    return Measured(case, Profiles(timeline.hours, **arrays), timeline, built_in, currency)


def _read(source: Source, name: str, case: Case | None, demand_by: str | None) -> Series:
    path, buses = user_path(source.path), case.grid.buses if case and name != "price" else ()
    if name != "demand" or not demand_by:
        try:
            series = read_series(path, source.hints, name, buses)
            if case and name == "demand" and series.buses is not None:
                _require_every_load(series, case)
        except InputError as error:
            raise InputError(f"{error}{_advice(source, case) * (name == 'demand')}") from None
        return series
    if not case or case.demand is None or demand_by not in case.regions:
        raise InputError(
            f"The grid does not give each bus a load and its {demand_by}. Give the demand per bus."
        )
    return read_series(path, source.hints, demand_by, _regions(case, demand_by))


def _advice(source: Source, case: Case | None) -> str:
    """If a demand file that is refused could be read by region, say so."""
    for kind in case.regions if case else ():
        with contextlib.suppress(InputError):
            if len(_read(source, "demand", case, kind).buses or ()) > 1:
                option = "--demand-by " if source.hints.spelling.startswith("-") else "demand_by="
                return f" If its columns are {kind}s, use {option}{kind}."
    return ""


def _regions(case: Case, kind: str) -> list[Hashable]:
    return list(dict.fromkeys(case.regions[kind]))


def _shared_out(series: Series, values: Floats, case: Case, kind: str) -> Floats:
    """(n, T): each region's MW, among its buses in proportion to their loads in the case."""
    assert case.demand is not None
    regions = _regions(case, kind)
    region = np.array([regions.index(label) for label in case.regions[kind]])
    total, given = np.bincount(region, case.demand), np.zeros((len(regions), len(values)))
    columns = series.buses or []
    if lacking := [regions[k] for k in np.unique(region[case.demand != 0]) if k not in columns]:
        raise InputError(
            f"{series.path} has no column for {kind} {listing(lacking)}. Add it, with 0 for no "
            "load."
        )
    given[columns] = values.T
    if empty := [regions[k] for k in np.flatnonzero((total <= 0) & given.any(axis=1))]:
        raise InputError(
            f"{series.path} has a load for {kind} {listing(empty)}, whose buses have none in the "
            "case to share it by. Give the demand per bus."
        )
    return np.asarray(
        given[region] * (case.demand / np.where(total > 0, total, 1)[region])[:, None]
    )


def _snapshots(case: Case) -> dict[str, Series]:
    if not case.snapshots:
        return {}
    start, step, dated, values = case.snapshots
    path, lines = Path("the network's snapshots"), np.arange(len(start))
    return {
        name: Series(path, Hints(), [], own, [], lines, start, int(start[0]), step, dated)
        for name, own in values.items()
    }


def whole_days(measured: Measured) -> Profiles:
    """With a leading axis of days, all of 24 hours, for a study to draw from."""
    if measured.built_in is not None:
        raise InputError("The scheme's files hold no series over time. Give one with times.")
    timeline = measured.timeline
    days, periods = timeline.days(), round(24 / timeline.hours)
    if odd := sum(len(day) != periods for day in days):
        timeline.notes.append(f"Left out {counted(odd, 'day')} on which the clocks change.")
    if not (even := [day for day in days if len(day) == periods]):
        raise InputError("The series hold no day of 24 hours. Give a longer span.")
    return measured.profiles.during(np.array(even))


def _built_in_day() -> Series:
    hours, shape = np.arange(len(DAILY_LOAD)), np.array(DAILY_LOAD)[:, None]
    return Series(
        Path("the built-in day"), Hints(), [], shape, None, hours, hours * 3600, step=3600
    )


def _lacking(series: Series, case: Case) -> Ints:
    return np.setdiff1d(np.arange(case.grid.n_buses), series.buses or [])


def _require_every_load(series: Series, case: Case) -> None:
    """Regions are often numbered 1, 2, 3 too, and must not pass for a few of the buses."""
    buses, lacking = case.grid.buses, _lacking(series, case)
    doubtful = 2 * len(lacking) > len(buses) if case.demand is None else case.demand[lacking].any()
    if doubtful and not series.constant:
        raise InputError(
            f"{series.path} has series for the buses "
            f"{listing(buses[k] for k in series.buses or ())}, "
            f"but none for {listing((buses[k] for k in lacking), 4)}. Add those, with 0 for no "
            f"load, or choose one series as a shape with {series.hints.option('column', 'TEXT')}."
        )


def _per_bus(series: Series, values: Floats, case: Case, quantity: str, notes: list[str]) -> Floats:
    """(n, T), from a series with a column for each of some buses."""
    if lacking := [case.grid.buses[k] for k in _lacking(series, case)]:
        notes.append(
            f"{series.path.name} has nothing for bus {listing(lacking)}, so {quantity} is 0 there."
        )
    table = np.zeros((case.grid.n_buses, len(values)))
    table[series.buses] = values.T
    return table


def _as_shape(series: Series, values: Floats, hours: float) -> Floats:
    """(1, T), as a share of the whole file's peak, which may lie outside these periods."""
    peak = np.nanmax(series.values) * (3600 / round(hours * 3600) if series.energy else 1)
    if not peak > 0:
        raise InputError(
            f"{series.path} is never positive, so it is no load shape. Check the column."
        )
    return np.asarray(values.T / peak)
