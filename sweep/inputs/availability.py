"""Match files of availability to generators, and convert their values to MW.

Availability is the most that a generator can produce in each period, given in MW or as a share of
its capacity. In these series, `Series.buses` holds each column's index into the list of generators,
and not a bus index.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sweep.formats.series.series import Series
from sweep.formats.tables.labels import match_buses
from sweep.model.generator import Generator
from sweep.support.arrays import Bools, Floats
from sweep.support.errors import InputError, listing

#: If a generator of more MW than this never exceeds 1, its series may have been meant as shares.
_SUSPECT_CAPACITY = 5
#: A series in a stated unit that stays below this share of the capacity may be another plant's.
_SUSPECT_SHARE = 0.02


def tied_to_generator(
    series: Series, generators: Sequence[Generator], added: Sequence[Generator]
) -> Series:
    """Return the series with a generator for each column, or raise InputError.

    A single series whose column names no generator belongs to the one that its file is named after.
    Failing that, it belongs to the only generator, or to the only one that the user has `added`.
    """
    if series.buses is not None:
        return series
    names = [generator.name for generator in generators]
    (index,) = match_buses([series.path.stem], names)
    only = added if len(added) == 1 else generators
    if index is None and len(only) == 1 and not series.hints.columns:
        index = generators.index(only[0])
    if index is None:
        option = replace(series.hints, columns=None).columns_option(f"GENERATOR={series.title}")
        raise InputError(
            f"{series.path}: '{series.title}' is not a generator of the grid, which has "
            f"{listing(names, 8)}. Tie it to one with {option}, or name the file after one."
        )
    series.notes.append(
        f"{series.path.name}: '{series.title}' is the availability of {names[index]}."
    )
    return replace(series, buses=[index])


def generators_of_columns(
    files: Sequence[Series], generators: Sequence[Generator]
) -> list[Generator]:
    """Return the generator of each column, file after file. Raise InputError if one is unclear."""
    matched = []
    for series in files:
        matched += [generators[i] for i in series.buses or ()]
    n_generators_named = Counter(generator.name for generator in generators)
    for name, n_series in Counter(generator.name for generator in matched).items():
        if n_series > 1:
            raise InputError(f"The generator {name} has two series of availability. Keep one.")
        if n_generators_named[name] > 1:
            raise InputError(
                f"Several generators are named {name}. Rename them in the grid's file."
            )
    return matched


def in_megawatts(
    series: Series, values: Floats, generators: Sequence[Generator], notes: list[str]
) -> Floats:
    """Convert a file's (periods, columns) `values` to (columns, periods) MW, and add to `notes`."""
    of_column = [generators[i] for i in series.buses or ()]
    capacity = np.array([generator.max_output for generator in of_column])
    peak = np.nanmax(series.values, axis=0)

    def names(is_named: Bools) -> str:
        return listing((of_column[i].name for i in np.flatnonzero(is_named)), 4)

    is_tiny = (peak > 0) & (peak < _SUSPECT_SHARE * capacity) & (capacity < np.inf)
    if series.shares:
        for generator in of_column:
            if generator.max_output == np.inf:
                raise InputError(
                    f"{series.path} gives shares, but {generator.name} has no capacity. Give MW."
                )
        values = values * capacity
    elif series.no_power:
        raise series.no_power
    elif not series.unit_stated:
        if 0 < peak.max() <= 1:
            as_share, as_power = (series.hints.option("unit", unit) for unit in ("share", "MW"))
            raise InputError(
                f"All values of {series.path} lie between 0 and 1. Are they shares of the "
                f"capacity, or MW? Say which with {as_share} or {as_power}."
            )
        may_be_share = (peak > 0) & (peak <= 1) & (capacity > _SUSPECT_CAPACITY)
        if may_be_share.any():
            notes.append(
                f"{series.path.name}: {names(may_be_share)} never exceeds 1, which is taken as MW, "
                "not as a share."
            )
    elif is_tiny.any():
        notes.append(
            f"{series.path.name}: {names(is_tiny)} stays below {_SUSPECT_SHARE:.0%} of its "
            "capacity. If the series is for a plant of 1 kWp, say so, as in "
            f"{series.hints.option('unit', 'kW/kWp')} or W/kWp."
        )
    exceeds_capacity = (values > capacity * (1 + 1e-9)).any(axis=0)
    if exceeds_capacity.any():
        notes.append(
            f"{series.path.name}: {names(exceeds_capacity)} exceeds the generator's capacity, by "
            f"up to {(values - capacity).max():.4g} MW. The series holds."
        )
    return values.T
