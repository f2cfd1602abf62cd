"""The DC power flow: line flows from injections, by one sparse factorisation.

The flows are unknowns beside the angles, so that a reactance may be 0.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sweep.support.arrays import Floats, Ints


class TooHardError(Exception):
    """The grid has no shift factors, or they do not fit in memory. It needs the whole LP."""


def typical_admittance(admittance: Floats) -> float:
    """A power of two near the median, by which angles are scaled."""
    sizes = np.abs(admittance[np.isfinite(admittance) & (admittance != 0)])
    return float(2.0 ** np.round(np.log2(np.median(sizes)))) if sizes.size else 1.0


class PowerFlow:
    """`island` labels each bus's AC island, whose first bus takes up any imbalance."""

    def __init__(self, ends: Ints, admittance: Floats, island: Ints) -> None:
        n, m = len(island), len(ends)
        self._slack = np.zeros(n, bool)
        self._slack[np.unique(island, return_index=True)[1]] = True
        self._scale = typical_admittance(admittance)
        bus, flow = ends.ravel(), n + np.repeat(np.arange(m), 2)
        sign = np.tile([1.0, -1.0], m) * ~self._slack[bus]
        entries = np.concatenate([sign, sign, self._slack, -self._scale / admittance])
        where = [np.concatenate([*pair, np.arange(n + m)]) for pair in ((bus, flow), (flow, bus))]
        try:
            self._factors = splu(sparse.csc_array((entries, tuple(where)), (n + m, n + m)))
        except RuntimeError:  # a loop without reactance, in which the flows are not determined
            raise TooHardError from None

    def flows(self, injection: Floats, shift: Floats | float = 0.0) -> Floats:
        """(lines, k), for injections of shape (buses, k) and phase shifts in radians."""
        n = len(self._slack)
        known = np.empty((self._factors.shape[0], injection.shape[1]), order="F")
        known[:n], known[n:] = (
            injection * ~self._slack[:, None],
            np.reshape(shift, (-1, 1)) * self._scale,
        )
        return np.asarray(self._factors.solve(known)[n:])
