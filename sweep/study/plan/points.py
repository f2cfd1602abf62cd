"""Points from the ranges of `interval(a,b)`, by Sobol's sequence."""

from collections.abc import Mapping

import numpy as np

from sweep.sampling.streams import Streams
from sweep.store.design import Range
from sweep.support.arrays import Floats

_BITS = 30


def sample(ranges: Mapping[str, Range], count: int) -> list[dict[str, float]]:
    """More points begin with the same ones, whatever the order of the keys."""
    from scipy.stats import qmc

    keys = sorted(ranges)
    plain = qmc.Sobol(len(keys), scramble=False, bits=_BITS).random_base2((count - 1).bit_length())
    columns = (
        map(ranges[key].rounded, ranges[key].at(_scrambled(shares, key)).tolist())
        for key, shares in zip(keys, plain[:count].T, strict=True)
    )
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]


def _scrambled(shares: Floats, key: str) -> Floats:
    """Owen's nested scrambling: each binary digit flips by a coin that the digits before it choose.

    That keeps the sequence's balance, and breaks the patterns by which one setting's effect looks
    like an interaction of others. SciPy's own scrambling may change with its version, and cells'
    ids must not.
    """
    digits, flips = (shares * 2**_BITS).astype(np.int64), np.zeros(len(shares), np.int64)
    for bit in range(_BITS):
        coins = Streams(bit, digits >> (bit + 1)).uniform(key, 1)[:, 0]
        flips |= (coins < 0.5).astype(np.int64) << bit
    return np.asarray((digits ^ flips) / 2**_BITS)
