"""Files of prices, demand and generation, read onto one time axis and onto a grid's buses.

This is the one path by which series reach a problem. `pose` takes spans of the result, and a study
draws whole days from it.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep.formats.hints import Hints
from sweep.formats.series.align import Aligned, align
from sweep.formats.series.read import read_series
from sweep.formats.series.series import Series
from sweep.formats.text import user_path
from sweep.model.case import DAILY_LOAD, Case
from sweep.model.profiles import Profiles
from sweep.support.arrays import Floats
from sweep.support.errors import InputError, listing
from sweep.support.wording import counted


class Source(NamedTuple):
    path: str
    hints: Hints


class Measured(NamedTuple):
    profiles: Profiles
    #: The periods' times, and the notes on reading the files.
    timeline: Aligned
    #: The built-in day's load shape, where no file varies with time.
    built_in: Floats | None


def read_profiles(
    sources: Mapping[str, Source],
    case: Case | None,
    start: str | None = None,
    end: str | None = None,
    *,
    one_column_is_shape: bool = True,
) -> Measured:
    """`sources` are by quantity. `case` is None for a family of grids, whose buses vary."""
    buses = case.grid.buses if case else ()
    series = {
        name: read_series(user_path(path), hints, name, () if name == "price" else buses)
        for name, (path, hints) in sources.items()
    }
    timeless = all(one.constant for one in series.values())
    timeline = align(series | ({"built_in": _built_in_day()} if timeless else {}), start, end)
    arrays = {}
    for name, one in series.items():
        values = timeline.values[name]
        if name == "demand" and one.buses is None and one_column_is_shape:
            arrays[name] = _as_shape(one, values, timeline.hours)
        elif one.no_power:
            raise one.no_power
        elif case and one.buses is not None:
            arrays[name] = _per_bus(one, values, case, name, timeline.notes)
        else:
            arrays[name] = np.tile(values.T, (len(buses) if name == "demand" else 1, 1))
            if name != "price":
                what = "demand" if name == "demand" else "generation capacity"
                why = "The grid has no loads to scale, so " * (name == "demand")
                timeline.notes.append(f"{why}{one.path.name} is the {what} at every bus.")
    built_in = timeline.values["built_in"].T if timeless else None
    return Measured(Profiles(timeline.hours, **arrays), timeline, built_in)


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


def _per_bus(series: Series, values: Floats, case: Case, quantity: str, notes: list[str]) -> Floats:
    """(n, T), from a series with a column for each of some buses."""
    assert series.buses is not None
    buses, named = case.grid.buses, np.isin(np.arange(case.grid.n_buses), series.buses)
    lacking = [buses[row] for row in np.flatnonzero(~named)]
    if quantity == "demand" and lacking and not series.constant:
        # Regions are often numbered 1, 2, 3 too.
        doubtful = (
            2 * len(lacking) > len(buses) if case.demand is None else case.demand[~named].any()
        )
        if doubtful:
            raise InputError(
                f"{series.path} has series for the buses "
                f"{listing(buses[row] for row in series.buses)}, "
                f"but none for {listing(lacking, 4)}. Add those, with 0 for no load, or choose one "
                f"series as a shape with {series.hints.option('column', 'TEXT')}."
            )
    if lacking:
        notes.append(
            f"{series.path.name} has nothing for bus {listing(lacking)}, so {quantity} is 0 there."
        )
    table = np.zeros((len(buses), len(values)))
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
