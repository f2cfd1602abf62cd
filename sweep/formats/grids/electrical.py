"""What the AC power flow needs of MATPOWER's matrices, which pandapower gives too.

Nothing is checked here, as the DC model must not mind what these columns hold.
"""

from collections.abc import Hashable

import numpy as np

from sweep.formats.grids.draft import Draft
from sweep.model import feeder
from sweep.support.arrays import Floats

# Columns, counted from 0.
_PD, _QD, _GS, _BS, _VMAX, _VMIN = 2, 3, 4, 5, 11, 12
_BR_R, _BR_X, _BR_B, _TAP = 2, 3, 4, 8


def add_bus(draft: Draft, bus: Hashable, row: Floats) -> None:
    row, own = np.pad(row, (0, _VMIN + 1)), feeder.plain_bus()
    own[[feeder.LOAD, feeder.REACTIVE, feeder.SHUNT, feeder.CHARGING]] = row[[_PD, _QD, _GS, _BS]]
    own[feeder.LOW] = row[_VMIN] if row[_VMIN] > 0 else 0.0
    own[feeder.HIGH] = row[_VMAX] if row[_VMAX] > 0 else np.inf
    draft.electrical[bus] = own


@np.errstate(all="ignore")
def add_line(
    draft: Draft, ends: tuple[Hashable, Hashable], row: Floats, base: float, leakage: float = 0.0
) -> tuple[float, float, float]:
    """Returns its row of `Feeder.lines`. Its charging goes to its buses, half to each.

    An end that is None hangs at an open switch. The whole line is then a shunt at the other.
    """
    impedance, half = np.complex128(row[_BR_R], row[_BR_X]) / base, (leakage + 1j * row[_BR_B]) / 2
    half, ratio = half * base, row[_TAP] or 1.0
    own = half + half / (1 + impedance * half) if None in ends else half
    for bus, share in zip(ends, (own / ratio**2, own), strict=True):
        if bus is not None:
            draft.add_leak(bus, share)
    return impedance.real, impedance.imag, ratio
