"""The two kinds of plot that most figures are: means along an axis, and means by cell."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from sweep.reports.drawing import add_legend, literal, log_scale, look, new_axes
from sweep.reports.study.facts import Row
from sweep.support.arrays import Floats

AXIS = {
    "delta": r"saving $\delta$ (% of the cost)",
    "delta_a": r"loss $\delta_a$ of the pick (% of the best cost)",
    "delta_m": r"loss $\delta_m$ at a random bus (% of the best cost)",
    "delta_w": r"loss $\delta_w$ at the worst bus (% of the best cost)",
    "loss": "loss against the best bus (% of the best cost)",
    "seconds": "solving time per trial (s)",
    "size": "mean chosen size",
}
_SHARES = ("delta", "delta_a", "delta_m", "delta_w", "delta_bound")


class Plot(NamedTuple):
    section: str
    name: str
    caption: str
    axes: Axes


class Series(NamedTuple):
    #: Safe for matplotlib.
    label: str
    x: Floats
    #: (3, points): mean, low and high, with NaN where there is none.
    y: Floats


def series(label: str, x: Sequence[float], rows: Sequence[Row | None], metric: str) -> Series:
    y = [[row and row[metric + end] for row in rows] for end in ("", "_low", "_high")]
    return Series(label, np.array(x, float), np.array(y, float) * (100 if metric in _SHARES else 1))


def line_plot(
    title: str, lines: Sequence[Series], x_label: str, metric: str, log: str = ""
) -> tuple[Axes, list[Any], list[str]]:
    """Returns the legend's entries too, so that a caller can add to them."""
    axes, handles = new_axes(title), []
    for k, (_, x, y) in enumerate(lines):
        y = np.where(y > 0, y, np.nan) if "y" in log else y
        handles += axes.plot(
            x,
            y[0],
            **look(k),
            markerfacecolor="none" if k % 2 else look(k)["color"],
            markersize=4 + k % 2 * 2,
        )
        axes.fill_between(x, y[1], y[2], color=look(k)["color"], alpha=0.2, linewidth=0)
    words = AXIS.get(metric, literal(metric))
    axes.set(xlabel=x_label, ylabel=words.replace(" (%", "\n(%") if len(words) > 40 else words)
    for which in log:
        log_scale(axes, which)
    return axes, handles, [line.label for line in lines]


def dot_plot(
    names: Sequence[str], dots: Mapping[str, Floats], metric: str, title: str = ""
) -> Axes:
    """A row per name, and in it a dot with its interval for each series."""
    words = [name.split(" ") for name in names]
    common = [word for word in words[0] if len(names) > 1 and all(word in own for own in words)]
    title = title or " ".join(common)
    labels = [literal(" ".join(w for w in own if w not in common), 28) for own in words]
    pitch = max(0.06 * len(dots) + 0.12, 0.15 * max(label.count("\n") + 1 for label in labels))
    axes, handles = new_axes(title, 1.1 + pitch * len(names)), []
    for k, (mean, low, high) in enumerate(dots.values()):
        y = np.arange(len(names)) + 0.6 * ((k + 0.5) / len(dots) - 0.5)
        axes.hlines(
            y,
            np.where(low > 0, low, mean) if metric == "seconds" else low,
            high,
            color=look(k)["color"],
        )
        handles += axes.plot(mean, y, linestyle="", **look(k))
    axes.set_yticks(range(len(names)), labels, fontsize=8)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel=AXIS[metric].replace(" (%", "\n(%"))
    if metric == "seconds":
        log_scale(axes, "x")
    if len(dots) > 1 or next(iter(dots)):
        add_legend(axes, handles, list(dots))
    return axes
