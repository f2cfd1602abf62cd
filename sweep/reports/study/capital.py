"""Figures of chosen sizes: how the best size and the best bus move with the cost of capital."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import polars as pl

from sweep.analysis.scaling import along
from sweep.reports.drawing import add_legend, literal, log_scale, look, new_axes
from sweep.reports.study.facts import Facts
from sweep.reports.study.plots import Plot, line_plot, series

_KEYS = {"battery.energy_cost": "capital per kWh", "battery.power_cost": "capital per kW"}
_SHOWN_BUSES = 5


def against_capital(facts: Facts) -> Iterator[Plot]:
    for key, label in _KEYS.items() if "power" in facts.study.extras else ():
        for title, cells in along(facts.study, key):
            costs = [facts.study.flat[cell][key] for cell in cells]
            log = "x" * (0 < 16 * min(costs) <= max(costs))
            rows = [facts.by_cell.get(cell) for cell in cells]
            lines = [
                series(words, costs, rows, name)
                for name, words in (("energy", "energy (MWh)"), ("power", "power (MW)"))
            ]
            axes, handles, labels = line_plot(title, lines, label, "size", log)
            add_legend(axes, handles, labels)
            caption = f"The mean chosen size against {label}: {title}. Bands are 95% intervals."
            yield Plot("Capital", "size_by_capital", caption, axes)
            if facts.study.flat[cells[0]].get("grid.n") is None:  # random grids share no buses
                axes = new_axes(title)
                shares = _winners(facts, cells)
                handles = [axes.plot(costs, y, **look(k))[0] for k, y in enumerate(shares.values())]
                axes.set(xlabel=label, ylabel="best in (% of the trials)")
                for which in log:
                    log_scale(axes, which)
                add_legend(axes, handles, [literal(name, 24) for name in shares])
                caption = f"The buses that are best most often, against {label}: {title}."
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
