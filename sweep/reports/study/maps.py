"""Figures of what `per_bus=true` stored: a map, the best buses, and saving against centrality.

A cell is one combination of a study's settings, and a trial is one random repetition of a cell. A
bus's δ (`delta`) is the saving of a battery there, as a share of the cost without a battery.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from sweep.analysis.buses import buses_of_first_trials, has_fixed_grid, stored_grid
from sweep.model.grid import Grid
from sweep.reports.drawing import GREY, escape_label, new_axes
from sweep.reports.grid_map import MAX_DRAWN_BUSES, draw_grid
from sweep.reports.study.charts import Plot
from sweep.reports.study.facts import Facts
from sweep.sampling.sampler import Sampler
from sweep.sampling.targets import targets_in
from sweep.store.schema import VERSIONS_WITH_SAME_DRAWS

_MAX_DOTS = 4000
_MAX_BARS = 12
#: Savings in percent that differ by less than this, relatively or absolutely, count as equal.
_TIE = 1e-7
_CENTRALITY_LABELS = {
    "degree": "weighted degree (MW)",
    "betweenness": "betweenness (share of shortest paths)",
}


def per_bus(facts: Facts) -> Iterator[Plot]:
    """Yield the figures of each cell that stored its buses' savings."""
    if not facts.has_per_bus:
        return
    cell_order = pl.col("cell").cast(pl.Enum(list(facts.study.flat_settings)))
    sample = buses_of_first_trials(facts.study).sort(cell_order, "repetition", "bus_index")
    for _, buses in sample.group_by("cell", maintain_order=True):
        cell, repetition = buses["cell"][0], buses["repetition"][0]
        title, first_trial = facts.labels[cell], buses.filter(repetition=repetition)
        grid = None
        if len(first_trial) <= MAX_DRAWN_BUSES:
            grid = _grid_of_trial(facts, cell, repetition)
        if grid and has_fixed_grid(facts.study, cell):
            means = facts.by_bus.filter(cell=cell)
            yield from _saving_map(grid, means["delta"], "Each bus's mean saving", title)
            yield _best_buses(means, title)
        elif grid:  # the grid changes between trials, so a mean by bus would say nothing
            subject = f"Each bus's saving in repetition {repetition}"
            yield from _saving_map(grid, first_trial["delta"], subject, title)
        yield from _saving_against_centrality(buses, title)


def _grid_of_trial(facts: Facts, cell: str, repetition: int) -> Grid | None:
    """Return one trial's grid.

    A generated grid is not stored, so it is generated again. The grid is None if that would run a
    user's code, or if the cell has a results version under which the draws may differ.
    """
    study = facts.study
    if grid := stored_grid(study, cell):
        return grid
    record = study.cells[cell]
    if targets_in(record["settings"]) or record["results_version"] not in VERSIONS_WITH_SAME_DRAWS:
        return None
    key = study.flat_settings[cell].get("scheme.data")
    data = {key: study.folder.get("data", key)} if key else {}
    stack = Sampler(record["settings"], data).draw(np.array([repetition]))
    return Grid(stack.ends[0, : stack.n_lines[0]] + 1, buses=stack.buses)


def _saving_map(grid: Grid, deltas: pl.Series, subject: str, title: str) -> Iterator[Plot]:
    """Yield a map of each bus's δ, unless all are null. A ring marks the first of the best."""
    if deltas.count():
        values = 100 * deltas.to_numpy()
        best = np.flatnonzero(np.isclose(values, np.nanmax(values), rtol=_TIE, atol=_TIE))
        marked, remark = [int(best[0])], "with a ring around the best"
        if 1 < len(best) == deltas.count():
            marked, remark = [], "in which all buses tie"
        elif len(best) > 1:
            remark = f"with a ring around the first of {len(best):,} buses that tie for the best"
        axes = draw_grid(grid, values, "saving (% of the cost)", marked, title)
        yield Plot("Buses", "grid", f"{subject}, {remark}: {title}.", axes)


def _best_buses(means: pl.DataFrame, title: str) -> Plot:
    """Draw bars of how often each bus is best, from one cell's rows of `by_bus`."""
    leaders = (
        means.filter(pl.col("best_share") > 0)
        .sort("best_share", descending=True, maintain_order=True)
        .head(_MAX_BARS)
    )
    n_bars = len(leaders)
    axes = new_axes(title, 1.4 + 0.2 * n_bars)
    axes.barh(range(n_bars), 100 * leaders["best_share"].to_numpy(), color=GREY)
    axes.set_yticks(range(n_bars), [escape_label(bus[:30]) for bus in leaders["bus"]])
    axes.set(
        xlabel="best, alone or tied (% of the trials)", ylabel="bus", ylim=(n_bars - 0.5, -0.5)
    )
    return Plot("Buses", "best_bus", f"The buses that are best most often: {title}.", axes)


def _saving_against_centrality(buses: pl.DataFrame, title: str) -> Iterator[Plot]:
    """Yield a scatter plot for each centrality that is finite and differs between buses."""
    dots = buses.drop_nulls("delta")
    dots = dots.sample(min(len(dots), _MAX_DOTS), seed=0)
    for column, label in _CENTRALITY_LABELS.items():
        if dots[column].is_finite().all() and dots[column].round(9).n_unique() > 1:
            axes = new_axes(title)
            axes.scatter(
                dots[column], 100 * dots["delta"], s=7, alpha=0.25, color=GREY, linewidths=0
            )
            axes.set(xlabel=label, ylabel="saving at the bus (% of the cost)")
            caption = f"A dot for each of {len(dots):,} buses in various trials: {title}."
            yield Plot("Buses", f"saving_by_{column}", caption, axes)
