"""What each generator with a series can give, in MW."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from sweep.formats.series.series import Series
from sweep.model.generator import Generator
from sweep.support.arrays import Floats
from sweep.support.errors import InputError, listing


def owners(files: Sequence[Series], generators: Sequence[Generator]) -> list[Generator]:
    """The generator of each column, file after file."""
    for series in (series for series in files if series.buses is None):
        raise InputError(
            f"{series.path} must have a column for each generator, under its name, such as "
            f"{listing((each.name for each in generators), 3)}. Name its columns so."
        )
    chosen = [generators[k] for series in files for k in series.buses or ()]
    everywhere = Counter(each.name for each in generators)
    for name, count in Counter(each.name for each in chosen).items():
        if count > 1:
            raise InputError(f"The generator {name} has two series of availability. Keep one.")
        if everywhere[name] > 1:
            raise InputError(
                f"Several generators are named {name}. Rename them in the grid's file."
            )
    return chosen


def in_megawatts(
    series: Series, values: Floats, generators: Sequence[Generator], notes: list[str]
) -> Floats:
    """(generators of this file, T), from its `values` (T, columns)."""
    own = [generators[k] for k in series.buses or ()]
    capacity, peak = np.array([each.max_output for each in own]), np.nanmax(series.values, axis=0)
    share, power = (series.hints.option("unit", unit) for unit in ("share", "MW"))
    if series.shares:
        for each in (each for each in own if each.max_output == np.inf):
            raise InputError(
                f"{series.path} gives shares, but {each.name} has no capacity. Give MW."
            )
        values = values * capacity
    elif series.no_power:
        raise series.no_power
    elif not series.unit_stated and 0 < peak.max() <= 1:
        raise InputError(
            f"All values of {series.path} lie between 0 and 1. Are they shares of the capacity, or "
            f"MW? Say which with {share} or {power}."
        )
    elif not series.unit_stated and (low := (peak > 0) & (peak <= 1) & (capacity > 5)).any():
        names = listing((each.name for each, flag in zip(own, low, strict=True) if flag), 4)
        notes.append(
            f"{series.path.name}: {names} never exceeds 1, which is taken as MW, not as a share."
        )
    if (over := (values > capacity * (1 + 1e-9)).any(axis=0)).any():
        names = listing((each.name for each, flag in zip(own, over, strict=True) if flag), 4)
        notes.append(
            f"{series.path.name}: {names} exceeds the generator's capacity, by up to "
            f"{(values - capacity).max():.4g} MW. The series holds."
        )
    return values.T
