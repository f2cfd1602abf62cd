"""A table's rows, put on even steps of elapsed time."""

from dataclasses import replace

import numpy as np

from sweep.formats.series.clock import elapsed, offsets_at
from sweep.formats.series.dates import DAY, show
from sweep.formats.series.layout import Chosen
from sweep.formats.series.series import MOST_PERIODS, Series
from sweep.formats.series.times import Times
from sweep.formats.tables.table import Table
from sweep.support.arrays import Bools, Floats, Ints
from sweep.support.errors import InputError
from sweep.support.wording import counted

#: So many equal steps in a row are a change of resolution, not a series of gaps.
_STRETCH = 6


def _repeats(keys: Ints) -> Ints:
    """How often each key has come before."""
    order = np.argsort(keys, kind="stable")
    repeat = np.empty(len(keys), np.int64)
    repeat[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return repeat


def on_even_steps(table: Table, times: Times, chosen: Chosen, energy: bool) -> Series:
    hints, filled = table.hints, np.asarray(~np.isnan(chosen.values).all(axis=1))
    if not times.dated:
        filled[:] = True  # an empty first row is a gap here, since nothing else fixes the start
    rows, values, group = chosen.rows[filled], chosen.values[filled], chosen.group[filled]
    moves = np.sign(np.diff((times.day + times.second)[rows]))
    if np.count_nonzero(moves < 0) > np.count_nonzero(moves > 0):  # newest first
        rows, values, group = rows[::-1], values[::-1], group[::-1]
    day, second = times.day[rows], times.second[rows]
    if not (times.dated or times.numbered or group.any() or day.any()) and _repeats(second).any():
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
            f"them. If the clocks changed, name the zone with {hints.option('timezone', 'ZONE')}. "
            "If "
            f"more columns give the time, name them with {hints.option('time_columns', 'A,B')}."
        )
    starts, moment = np.unique(instants, return_inverse=True)
    known = 3600 if times.numbered else hints.seconds
    step = _lengths(starts, known)[0]
    # Markets add a row when they dispatch again within a period.
    late = (starts - starts[0]) % step
    between = late != 0
    stray = between & (~np.isin(starts - late, starts) | energy | (between.mean() > 0.25))
    if stray.any():
        raise InputError(
            f"{where(int(np.argmax(stray[moment])))} is off the file's steps of {step / 60:g} "
            "minutes. Correct it."
        )
    if hints.seconds and _lengths(starts[~between], None)[0] != hints.seconds and len(starts) > 1:
        raise InputError(
            f"{table.path} has times of its own, which are not {hints.period} apart. Leave out "
            f"{hints.option('period')}, or add {hints.option('time_columns', 'none')}."
        )
    step, lengths = _lengths(starts[~between], known)
    count = int(starts[~between][-1] + lengths[-1] - starts[0]) // step
    width = max(values.shape[1], int(group.max()) + 1, len(chosen.buses or ()))
    if count > MOST_PERIODS or count * width > 200 * MOST_PERIODS:
        raise InputError(
            f"{table.path} spans {count:,} periods up to {where(int(np.argmax(instants)))}. "
            f"The limit is {MOST_PERIODS:,}. Check the times, or cut it down."
        )
    wide = np.full((len(starts), width), np.nan)
    wide[moment[:, None], group[:, None] + np.arange(values.shape[1])] = values
    row_of = np.empty(len(starts), np.int64)
    row_of[moment] = np.arange(len(rows))
    if between.any():
        wide = _time_weighted(starts, wide, between, step)
        starts, row_of = starts[~between], row_of[~between]
        table.notes.append(
            f"{table.path.name}: averaged {counted(int(between.sum()), 'row')} between its steps "
            f"of {step / 60:g} minutes into their periods, by how long each value holds."
        )
    if energy and not times.numbered:
        wide *= 3600 / lengths[:, None]
        table.notes.append(
            f"{table.path.name}: divided the energies by the periods' length to get MW."
        )
    grid = starts[0] + step * np.arange(count)
    source = np.searchsorted(starts, grid, side="right") - 1
    wide = np.where((grid < (starts + lengths)[source])[:, None], wide[source], np.nan)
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


def _time_weighted(starts: Ints, values: Floats, between: Bools, step: int) -> Floats:
    """A row per period: the mean of its rows, each of which holds until the next."""
    period = np.cumsum(~between) - 1
    end = starts[~between][period] + step
    share = (np.minimum(np.append(starts[1:], end[-1]), end) - starts) / step
    return np.add.reduceat(values * share[:, None], np.flatnonzero(~between))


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
