"""A grid as a map: its buses by colour, their labels, its generators and its full lines."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, cast

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.lines import Line2D

from sweep.model.grid import Grid
from sweep.reports.drawing import CHOSEN, Sheet, add_legend, in_full, literal
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import listing

MOST_DRAWN_BUSES = 20_000
_MOST_LABELS, _LABEL_POINTS = 130, 6
_LINE, _FULL, _UNKNOWN = "#aaaaaa", "#CC3311", "#cccccc"


def draw_grid(
    grid: Grid,
    values: Floats,
    label: str,
    marked: Sequence[int],
    title: str = "",
    *,
    coordinates: Mapping[Hashable, tuple[float, float]] | None = None,
    sources: Ints | None = None,
    full: Floats | None = None,
) -> Axes:
    """Buses coloured by `values`, and grey where that is NaN. The `marked` ones get a ring.

    `sources` are the buses that generate, and `full` is the share of periods in which each line
    holds the battery back.
    """
    axes: Any = Sheet(6.0, 4.6, title).add_subplot()
    own, n = _from_file(grid, coordinates or {}), grid.n_buses
    points, size = _layout(grid) if own is None else own, float(np.clip(2200 / n, 3, 70))
    legend = _lines(axes, grid, points, full)

    def dots(which: Any, area: float, order: int, **style: Any) -> Any:
        return axes.scatter(*points[which].T, s=area, zorder=order, rasterized=n > 1000, **style)

    known = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    low, high = values[known[0]], values[known[-1]]
    low = low if high - low > 1e-7 * abs(high) else 0  # so that rounding shows as no difference
    coloured = dots(known, size, 4, c=values[known], vmin=low, vmax=high or 1, linewidths=0)
    plain = in_full()
    axes.figure.colorbar(coloured, label=label, shrink=0.75, format=plain)
    legend["bus, coloured by its saving"] = Line2D([], [], marker="o", color="#21918c", ls="")
    if len(known) < n:
        legend["bus that was not costed"] = dots(np.isnan(values), size / 2, 3, color=_UNKNOWN)
    if sources is not None and len(sources) == n:
        legend["every bus can generate"] = Line2D([], [], ls="")
    elif sources is not None and len(sources):
        style = {"marker": "s", "facecolors": "none", "edgecolors": "black"}
        legend["generator"] = dots(sources, 1.6 * size, 5, linewidths=min(size / 20, 0.7), **style)
    if len(marked):
        ring = dots(marked, 3 * size + 90, 6, facecolors="none", edgecolors=CHOSEN, linewidths=1.8)
        legend[literal(f"battery at bus {listing((grid.buses[k] for k in marked), 4)}", 30)] = ring
    add_legend(axes, list(legend.values()), list(legend))
    for handle in axes.figure.legends[0].findobj(PathCollection):
        handle.set_sizes([45])
    axes.set(aspect="equal", adjustable="datalim")
    axes.margins(0.06)
    axes.set_axis_off()
    order = dict.fromkeys([*marked, *known[::-1], *np.flatnonzero(np.isnan(values))])
    _label(
        axes, grid, points, list(order)[: _MOST_LABELS if n <= _MOST_LABELS else 25], size, marked
    )
    return cast(Axes, axes)


def _lines(axes: Any, grid: Grid, points: Floats, full: Floats | None) -> dict[str, Any]:
    """Returns their entries of the legend."""
    direct, many = np.arange(len(grid.ends)) >= grid.n_lines, grid.n_buses > 1000
    shares = np.zeros(len(direct)) if full is None else full
    kinds: dict[str, tuple[Any, dict[str, Any]]] = {
        "line": (~direct & (shares == 0), {"color": _LINE, "linewidth": 0.3 if many else 0.9}),
        "DC line": (direct, {"color": _LINE, "linewidth": 0.9, "linestyle": "--"}),
        "full in under 10% of the periods": (
            (shares > 0) & (shares < 0.1),
            {"color": _FULL, "linewidth": 1},
        ),
        "full in 10% of the periods or more": (shares >= 0.1, {"color": _FULL, "linewidth": 2.6}),
    }
    legend = {}
    for name, (which, style) in kinds.items():
        if which.any():
            segments = list(points[grid.ends[which]])
            dashes = np.where(direct[which], "--", "-").tolist() if direct.any() else "-"
            drawn: Any = style | {"linestyle": dashes}
            axes.add_collection(LineCollection(segments, rasterized=many, **drawn))
            legend[name] = Line2D([], [], **style)
    return legend


def _label(
    axes: Any, grid: Grid, points: Floats, order: list[int], size: float, marked: Sequence[int]
) -> None:
    """Each goes to the corner of its bus with most room, and is left out if all are taken."""
    axes.figure.draw_without_rendering()
    spots = axes.transData.transform(points) * 72 / axes.figure.dpi
    right = 20 + axes.bbox.x1 * 72 / axes.figure.dpi
    corners, taken = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1)]), np.empty((0, 4))
    for k in order:
        text = str(grid.buses[k])
        text = text if len(text) <= 16 else f"{text[:15]}…"
        half = np.array([0.32 * len(text), 0.5]) * _LABEL_POINTS
        offsets = corners * (half + 0.4 * (3 * size + 90 if k in marked else 1.6 * size) ** 0.5)
        apart = np.abs(spots[k] + offsets[:, None] - taken[:, :2]) > half + taken[:, 2:]
        inside = (spots[k, 0] + offsets[:, 0] > half[0]) & (
            spots[k, 0] + offsets[:, 0] < right - half[0]
        )
        if (free := inside & apart.any(axis=2).all(axis=1)).any():
            others = np.delete(spots, k, axis=0)
            room = (np.abs(spots[k] + offsets[:, None] - others) - half).max(axis=2).min(axis=1)
            offset = offsets[np.argmax(np.where(free, room, -np.inf))]
            taken = np.vstack([taken, [*(spots[k] + offset), *half]])
            axes.annotate(
                literal(text), points[k], offset, textcoords="offset points", ha="center",
                va="center", fontsize=_LABEL_POINTS, zorder=7, in_layout=False,
                path_effects=[patheffects.withStroke(linewidth=1.5, foreground="white")],
            )  # fmt: skip


def _from_file(grid: Grid, coordinates: Mapping[Hashable, tuple[float, float]]) -> Floats | None:
    """None unless most buses have a place. The others go between their neighbours."""
    points = np.array([coordinates.get(bus, (np.nan, np.nan)) for bus in grid.buses], float)
    known = np.isfinite(points).all(axis=1)
    if known.mean() < 0.5 or not np.ptp(points[known], axis=0).any():
        return None
    points[~known] = points[known].mean(axis=0)
    ends = np.vstack([grid.ends, grid.ends[:, ::-1]])
    degree = np.maximum(np.bincount(ends[:, 0], minlength=len(points)), 1)
    for _ in range(0 if known.all() else 50):
        sums = np.column_stack(
            [np.bincount(ends[:, 0], own[ends[:, 1]], len(own)) for own in points.T]
        )
        points[~known] = (sums / degree[:, None])[~known]
    if (np.abs(points) <= (180, 85)).all():  # a degree of longitude is shorter than one of latitude
        points[:, 0] *= np.cos(np.radians(points[:, 1].mean()))
    return points


def _layout(grid: Grid) -> Floats:
    """Distances on paper follow distances in lines: pivot scaling, refined on small grids."""
    import networkx as nx
    from scipy import sparse

    n = grid.n_buses
    graph = sparse.csr_array((np.ones(len(grid.ends)), tuple(grid.ends.T.astype(np.int32))), (n, n))
    pivots = np.arange(n) if n <= 400 else np.linspace(0, n - 1, 100).astype(int)
    hops = sparse.csgraph.shortest_path(graph, directed=False, unweighted=True, indices=pivots)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = hops**2 - (hops**2).mean(axis=0)
    _, sizes, directions = np.linalg.svd(
        squares - squares.mean(axis=1, keepdims=True), full_matrices=False
    )
    points = directions[:2].T * np.sqrt(sizes[:2])
    points += np.random.default_rng(0).normal(
        0, 0.004 * np.ptp(points), points.shape
    )  # parts twins
    if n <= 400:
        distances = {i: dict(enumerate(row)) for i, row in enumerate(hops)}
        points = np.array(
            list(
                nx.kamada_kawai_layout(
                    nx.empty_graph(n), distances, dict(enumerate(points))
                ).values()
            )
        )
    return np.asarray(points)
