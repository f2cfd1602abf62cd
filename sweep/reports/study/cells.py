"""Figures with a row per cell: distributions, and the methods side by side."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from sweep.reports.drawing import MOST_SERIES, literal, log_scale, look, new_axes
from sweep.reports.study.facts import Facts
from sweep.reports.study.plots import AXIS, Plot, dot_plot, series
from sweep.support.arrays import Floats

_ROWS, _SAMPLE = 24, 100_000


def _chosen(facts: Facts, metric: str) -> tuple[list[str], str]:
    """As many cells as one figure has room for, and words on that."""
    cells = facts.cells_with(metric)
    if len(cells) <= _ROWS:
        return cells, ""
    flat = facts.study.flat
    middle = [cell for cell in cells if flat[cell].get("grid.n") in (None, _middle_size(facts))]
    chosen = (
        middle
        if 1 < len(middle) <= _ROWS
        else [cells[k] for k in np.linspace(0, len(cells) - 1, _ROWS).astype(int)]
    )
    return chosen, f" It shows {len(chosen)} of the {len(cells):,} cells."


def _middle_size(facts: Facts) -> int | None:
    sizes = sorted({flat["grid.n"] for flat in facts.study.flat.values() if "grid.n" in flat})
    return sizes[len(sizes) // 2] if sizes else None


def _deltas(facts: Facts, cells: list[str]) -> dict[str, Floats]:
    method = {cell: facts.by_cell[cell]["method"] for cell in cells}
    own = pl.col("method") == pl.col("cell").replace_strict(method, default=None)
    rows = facts.study.rows().filter(own, pl.col("delta").is_not_null())
    if max(facts.by_cell[cell]["delta_count"] for cell in cells) > _SAMPLE:
        rows = rows.filter(pl.col("repetition") < _SAMPLE)
    found = rows.group_by("cell").agg("delta").collect(engine="streaming")
    return {cell: 100 * np.array(values) for cell, values in found.iter_rows()}


def distributions(facts: Facts) -> Iterator[Plot]:
    cells, words = _chosen(facts, "delta")
    if not (cells := [cell for cell in cells if facts.by_cell[cell]["delta_count"] > 4]):
        return
    deltas = _deltas(facts, cells)
    if not (cells := [cell for cell in cells if cell in deltas]):
        return
    if any(facts.by_cell[cell]["delta_count"] > _SAMPLE for cell in cells):
        words += f" It uses the first {_SAMPLE:,} repetitions."
    colour, values = look(0)["color"], [deltas[cell] for cell in cells]
    if len(cells) == 1:
        axes = new_axes(facts.study.labels[cells[0]])
        axes.hist(values[0].round(9), bins=int(np.clip(len(values[0]) ** 0.5, 5, 60)), color=colour)
        axes.set(xlabel=AXIS["delta"], ylabel="number of trials")
        yield Plot("Distributions", "distribution", f"The saving, trial by trial.{words}", axes)
        return
    low, first, median, third, high = np.array(
        [np.percentile(own, [5, 25, 50, 75, 95]) for own in values]
    ).T
    axes = dot_plot(
        [facts.study.labels[cell] for cell in cells], {"": np.array([median, low, high])}, "delta"
    )
    axes.hlines(range(len(cells)), first, third, color=colour, linewidth=6, alpha=0.35)
    if low.min() > 0 and high.max() > 50 * low.min():
        log_scale(axes, "x")
    caption = (
        "The saving, trial by trial: the median, the middle half, and the 5th to the 95th "
        f"percentile.{words}"
    )
    yield Plot("Distributions", "distribution", caption, axes)


def methods(facts: Facts) -> Iterator[Plot]:
    if len(facts.methods) < 2 or len(facts.scaling):
        return
    cells, words = _chosen(facts, "saving")
    for metric, title in (
        ("delta_a", "The mean loss of each method's pick"),
        ("seconds", "Each method's solving time"),
    ):
        rows = {
            name: [facts.by_method.get((cell, name)) for cell in cells]
            for name in facts.methods[:MOST_SERIES]
        }
        dots = {literal(name, 34): series("", [], own, metric).y for name, own in rows.items()}
        if dots := {name: y for name, y in dots.items() if (y[0] > 0).any()}:
            exact = " Methods that never lose are left out." * (
                metric == "delta_a" and len(dots) < len(rows)
            )
            axes = dot_plot([facts.study.labels[cell] for cell in cells], dots, metric)
            yield Plot(
                "Methods",
                f"{metric}_by_method",
                f"{title}, with 95% intervals.{exact}{words}",
                axes,
            )
