"""Curves: what a battery can buy and sell at a bus, period by period, and at which prices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep.support.arrays import Floats, Ints

#: The columns of a piece: its MW, and the nodal price where it starts and where it ends. The two
#: prices differ only under quadratic costs.
POWER, FIRST_PRICE, LAST_PRICE = range(3)


class Curves(NamedTuple):
    """A side's pieces are in the order in which they are used, starting from an idle battery.

    So on the side GIVE, where it charges, the prices rise, and on the side TAKE they fall.
    """

    #: (buses, T, 2, 2): for each side, where its pieces start and stop.
    span: Ints
    pieces: Floats

    @classmethod
    def flat(cls, room: Floats, price: Floats) -> "Curves":
        """One piece a side, from room of shape (buses, 2, T) and prices (buses, T) or (T,)."""
        pieces = np.empty((len(room), room.shape[2], 2, 3))
        pieces[..., POWER] = room.transpose(0, 2, 1)
        pieces[..., FIRST_PRICE] = pieces[..., LAST_PRICE] = price[..., None]
        first = np.arange(room.size).reshape(pieces.shape[:3])
        return cls(np.stack([first, first + 1], axis=-1), pieces.reshape(-1, 3))

    @classmethod
    def joined(cls, parts: Sequence["Curves"], axis: int = 1) -> "Curves":
        """The same buses over one stretch of periods after another, or with axis 0 more buses."""
        if len(parts) == 1:
            return parts[0]
        offsets = np.cumsum([0, *(len(part.pieces) for part in parts)])
        spans = [part.span + offset for part, offset in zip(parts, offsets, strict=False)]
        return cls(np.concatenate(spans, axis), np.concatenate([part.pieces for part in parts]))
