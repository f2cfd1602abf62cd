"""Figures of chosen sizes: how the best size and the best bus move with the cost of capital."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import polars as pl

from sweep.reports.study import words
from sweep.reports.study.facts import Facts
from sweep.reports.study.panels import BANDS
from sweep.reports.study.plots import Plot, Series, is_wide, line_plot, means

_KEYS = ("battery.energy_cost", "battery.power_cost")
_SHOWN_BUSES = 5


def against_capital(facts: Facts) -> Iterator[Plot]:
    for key in _KEYS if "power" in facts.study.extras else ():
        for cells, settings, telling in facts.along(key):
            title, noun = facts.phrase(settings, telling), words.noun(key)[0]
            costs = np.array([facts.study.flat[cell][key] for cell in cells], float)
            log, rows = "x" * is_wide(costs), [facts.by_cell.get(cell) for cell in cells]
            lines = [
                Series(words.axis(name), facts.palette("size", name), costs, means(rows, name))
                for name in ("energy", "power")
            ]
            axes = line_plot(title, lines, words.axis(key), "mean size (MWh or MW)", log)
            caption = f"The mean chosen size against the {noun}: {title}. {BANDS}"
            yield Plot("Capital", "size_by_capital", caption, axes)
            if settings.get("grid.n") is None:  # random grids share no buses
                lines = [
                    Series(name, facts.palette("bus", name), costs, np.array([shares] * 3))
                    for name, shares in _winners(facts, cells).items()
                ]
                axes = line_plot(title, lines, words.axis(key), "best in (% of the trials)", log)
                caption = f"The buses that are best most often, against the {noun}: {title}."
                yield Plot("Capital", "bus_by_capital", caption, axes)


def _winners(facts: Facts, cells: list[str]) -> dict[str, list[float]]:
    """In percent, by cell. Of buses that tie, the first counts."""
    best = pl.when(pl.col("delta") > 0).then("bus " + pl.col("best_bus"))
    counts = (
        facts.study.rows()
        .filter(pl.col("cell").is_in(cells), pl.col("delta").is_not_null())
        .unique(["cell", "repetition"])
        .group_by("cell", best.otherwise(pl.lit("no battery pays")).alias("best"))
        .len()
        .sort("best")
        .collect(engine="streaming")
    )
    table, totals = dict[str, list[float]](), Counter[str]()
    for cell, _, count in counts.iter_rows():
        totals[cell] += count
    for cell, name, count in counts.iter_rows():
        table.setdefault(name, [0.0] * len(cells))[cells.index(cell)] = 100 * count / totals[cell]
    names = sorted(table, key=lambda name: -np.sum(table[name]))[: _SHOWN_BUSES + 1]
    return {name: table[name] for name in names}
