"""Points from the ranges of `interval(a,b)`, by Sobol's sequence."""

import hashlib
from collections.abc import Mapping

import numpy as np

from sweep.store.design import Range

_BITS = 30


def sample(ranges: Mapping[str, Range], count: int) -> list[dict[str, float]]:
    """More points begin with the same ones, whatever the order of the keys.

    SciPy's scrambling may change with its version, and cells' ids must not. So the plain sequence
    gets a digital shift by a hash of each key, which keeps its balance and moves it off the
    corners.
    """
    from scipy.stats import qmc

    keys = sorted(ranges)
    plain = qmc.Sobol(len(keys), scramble=False, bits=_BITS).random_base2((count - 1).bit_length())
    columns = []
    for key, shares in zip(keys, plain[:count].T, strict=True):
        shift = int.from_bytes(hashlib.sha256(key.encode()).digest()[:4]) >> (32 - _BITS)
        shifted = ((shares * 2**_BITS).astype(np.int64) ^ shift) / 2**_BITS
        columns.append(map(ranges[key].rounded, ranges[key].at(shifted).tolist()))
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]
