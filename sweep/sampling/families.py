"""Grid families. Each gives the lines of its grids, on buses 0 … n − 1, and is always connected.

`draw(k)` is k uniform numbers for each trial. A family returns (trials or 1, lines, 2) bus
numbers, where a grid with fewer lines than the others is padded with −1.
"""

import math
from collections.abc import Callable

import numpy as np

from sweep.compiled import kernel
from sweep.support.arrays import Floats, Ints
from sweep.support.schema import within

Draw = Callable[[int], Floats]


def _fixed(start: Ints, end: Ints) -> Ints:
    return np.column_stack([start, end])[None]


def path(_: Draw, /, n: int) -> Ints:
    return _fixed(np.arange(n - 1), np.arange(1, n))


def star(_: Draw, /, n: int) -> Ints:
    return _fixed(np.zeros(n - 1, np.int64), np.arange(1, n))


def ring(_: Draw, /, n: int) -> Ints:
    return _fixed(np.arange(n), np.arange(1, n + 1) % n)


def triangles(draw: Draw, /, n: int) -> Ints:
    """Each triangle shares one bus with the next. With even n, the last bus hangs by one line."""
    chords = _fixed(np.arange(0, n - 2, 2), np.arange(2, n, 2))
    return np.concatenate([path(draw, n), chords], axis=1)


def tree(draw: Draw, /, n: int) -> Ints:
    """Uniform among all labelled trees."""
    return _from_pruefer_codes(draw(n))


@kernel
def _from_pruefer_codes(u: Floats) -> Ints:
    trials, n = u.shape
    ends, degree = np.empty((trials, n - 1, 2), np.int64), np.empty(n, np.int64)
    for i in range(trials):
        degree[:] = 1
        for k in range(n - 2):
            degree[int(u[i, k] * n)] += 1
        cursor = 0
        while degree[cursor] != 1:
            cursor += 1
        leaf = cursor
        for k in range(n - 2):
            bus = int(u[i, k] * n)
            ends[i, k, 0], ends[i, k, 1] = bus, leaf
            degree[bus] -= 1
            if degree[bus] == 1 and bus < cursor:
                leaf = bus
            else:
                cursor += 1
                while degree[cursor] != 1:
                    cursor += 1
                leaf = cursor
        ends[i, n - 2, 0], ends[i, n - 2, 1] = n - 1, leaf
    return ends


def preferential_tree(draw: Draw, /, n: int) -> Ints:
    """Each new bus joins an earlier one, chosen in proportion to its degree."""
    return _attach(draw(n))


@kernel
def _attach(u: Floats) -> Ints:
    trials, n = u.shape
    ends = np.zeros((trials, n - 1, 2), np.int64)
    for i in range(trials):
        for k in range(n - 1):
            stub = int(u[i, k] * 2 * k)
            ends[i, k, 0], ends[i, k, 1] = ends[i, stub >> 1, stub & 1], k + 1
    return ends


def cactus(
    draw: Draw, /, n: int, ring_share: float = 0.5, min_ring: int = 3, max_ring: int = 8
) -> Ints:
    """Blocks are added at uniformly chosen buses. `ring_share` of them are rings, the rest lines.

    A ring's size is uniform. The last is cut to fit, and is a chain if that leaves it too small.
    """
    within("grid.ring_share", ring_share, 0, 1)
    within("grid.min_ring", min_ring, 2, 10**9)
    within("grid.max_ring", max_ring, min_ring, 10**9)
    return _grow_cacti(draw(3 * n), n, ring_share, min_ring, max_ring)


@kernel
def _grow_cacti(u: Floats, n: int, ring_share: float, min_ring: int, max_ring: int) -> Ints:
    ends = np.full((len(u), n - 1 + (n - 1) // (min_ring - 1), 2), -1)
    for i in range(len(u)):
        buses, lines = 1, 0
        while buses < n:
            where, kind, size = u[i, 3 * buses], u[i, 3 * buses + 1], u[i, 3 * buses + 2]
            top = last = int(where * buses)
            is_ring = kind < ring_share
            new = (
                min(min_ring - 1 + int(size * (max_ring - min_ring + 1)), n - buses)
                if is_ring
                else 1
            )
            for bus in range(buses, buses + new):
                ends[i, lines, 0], ends[i, lines, 1] = last, bus
                last, lines = bus, lines + 1
            if is_ring and new + 1 >= min_ring:
                ends[i, lines, 0], ends[i, lines, 1] = last, top
                lines += 1
            buses += new
    return ends


def lattice(_: Draw, /, n: int) -> Ints:
    """A square lattice, ⌈√n⌉ buses wide and filled row by row."""
    width = math.isqrt(n - 1) + 1
    left = np.flatnonzero(np.arange(1, n) % width)
    upper = np.arange(n - width)
    return np.concatenate([_fixed(left, left + 1), _fixed(upper, upper + width)], axis=1)


def small_world(draw: Draw, /, n: int, neighbours: int = 2, shortcuts: float = 0.1) -> Ints:
    """Newman and Watts's model, which adds lines rather than rewires them and so stays connected.

    On a circle, each bus is joined to the next `neighbours`. With probability `shortcuts`, each
    such line adds one from its first bus to a uniformly chosen other.
    """
    within("grid.neighbours", neighbours, 1, 100)
    within("grid.shortcuts", shortcuts, 0, 1)
    start = np.repeat(np.arange(n), neighbours)
    end = (start + np.tile(np.arange(1, neighbours + 1), n)) % n
    grids = []
    for chance, where in draw(2 * len(start)).reshape(-1, 2, len(start)):
        added = chance < shortcuts
        far = (start + 1 + (where * (n - 1)).astype(np.int64)) % n
        grids.append(_simple(np.append(start, start[added]), np.append(end, far[added]), n))
    return _padded(grids)


def delaunay(draw: Draw, /, n: int) -> Ints:
    """The Delaunay triangulation of uniform points in a square."""
    from scipy.spatial import Delaunay

    if n < 4:
        return triangles(draw, n)
    corners = (Delaunay(points).simplices for points in draw(2 * n).reshape(-1, n, 2))
    return _padded([_simple(c.ravel(), np.roll(c, 1, axis=1).ravel(), n) for c in corners])


def _simple(start: Ints, end: Ints, n: int) -> Ints:
    """Sorted lines, without loops or repeats."""
    codes = np.minimum(start, end).astype(np.int64) * n + np.maximum(start, end)
    return np.column_stack(np.divmod(np.unique(codes[start != end]), n))


def _padded(grids: list[Ints]) -> Ints:
    ends = np.full((len(grids), max(map(len, grids)), 2), -1)
    for row, lines in zip(ends, grids, strict=True):
        row[: len(lines)] = lines
    return ends


_CACTI = (path, star, ring, triangles, tree, preferential_tree, cactus)
_ALL: tuple[Callable[..., Ints], ...] = (*_CACTI, lattice, small_world, delaunay)
FAMILIES = {family.__name__: family for family in _ALL}
MESHED = frozenset(family.__name__ for family in _ALL[len(_CACTI) :])
