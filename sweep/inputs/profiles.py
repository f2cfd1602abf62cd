"""Read files of prices, demand and generation onto one time axis and onto a grid's buses.

This is the only path by which time series reach a problem. `sweep place` uses a range of dates from
the result, and a study draws whole days from it.

A case is a grid with the loads and generators of its file, and its snapshots are the time series
that come with a PyPSA network. A load shape is one series that multiplies every bus's load.
Availability is the most that a generator can produce in each period. In array dimensions, n counts
the buses and T the periods.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep.formats.hints import Hints
from sweep.formats.series.align import Aligned, align
from sweep.formats.series.read import read_series
from sweep.formats.series.series import Series
from sweep.formats.text import user_path
from sweep.inputs.adjust import nameable_generators, with_availability
from sweep.inputs.availability import generators_of_columns, in_megawatts, tied_to_generator
from sweep.model.case import DAILY_LOAD, Case
from sweep.model.profiles import Profiles
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InputError, listing
from sweep.support.options import spell
from sweep.support.wording import counted


class InputFile(NamedTuple):
    """A file that the user names, with the hints on how to read it."""

    path: str
    hints: Hints


class Measured(NamedTuple):
    """The result of reading all of a problem's time series."""

    #: The case, in which the generators that have series are now switched on.
    case: Case | None
    profiles: Profiles
    #: The periods' times, and the notes on reading the files.
    timeline: Aligned
    #: If no file varies with time, the (1, T) load shape of the built-in day.
    built_in_shape: Floats | None
    #: The currency of the price file, or else that of the generators' costs.
    currency: str


def read_profiles(
    files: Mapping[str, InputFile],
    availability_files: Sequence[InputFile],
    case: Case | None,
    demand_by: str | None = None,
    start: str | None = None,
    end: str | None = None,
    one_column_is_shape: bool = True,
) -> Measured:
    """Read these files, and any snapshots of the case, on the periods that they share.

    Args:
        files: by quantity, which is "price", "demand" or "max_generation". A file takes the place
            of the case's snapshots of that quantity.
        availability_files: each with a column per generator, for some or all of them.
        case: None for a family of grids, whose buses vary from trial to trial.
        demand_by: "area" or "zone", if the demand file has a column for each of these.
        start: the user's text for the start of the span, if any.
        end: the same for its end.
        one_column_is_shape: whether a single series of demand is a load shape. If not, it is MW
            at every bus.
    """
    from_files = {name: _read(file, name, case, demand_by) for name, file in files.items()}
    generators = nameable_generators(case) if case else []
    if availability_files and not generators:
        raise InputError(
            "The grid has no generators for the availability to name. Add a table of them."
        )
    names = [generator.name for generator in generators]
    availability = {}
    for i, file in enumerate(availability_files):
        assert case is not None
        hints = replace(file.hints, is_shared=len(availability_files) > 1)
        series = read_series(user_path(file.path), hints, "availability", names)
        availability[f"file {i}"] = tied_to_generator(series, generators, case.added)
    if case and availability:
        matched = generators_of_columns(list(availability.values()), generators)
        case = with_availability(case, matched)
    has_dates = any(series.dated for series in (from_files | availability).values())
    snapshots = _snapshots(case, has_dates)

    all_series = {name: series for name, series in snapshots.items() if name not in files}
    all_series |= from_files | availability
    if all(series.constant for series in all_series.values()):
        all_series["built_in"] = _built_in_day()
    timeline = align(all_series, start, end)
    values, notes = timeline.values, timeline.notes

    arrays = {name: values[name].T for name in snapshots}
    for name, series in from_files.items():
        if name == "demand" and series.buses is None and one_column_is_shape and not demand_by:
            arrays[name] = _as_load_shape(series, values[name], timeline.hours)
        elif series.no_power:
            raise series.no_power
        elif case and name == "demand" and demand_by:
            arrays[name] = _shared_within_regions(series, values[name], case, demand_by)
        elif case and series.buses is not None:
            arrays[name] = _per_bus(series, values[name], case, name, notes)
        else:
            arrays[name] = _same_at_every_bus(series, values[name], case, name, notes)
    if availability:
        arrays["availability"] = np.vstack(
            [
                in_megawatts(series, values[key], generators, notes)
                for key, series in availability.items()
            ]
        )
    built_in_shape = values["built_in"].T if "built_in" in values else None
    currency = case.currency if case else ""
    if "price" in from_files:
        currency = from_files["price"].currency
    return Measured(case, Profiles(timeline.hours, **arrays), timeline, built_in_shape, currency)


def whole_days(measured: Measured) -> Profiles:
    """Return the series with a leading axis of days, all of 24 hours, for a study to draw from."""
    if measured.built_in_shape is not None:
        raise InputError("The scheme's files hold no series over time. Give one with times.")
    timeline = measured.timeline
    days, periods_per_day = timeline.days(), round(24 / timeline.hours)
    usable = [day for day in days if len(day) == periods_per_day]
    if n_left_out := len(days) - len(usable):
        timeline.notes.append(f"Left out {counted(n_left_out, 'day')} on which the clocks change.")
    if not usable:
        raise InputError("The series hold no day of 24 hours. Give a longer span.")
    return measured.profiles.by_day(np.array(usable))


def _read(file: InputFile, quantity: str, case: Case | None, demand_by: str | None) -> Series:
    if quantity == "demand" and demand_by:
        try:
            return _read_demand_by_region(file, case, demand_by)
        except InputError as error:
            raise InputError(f"{error}{_advice_on_regions(file, case) if case else ''}") from None
    buses = case.grid.buses if case and quantity != "price" else ()
    path = user_path(file.path)
    if quantity != "demand" or not case:
        return read_series(path, file.hints, quantity, buses)
    try:
        series = read_series(path, file.hints, quantity, buses)
        _require_every_load(series, case)
    except InputError as error:
        raise InputError(f"{error}{_advice_on_regions(file, case)}") from None
    return series


def _read_demand_by_region(file: InputFile, case: Case | None, kind: str) -> Series:
    """Read a file whose columns are regions. `kind` is "area" or "zone"."""
    if not case or case.demand is None or kind not in case.regions:
        raise InputError(
            f"The grid does not give each bus a load and its {kind}. Give the demand per bus."
        )
    return read_series(user_path(file.path), file.hints, kind, _regions(case, kind))


def _advice_on_regions(file: InputFile, case: Case) -> str:
    """Return a sentence to add to an error, if the refused demand file can be read by region."""
    for kind in case.regions:
        try:
            series = _read_demand_by_region(file, case, kind)
        except InputError:
            continue
        if len(series.buses or ()) > 1:
            return f" If its columns are {kind}s, use {spell('demand_by', kind)}."
    return ""


def _regions(case: Case, kind: str) -> list[Hashable]:
    """Return the labels of the case's areas or zones, in the order of their first buses."""
    return list(dict.fromkeys(case.regions[kind]))


def _snapshots(case: Case | None, beside_dates: bool) -> dict[str, Series]:
    """Return the case's own time series by quantity, as if they had been read from files."""
    if not (case and case.snapshots):
        return {}
    snapshots = case.snapshots
    if beside_dates and snapshots.clock:
        first, step = snapshots.clock
        starts = first + step * np.arange(len(snapshots.start))
        snapshots = snapshots._replace(start=starts, step=step, dated=True)
    return {
        name: Series(
            Path("the network's snapshots"),
            Hints(),
            notes=[],
            values=values,
            buses=[],
            lines=np.arange(len(snapshots.start)),
            wall=snapshots.start,
            start=int(snapshots.start[0]),
            step=snapshots.step,
            dated=snapshots.dated,
        )
        for name, values in snapshots.values.items()
    }


def _built_in_day() -> Series:
    hours = np.arange(len(DAILY_LOAD))
    return Series(
        Path("the built-in day"),
        Hints(),
        notes=[],
        values=np.array(DAILY_LOAD)[:, None],
        buses=None,
        lines=hours,
        wall=hours * 3600,
        step=3600,
    )


def _buses_without_column(series: Series, case: Case) -> Ints:
    return np.setdiff1d(np.arange(case.grid.n_buses), series.buses or [])


def _require_every_load(series: Series, case: Case) -> None:
    """Raise InputError if a demand file with columns for some buses leaves out loaded ones.

    Regions are often numbered 1, 2, 3 too, and their columns must not pass for those of buses. If
    the case has no loads to go by, at least half of the buses must have a column.
    """
    if series.buses is None or series.constant:
        return
    buses, lacking = case.grid.buses, _buses_without_column(series, case)
    if case.demand is None:
        lacks_loads = 2 * len(lacking) > len(buses)
    else:
        lacks_loads = bool(case.demand[lacking].any())
    if lacks_loads:
        raise InputError(
            f"{series.path} has series for the buses {listing(buses[i] for i in series.buses)}, "
            f"but none for {listing((buses[i] for i in lacking), 4)}. Add those, with 0 for no "
            f"load, or choose one series as a shape with {series.hints.option('column', 'TEXT')}."
        )


def _as_load_shape(series: Series, values: Floats, hours: float) -> Floats:
    """Return (1, T) shares of the whole file's peak, which may lie outside these periods."""
    peak = np.nanmax(series.values)
    if series.energy:  # the file's values are MWh per period, while `values` are MW
        peak = peak * (3600 / round(hours * 3600))
    if not peak > 0:
        raise InputError(
            f"{series.path} is never positive, so it is no load shape. Check the column."
        )
    return np.asarray(values.T / peak)


def _shared_within_regions(series: Series, values: Floats, case: Case, kind: str) -> Floats:
    """Return (n, T) MW: each region's demand, shared among its buses as the case's loads are."""
    assert case.demand is not None
    regions, columns = _regions(case, kind), series.buses or []
    region_of_bus = np.array([regions.index(label) for label in case.regions[kind]])
    loaded_regions = np.unique(region_of_bus[case.demand != 0])
    if lacking := [regions[i] for i in loaded_regions if i not in columns]:
        raise InputError(
            f"{series.path} has no column for {kind} {listing(lacking)}. Add it, with 0 for no "
            "load."
        )
    region_demand = np.zeros((len(regions), len(values)))
    region_demand[columns] = values.T
    case_total = np.bincount(region_of_bus, case.demand)
    cannot_share = (case_total <= 0) & region_demand.any(axis=1)
    if cannot_share.any():
        names = listing(regions[i] for i in np.flatnonzero(cannot_share))
        raise InputError(
            f"{series.path} has a load for {kind} {names}, whose buses have none in the "
            "case to share it by. Give the demand per bus."
        )
    share = case.demand / np.where(case_total > 0, case_total, 1)[region_of_bus]
    return np.asarray(region_demand[region_of_bus] * share[:, None])


def _per_bus(series: Series, values: Floats, case: Case, quantity: str, notes: list[str]) -> Floats:
    """Return (n, T) values from a series with a column for each of some buses. Others get 0."""
    if lacking := [case.grid.buses[i] for i in _buses_without_column(series, case)]:
        notes.append(
            f"{series.path.name} has nothing for bus {listing(lacking)}, so {quantity} is 0 there."
        )
    per_bus = np.zeros((case.grid.n_buses, len(values)))
    np.add.at(per_bus, series.buses or [], values.T)  # several loads may share a bus
    return per_bus


def _same_at_every_bus(
    series: Series, values: Floats, case: Case | None, quantity: str, notes: list[str]
) -> Floats:
    """Return a single series as an array of one row, which applies at every bus.

    A demand is repeated in n rows, because a single row of demand would be read as a load shape.
    """
    name, n_rows = series.path.name, 1
    if quantity == "demand":
        notes.append(f"The grid has no loads to scale, so {name} is the demand at every bus.")
        if case:
            n_rows = case.grid.n_buses
    elif quantity == "max_generation":
        notes.append(f"{name} is the generation capacity at every bus.")
    return np.tile(values.T, (n_rows, 1))
