"""Array types, and the checks that turn a user's numbers into them."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sweep.support.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
#: A NumPy structured array, and one of its elements. Compiled code reads `records[i].field`, and
#: Python reads `records["field"]`. Numba passes a `Record` as a single pointer into its array.
Records = NDArray[Any]
Record: TypeAlias = Any

#: A larger finite number is a mistake, and solvers would take it for infinity.
LARGEST = 1e15
#: The number of floats in one line of the processor's cache.
CACHE_LINE = 8


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Return a contiguous, read-only view.

    Numba compiles a function again for each memory layout of its arguments, and for read-only and
    writable ones. Passing these views to compiled functions avoids that.
    """
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def as_floats(name: str, values: Any) -> Floats:
    """Return a copy of `values` as floats. `name` is what an error message calls them."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex numbers")
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers in rows of equal length: {error}.") from None


def shaped(name: str, values: Any, shape: tuple[int, ...], meaning: str) -> Floats:
    """Return `values` as a read-only array of `shape`, whose `meaning` an error explains.

    A single number is repeated. Nothing else is broadcast, as that would be a guess.
    """
    array = as_floats(name, values)
    if array.ndim and array.shape != shape:
        hint = " Transpose it." if array.shape == shape[::-1] else ""
        raise InputError(
            f"{name} has shape {array.shape}. Give one number, or shape {shape}: {meaning}.{hint}"
        )
    return frozen(np.broadcast_to(array, shape))


def require(name: str, values: Floats, good: Bools, rule: str, where: Callable[..., str]) -> None:
    """Raise InputError for the first value that is not `good`. `where` describes its index."""
    if not good.all():
        index = np.unravel_index(np.argmin(good), good.shape)
        value = "NaN" if np.isnan(values[index]) else f"{values[index]:g}"
        raise InputError(f"{name} is {value} {where(*map(int, index))}. It must be {rule}.")


def require_finite(name: str, values: Floats, where: Callable[..., str]) -> None:
    """Raise InputError for the first value that is NaN, infinite or implausibly large."""
    require(name, values, np.abs(values) <= LARGEST, f"a number within ±{LARGEST:g}", where)


def aligned_zeros(*shape: int) -> Floats:
    """Return an array that starts on a cache line, so that SIMD loads do not straddle two."""
    size = math.prod(shape)
    buffer = np.zeros(size + CACHE_LINE)
    start = -(buffer.ctypes.data // buffer.itemsize) % CACHE_LINE
    return buffer[start : start + size].reshape(shape)
