"""A user's series, put on a grid's buses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.formats.hints import Hints
from sweep.formats.series.align import align
from sweep.formats.series.read import Series, read_series
from sweep.formats.text import user_path
from sweep.model.case import Case
from sweep.sampling.schemes import is_measured
from sweep.support.arrays import Floats
from sweep.support.errors import InputError, listing
from sweep.support.schema import build
from sweep.support.wording import counted


def per_bus(series: Series, values: Floats, case: Case, quantity: str, notes: list[str]) -> Floats:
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


def as_shape(series: Series, values: Floats) -> Floats:
    """(T,), peaking at 1."""
    if not values.max() > 0:
        raise InputError(
            f"{series.path} is never positive, so it is no load shape. Check the column."
        )
    return np.asarray(values[:, 0] / values.max())


@dataclass(frozen=True)
class _File:
    path: str
    column: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    dates: str | None = None
    gaps: str | None = None
    timezone: str | None = None
    peak: float | None = None


def read_days(scheme: dict[str, Any], case: Case | None) -> tuple[dict[str, Any], list[str]]:
    """The data of a scheme that draws whole days from files, and notes on it."""
    series = {}
    for name in ("price", "demand"):
        if is_measured(scheme.get(name)):
            own = vars(build(_File, scheme[name], f"scheme.{name}")).copy()
            path, _ = user_path(own.pop("path")), own.pop("peak")
            buses = case.grid.buses if case and name == "demand" else ()
            series[name] = read_series(
                path, Hints(**own, spelling=f"scheme.{name}.{{}}="), name, buses
            )
    if all(one.constant for one in series.values()):
        raise InputError("The scheme's files hold no series over time. Give one with times.")
    aligned = align(series)
    days, periods, notes = aligned.days(), round(24 / aligned.hours), aligned.notes
    if odd := sum(len(day) != periods for day in days):
        notes.append(f"Left out {counted(odd, 'day')} on which the clocks change.")
    if not (rows := np.array([day for day in days if len(day) == periods])).size:
        raise InputError("The series hold no day of 24 hours. Give a longer span.")
    data: dict[str, Any] = {"hours": aligned.hours, "price": None, "demand": None}
    if "price" in series:
        data["price"] = aligned.values["price"][rows, 0].tolist()
    if demand := series.get("demand"):
        if case and demand.buses is not None:
            table = per_bus(demand, aligned.values["demand"], case, "demand", notes)
        else:
            table = as_shape(demand, aligned.values["demand"])[None]
            peak = scheme["demand"].get("peak")
            own_load = peak is None and case and case.demand is not None
            words = "the grid's loads" if own_load else f"{1 if peak is None else peak} MW a bus"
            notes.append(f"The load shape peaks at {words}.")
        data["demand"] = table[:, rows].transpose(1, 0, 2).tolist()
    notes.append(f"Trials draw from {counted(len(rows), 'day')} of {periods} periods.")
    return data, notes
