"""What a battery saves at each bus, given the buses' intervals and one price. See docs/method.md.

The saving is ∫ Q(λ) dλ, where Q(λ) is the most energy that can be moved from periods cheaper
than λ to periods dearer than λ. All buses share the prices, so here each lane is a bus.
"""

import numpy as np

from sweep.compiled import inlined, kernel
from sweep.compiled.lanes import WIDTH, Lanes, gather, least, load, most, splat, store
from sweep.model.arrays import Floats, Ints
from sweep.solvers.ring import GIVE, TAKE


@kernel
def ascending(values: Floats) -> Ints:
    """A stable argsort (Shell's, on value and position), far quicker to compile than NumPy's."""
    order = np.arange(len(values))
    gap = 1
    while gap < len(values) // 9:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, len(values)):
            item, j = order[i], i
            while j >= gap and (values[order[j - gap]], order[j - gap]) > (values[item], item):
                order[j] = order[j - gap]
                j -= gap
            order[j] = item
        gap //= 3
    return order


@inlined
def _across_buses(room: Floats, first: int, side: int, period: int) -> Lanes:
    """One period's room at buses first … first + WIDTH − 1."""
    n = room.shape[1]
    start = (((period // WIDTH) * n + first) * 2 + side) * WIDTH + period % WIDTH
    return most(gather(room, start, 2 * WIDTH, n - first), 0.0)


@inlined
def _write(savings: Floats, first: int, value: Lanes, spare: Floats) -> None:
    store(spare, 0, 0, value)
    for lane in range(min(WIDTH, len(savings) - first)):
        savings[first + lane] = spare[0, 0, lane]


@kernel
def ideal_savings(room: Floats, price: Floats, savings: Floats) -> None:
    """Theorem 3: Q is the lesser of all the room to charge below λ and to discharge above it."""
    order, periods = ascending(price), len(price)
    cheaper = np.empty((periods, 1, WIDTH))
    for first in range(0, len(savings), WIDTH):
        charge, discharge, saving = splat(0.0), splat(0.0), splat(0.0)
        for k in range(periods - 1):
            charge += _across_buses(room, first, GIVE, order[k])
            store(cheaper, k, 0, charge)
        for k in range(periods - 1, 0, -1):
            discharge += _across_buses(room, first, TAKE, order[k])
            step = price[order[k]] - price[order[k - 1]]
            saving += least(load(cheaper, k - 1, 0), discharge) * step
        _write(savings, first, saving, cheaper)


def ideal_schedule(give: Floats, take: Floats, price: Floats) -> Floats:
    """Theorem 2's discharge u(t), for intervals of shape (…, T).

    The cheapest charge is matched with the dearest discharge for as long as that gains anything.
    """
    order = np.argsort(price, kind="stable")
    give, take = np.maximum(give[..., order], 0), np.maximum(take[..., order], 0)
    below = np.cumsum(give, axis=-1)
    above = np.cumsum(take[..., ::-1], axis=-1)[..., ::-1]
    gains = np.diff(price[order]) > 0
    moved = (np.minimum(below[..., :-1], above[..., 1:]) * gains).max(-1, keepdims=True, initial=0)
    none = np.zeros_like(moved)
    charge = np.clip(moved - np.concatenate([none, below[..., :-1]], axis=-1), 0, give)
    discharge = np.clip(moved - np.concatenate([above[..., 1:], none], axis=-1), 0, take)
    return np.asarray((discharge - charge)[..., np.argsort(order)])
