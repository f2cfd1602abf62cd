"""The DC power flow: line flows from injections, by one sparse factorisation.

The flows are unknowns beside the angles, so that a reactance may be 0.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sweep.support.arrays import Floats, Ints


class TooHardError(Exception):
    """The grid has no PTDF, or its PTDF does not fit in memory.

    Such a grid is solved by the LP in `solvers.opf`, which needs neither.
    """


def typical_admittance(admittance: Floats) -> float:
    """Return a power of two near the median admittance, by which angles are scaled."""
    sizes = np.abs(admittance[np.isfinite(admittance) & (admittance != 0)])
    return float(2.0 ** np.round(np.log2(np.median(sizes)))) if sizes.size else 1.0


class PowerFlow:
    """The factorised DC equations of some lines. Raises TooHardError if they are singular.

    The unknowns are an angle per bus and a flow per line. Each bus balances its flows with its
    injection, and each line has flow ÷ admittance = θ_from − θ_to − phase shift. `island` numbers
    each bus's AC island, the set of buses that AC lines connect it to. An island's first bus is its
    slack: the equation θ = 0 replaces that bus's power balance.
    """

    def __init__(self, ends: Ints, admittance: Floats, island: Ints) -> None:
        n_buses, size = len(island), len(island) + len(ends)
        self._is_slack = np.zeros(n_buses, bool)
        self._is_slack[np.unique(island, return_index=True)[1]] = True
        #: The angles are in radians times this, which makes them about as large as the flows.
        self.angle_scale = typical_admittance(admittance)
        bus, flow = ends.ravel(), np.repeat(np.arange(n_buses, size), 2)
        incidence = np.tile([1.0, -1.0], len(ends)) * ~self._is_slack[bus]
        diagonal = np.concatenate([self._is_slack, -self.angle_scale / admittance])
        entries = np.concatenate([incidence, incidence, diagonal])
        rows = np.concatenate([bus, flow, np.arange(size)])
        columns = np.concatenate([flow, bus, np.arange(size)])
        try:
            self._factors = splu(sparse.csc_array((entries, (rows, columns)), (size, size)))
        except RuntimeError:  # a loop without reactance, in which the flows are not determined
            raise TooHardError from None

    def flows(self, injection: Floats, shift: Floats | float = 0.0) -> Floats:
        """Return the (lines, k) flows for (buses, k) injections, and phase shifts in radians."""
        return self.state(injection, shift)[len(self._is_slack) :]

    def state(self, injection: Floats, shift: Floats | float = 0.0) -> Floats:
        """Return the scaled angles and then the flows, in a column for each of k injections."""
        n_buses = len(self._is_slack)
        right_side = np.empty((self._factors.shape[0], injection.shape[1]), order="F")
        right_side[:n_buses] = injection * ~self._is_slack[:, None]
        right_side[n_buses:] = np.reshape(shift, (-1, 1)) * self.angle_scale
        return np.asarray(self._factors.solve(right_side))

    def sensitivities(self, weights: Floats) -> Floats:
        """Return how k weighted sums of the state change per MW injected, as (buses, k).

        The equations are symmetric, so this is one solve for each sum, whatever the number of
        buses.
        """
        by_bus = self._factors.solve(weights)[: len(self._is_slack)]
        return np.asarray(by_bus * ~self._is_slack[:, None])
