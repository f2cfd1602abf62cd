"""A price, demand or generation file as values at even steps of time."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from sweep.formats.hints import Hints
from sweep.formats.series.clock import elapsed, offsets_at
from sweep.formats.series.dates import DAY, parse_stamp, show
from sweep.formats.series.layout import Chosen, bus_positions, choose, key_column
from sweep.formats.series.times import Times, find_times
from sweep.formats.tables.header import is_data
from sweep.formats.tables.table import Table, read_table
from sweep.formats.tables.units import power_unit, price_unit
from sweep.support.arrays import LARGEST, Bools, Floats, Ints
from sweep.support.errors import InputError

MOST_PERIODS = 1_000_000
#: So many equal steps in a row are a change of resolution, not a series of gaps.
_STRETCH = 6


@dataclass(frozen=True)
class Series:
    path: Path
    hints: Hints
    notes: list[str]
    #: (periods, columns) in MW or per MWh, with NaN in the gaps.
    values: Floats
    #: Each column's position in the grid's buses. None for one series that belongs to no bus.
    buses: list[int] | None
    #: For each period, the file's line at or before it.
    lines: Ints
    #: Each period's start on the file's clock, and the first one's in elapsed seconds.
    wall: Ints
    start: int = 0
    #: Seconds. None if the file does not say.
    step: int | None = None
    dated: bool = False
    #: Whose rules the clock follows. Unless `anchored`, any zone with the same rules would do.
    zone: str | None = None
    anchored: bool = False
    #: One value per bus, for all periods.
    constant: bool = False
    #: The values are MWh per period, because the period's length is not known yet.
    energy: bool = False


def read_series(path: Path, hints: Hints, quantity: str, buses: Sequence[Hashable] = ()) -> Series:
    """`quantity` is price, demand or max_generation."""
    table = _with_buses_across(_with_hours_down(read_table(path, hints), bool(buses)), buses)
    times, taken = find_times(table)
    key = key_column(table, times, taken)
    chosen = choose(table, taken, key, quantity, buses)
    headers = [table.names[column] for column in chosen.columns]
    units = [
        (price_unit(name), False) if quantity == "price" else power_unit(name) for name in headers
    ]
    chosen = chosen._replace(values=chosen.values * [factor for factor, _ in units])
    if any(factor != 1 for factor, _ in units):
        table.notes.append(
            f"{path.name}: multiplied by {units[0][0]:g}, for the unit in '{headers[0]}'."
        )
    if len({energy for _, energy in units}) > 1:
        raise InputError(f"{path} mixes powers and energies in its headers. Use one unit.")
    bad = np.abs(chosen.values) > LARGEST
    bad = (
        (chosen.values < 0) | (bad & np.isfinite(chosen.values))
        if quantity == "max_generation"
        else bad
    )
    for row, column in np.argwhere(bad)[:1].tolist():
        raise InputError(
            f"{table.where(chosen.rows[row], chosen.columns[column])} is out of range. Correct it."
        )
    if np.isnan(chosen.values).all():
        raise InputError(
            f"{path} has no values in '{table.title(chosen.columns[0])}'. Choose another column."
        )
    constant = times is None and (
        key is not None or (len(table.rows) == 1 and chosen.buses is not None)
    )
    if times is None and not constant and (np.diff(table.rows) > 1).any():
        table.notes.append(f"{path.name} has no times, so its empty rows count as no periods.")
    if times is None:
        count = np.arange(len(table.rows)) * (not constant)
        times = Times(count * 0, count * 3600, None, dated=False, numbered=True)
    return replace(_on_even_steps(table, times, chosen, units[0][1]), constant=constant)


def _with_hours_down(table: Table, per_bus: bool) -> Table:
    """Turns a row per day, with columns such as HE1 … HE24, into a row per hour."""
    pattern = r"(?:he|h|hour)[ _]?(\d\d?)" if per_bus else r"(?:he|h|hour)?[ _]?(\d\d?)(?::00)?"
    hours = {
        k: found[1]
        for k, name in enumerate(table.names)
        if (found := re.fullmatch(pattern, name.lower()))
    }
    others = [k for k in range(len(table.names)) if k not in hours]
    if len(hours) != 24 or not any(parse_stamp(table.text(k)[0]) for k in others):
        return table
    count = len(table.rows)
    row, hour = np.divmod(np.arange(24 * count), 24)
    values = pl.concat([table.columns[k] for k in hours]).gather(hour * count + row)
    columns = [
        *(table.columns[k].gather(row) for k in others),
        pl.Series(list(hours.values())).gather(hour),
        values,
    ]
    names = [*(table.names[k] for k in others), "hour", "value"]
    return replace(table, names=names, columns=columns, rows=[table.rows[k] for k in row])


def _with_buses_across(table: Table, buses: Sequence[Hashable]) -> Table:
    """Finds a header of bare bus numbers, and turns round a table with a column per period."""
    if not buses or len(table.names) < 2:
        return table
    if not any(table.names):
        top = [table.text(column)[0] for column in range(len(table.names))]
        if (
            None not in bus_positions(top, buses)
            and len(set(top)) == len(top)
            and len(table.rows) > 1
        ):
            return replace(
                table, names=top, columns=[c[1:] for c in table.columns], rows=table.rows[1:]
            )
    periods = [name.lstrip("thTH_ ") for name in table.names[1:]]
    if len(periods) > 1 and all(map(is_data, periods)) and key_column(table, None, set()) == 0:
        cells = pl.DataFrame(
            [column.rename(str(k)) for k, column in enumerate(table.columns[1:])]
        ).transpose()
        names = ["period", *table.text(0)]
        return replace(
            table,
            names=names,
            columns=[pl.Series(periods), *cells],
            rows=[table.rows[0]] * len(periods),
        )
    return table


def _repeats(keys: Ints) -> Ints:
    """How often each key has come before."""
    order = np.argsort(keys, kind="stable")
    repeat = np.empty(len(keys), np.int64)
    repeat[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return repeat


def _on_even_steps(table: Table, times: Times, chosen: Chosen, energy: bool) -> Series:
    hints, filled = table.hints, np.asarray(~np.isnan(chosen.values).all(axis=1))
    if not times.dated:
        filled[:] = True  # an empty first row is a gap here, since nothing else fixes the start
    rows, values, group = chosen.rows[filled], chosen.values[filled], chosen.group[filled]
    moves = np.sign(np.diff((times.day + times.second)[rows]))
    if np.count_nonzero(moves < 0) > np.count_nonzero(moves > 0):  # newest first
        rows, values, group = rows[::-1], values[::-1], group[::-1]
    day, second = times.day[rows], times.second[rows]
    if not (times.dated or times.numbered or group.any()) and _repeats(second).any():
        day = np.append(0, np.cumsum(np.diff(second) < 0)) * DAY  # several days of clock times
    label = np.unique(day * 4 + second, return_inverse=True)[1]
    repeat = _repeats(label * (group.max() + 1) + group)
    # The distinct moments, so that a long table's many rows per moment count once.
    offset = None if times.offset is None else times.offset[rows]
    keys = np.column_stack([label, repeat if offset is None else offset])
    _, first, moment = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    distinct = replace(
        times,
        day=day[first],
        second=second[first],
        offset=None if offset is None else offset[first],
    )
    found = elapsed(distinct, repeat[first], hints.timezone)
    instants, wall = found.instants[moment], day + second
    if (
        found.zone
        and offset is None
        and np.ptp(instants - wall) + np.ptp(offsets_at(instants, found.zone))
    ):
        wall = instants + offsets_at(instants, found.zone)
    elif offset is not None and hints.timezone:
        wall = instants + offsets_at(instants, hints.timezone)
    if np.ptp(instants - wall):
        table.notes.append(
            f"{table.path.name}: the clocks change, so some days have 23 or 25 hours."
        )

    def where(k: int) -> str:
        return f"{table.where(rows[k])} ({show(wall[k], times.dated)})"

    twice = _repeats(np.unique(instants, return_inverse=True)[1] * (group.max() + 1) + group) > 0
    if twice.any():
        raise InputError(
            f"{where(int(np.argmax(twice)))} repeats an earlier row's time or bus. Remove one of "
            "them, or if "
            f"the clocks changed, name the zone with {hints.option('timezone', 'ZONE')}."
        )
    starts, moment = np.unique(instants, return_inverse=True)
    step, lengths = _lengths(starts, 3600 if times.numbered else None)
    if (uneven := (instants - starts[0]) % step != 0).any():
        raise InputError(
            f"{where(int(np.argmax(uneven)))} is off the file's steps of {step / 60:g} minutes. "
            "Correct it."
        )
    count = int(starts[-1] + lengths[-1] - starts[0]) // step
    width = max(values.shape[1], int(group.max()) + 1, len(chosen.buses or ()))
    if count > MOST_PERIODS or count * width > 200 * MOST_PERIODS:
        raise InputError(
            f"{table.path} spans {count:,} periods up to {where(int(np.argmax(instants)))}. "
            f"The limit is {MOST_PERIODS:,}. Check the times, or cut it down."
        )
    wide = np.full((len(starts), width), np.nan)
    wide[moment[:, None], group[:, None] + np.arange(values.shape[1])] = values
    if energy and not times.numbered:
        wide *= 3600 / lengths[:, None]
        table.notes.append(
            f"{table.path.name}: divided the energies by the periods' length to get MW."
        )
    grid = starts[0] + step * np.arange(count)
    source = np.searchsorted(starts, grid, side="right") - 1
    wide = np.where((grid < (starts + lengths)[source])[:, None], wide[source], np.nan)
    row_of = np.empty(len(starts), np.int64)
    row_of[moment] = np.arange(len(rows))
    if empty := np.count_nonzero(~filled & ~_inside(filled)):
        table.notes.append(
            f"{table.path.name}: left out {empty:,} rows without a value at its ends."
        )
    return Series(
        table.path, hints, table.notes, wide, chosen.buses,
        lines=np.array(table.rows)[rows[row_of[source]]],
        wall=grid + (wall - instants)[row_of[source]],
        start=int(starts[0]),
        step=None if times.numbered else step,
        dated=times.dated,
        zone=found.zone,
        anchored=bool(offset is not None or hints.timezone or times.zone),
        energy=energy and times.numbered,
    )  # fmt: skip


def _inside(filled: Bools) -> Bools:
    return np.asarray((np.cumsum(filled) > 0) & (np.cumsum(filled[::-1])[::-1] > 0))


def _lengths(starts: Ints, known: int | None) -> tuple[int, Ints]:
    """The finest step, and how long each row's value holds."""
    gaps = np.diff(starts)
    if not len(gaps):
        return known or 3600, np.array([known or 3600])
    run = np.append(0, np.cumsum(gaps[1:] != gaps[:-1]))
    steady = np.bincount(run)[run] >= _STRETCH
    sizes, counts = np.unique(gaps, return_counts=True)
    step = int(gaps[steady].min()) if steady.any() else int(sizes[np.argmax(counts)])
    if known:
        step = min(step, known)
    # Markets have moved from hours to quarter hours. A longer step than that is a gap.
    lengths = np.where(steady & (gaps <= 3600), gaps, step)
    return step, np.append(lengths, lengths[-1])
