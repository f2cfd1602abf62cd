"""A pandas or polars frame as a row per bus, by its labels."""

import logging
from collections.abc import Hashable, Sequence
from typing import Any

from sweep.support.arrays import as_floats
from sweep.support.errors import listing


def by_bus(name: str, values: Any, buses: Sequence[Hashable]) -> Any:
    """`values` with its rows in the order of `buses`, if either axis is labelled with them.

    Anything else is returned as it is, to be read by position. So are the labels 0 to n − 1, which
    a frame has by default, unless the other axis holds times.
    """
    if not hasattr(values, "columns"):
        return values
    index, names = getattr(values, "index", range(len(values))), [str(bus) for bus in buses]
    axes = [[str(label) for label in axis] for axis in (index, values.columns)]
    timed = getattr(getattr(index, "dtype", None), "kind", "") in ("M", "m")
    for axis, labels in enumerate(axes):
        default = labels == [str(k) for k in range(len(labels))] and not (axis and timed)
        if not default and sorted(labels) == sorted(names) and len(set(names)) == len(names):
            position = {label: k for k, label in enumerate(labels)}
            array = as_floats(name, values)
            return (array.T if axis else array)[[position[bus] for bus in names]]
    if axes[0] != [str(k) for k in range(len(values))]:
        logging.getLogger("sweep").warning(
            f"The rows of {name} are labelled {listing(axes[0], 3)}, which are not the grid's "
            "buses. They are taken in the order of grid.buses."
        )
    return values
