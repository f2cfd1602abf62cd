"""What all figures share: the style, safe text, plain ticks, and the drawing of a grid."""

import contextlib
import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, cast

import matplotlib.style
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from sweep.model.grid import Grid
from sweep.support.arrays import Floats

#: Okabe and Ito's colours for colour-blind readers, less their yellow. Markers differ too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
_MARKERS = "os^Dv<P>X"
MOST_SERIES = len(_COLOURS)
MOST_DRAWN_BUSES = 20_000
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.markersize": 4,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,
}


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def look(series: int) -> dict[str, Any]:
    return {"color": _COLOURS[series % MOST_SERIES], "marker": _MARKERS[series % len(_MARKERS)]}


def literal(text: object, width: int = 60) -> str:
    """Wrapped, and never taken for mathematics."""
    return textwrap.fill(str(text), width, max_lines=3, placeholder="…").replace("$", r"\$")


def new_axes(title: str = "", height: float = 3.5) -> Axes:
    axes = Figure((5.2, height), layout="constrained").add_subplot()
    if title:
        axes.figure.suptitle(literal(title), fontsize=9, x=0.01, ha="left")
    return axes


def add_legend(axes: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Below the plot, where it covers nothing."""
    longest = max((len(line) for label in labels for line in label.split("\n")), default=0)
    columns = 3 if longest <= 18 else 2 if longest <= 34 else 1
    figure: Any = axes.figure
    figure.set_figheight(
        figure.get_figheight() + 0.17 * sum(1 + label.count("\n") for label in labels) / columns
    )
    figure.legend(handles, labels, loc="outside lower center", ncols=columns)


def log_scale(axes: Axes, which: str) -> None:
    """With ticks that read 0.1, 1, 10. Call it after plotting."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 4, 5, 7)
    axis.set_major_locator(
        ticker.LogLocator(subs=steps) if high > 2 * low else ticker.MaxNLocator(5)
    )
    axis.set_major_formatter(
        ticker.FuncFormatter(lambda value, _: f"{value:,.0f}" if value >= 1000 else f"{value:g}")
    )
    axis.set_minor_formatter(ticker.NullFormatter())


def rendered(axes: Axes) -> dict[str, bytes]:
    """The figure's files, by suffix."""
    files: dict[str, bytes] = {}
    figure: Any = axes.figure
    for suffix in ("png", "pdf"):
        figure.savefig(buffer := io.BytesIO(), format=suffix, dpi=200)
        files[suffix] = buffer.getvalue()
    return files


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


def draw_grid(
    grid: Grid, values: Floats, label: str, marked: Sequence[int], title: str = ""
) -> Axes:
    """Buses coloured by `values`, and grey where that is NaN. The `marked` ones get a ring."""
    axes: Any = new_axes(title, 4.2)
    points, n = _layout(grid), grid.n_buses
    size, many = float(np.clip(3500 / n, 3, 110)), n > 1000
    axes.add_collection(
        LineCollection(
            list(points[grid.ends]),
            colors="#999999",
            linewidths=0.3 if many else 0.8,
            rasterized=many,
        )
    )
    axes.scatter(
        *points[np.isnan(values)].T,
        s=size / 2,
        color="#cccccc",
        zorder=2,
        linewidths=0,
        rasterized=many,
    )
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    low, high = values[order[0]], values[order[-1]]
    low = low if high - low > 1e-7 * abs(high) else 0  # so that rounding shows as no difference
    dots = axes.scatter(
        *points[order].T,
        c=values[order],
        s=size,
        cmap="viridis",
        vmin=low,
        vmax=high or 1,
        zorder=3,
        linewidths=0,
        rasterized=many,
    )
    axes.figure.colorbar(dots, label=label, shrink=0.8)
    rings = axes.scatter(
        *points[list(marked)].T,
        s=2 * size + 50,
        facecolors="none",
        edgecolors=_COLOURS[1],
        linewidths=1.5,
        zorder=4,
    )
    if n <= 35 and all(len(str(bus)) <= 2 for bus in grid.buses):
        for bus, point, value in zip(grid.buses, points, values, strict=True):
            dark = value < (low + high) / 2
            axes.text(
                *point,
                literal(bus),
                ha="center",
                va="center_baseline",
                fontsize=6,
                color="white" if dark else "black",
                zorder=5,
            )
    add_legend(axes, [rings], [literal("bus " + ", ".join(str(grid.buses[row]) for row in marked))])
    axes.set(aspect="equal", adjustable="datalim")
    axes.set_axis_off()
    return cast(Axes, axes)
