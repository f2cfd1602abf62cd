"""What `per_bus` stored: each bus's saving, and how it goes with the bus's place in the grid."""

import logging

import numpy as np
import polars as pl

from sweep.analysis.scan import Source, Study
from sweep.model.case import Case
from sweep.model.grid import Grid
from sweep.store.ledger import DONE

#: Rank correlations come from a cell's first trials, up to this many buses in all.
_SAMPLE = 500_000


def by_bus(folder: Source) -> pl.DataFrame:
    """A row per cell and bus: the mean saving, how often it is best, and its centralities.

    `saving` is in money and `delta` a share of the cost. `best_share` counts every bus that ties.
    In a random family, a bus is only a number that stands for another bus in each trial.
    """
    return _explained(by_bus_of(Study(folder)))


def centrality(folder: Source) -> pl.DataFrame:
    """A row per cell: how saving goes with weighted degree and with betweenness.

    `degree_rho` is Spearman's correlation across the buses of a trial, averaged over the trials.
    `degree_hit` is how often the first bus of highest degree is a best bus. Likewise betweenness.
    """
    return _explained(centrality_of(Study(folder)))


def _explained(table: pl.DataFrame) -> pl.DataFrame:
    if table.is_empty():
        logging.getLogger("sweep").warning(
            "The frame is empty, as no trial stored its buses' costs. Run with per_bus=true."
        )
    return table


def grid_of(study: Study, cell: str) -> Grid | None:
    """The cell's grid, if it is a file or a feeder."""
    key = study.flat[cell].get("grid.data")
    return Case.from_data(study.folder.get("data", key)).grid if key else None


def _once(study: Study) -> pl.Expr:
    """A filter for each trial once, although each of its methods has the lists."""
    counts = {key: track.count(DONE) for key, track in study.ledger.states.items()}
    fullest = dict(sorted(counts, key=counts.__getitem__))
    one = pl.col("method") == pl.col("cell").replace_strict(
        fullest, default=None, return_dtype=pl.String
    )
    return one & pl.col("bus_costs").is_not_null()


def _long(trials: pl.LazyFrame) -> pl.LazyFrame:
    lists = ["bus_costs", "bus_degree", "bus_betweenness", "bus_wins"]
    rows = trials.select(
        "cell", "repetition", "baseline_cost", *lists, position=pl.int_ranges("n_buses")
    )
    saving = pl.col("baseline_cost") - pl.col("bus_costs")
    return rows.explode(*lists, "position").select(
        "cell", "repetition", "position",
        saving=saving,
        delta=pl.when(pl.col("baseline_cost") > 0).then(saving / pl.col("baseline_cost")),
        best_share="bus_wins",
        degree="bus_degree",
        betweenness="bus_betweenness",
    )  # fmt: skip


def by_bus_of(study: Study) -> pl.DataFrame:
    names = ("saving", "delta", "best_share", "degree", "betweenness")
    sums = [pl.col(names).sum(), pl.col("delta").count().alias("defined"), pl.len().alias("trials")]
    once = _once(study)
    parts = [
        _long(piece.filter(once)).group_by("cell", "position").agg(sums).collect()
        for piece in study.pieces()
    ]
    table = pl.concat(parts).group_by("cell", "position").sum().sort("position")
    table = table.with_columns(
        pl.col(name) / pl.col("defined" if name == "delta" else "trials") for name in names
    )
    grids = {cell: grid_of(study, cell) for cell in table["cell"].unique()}
    labels = [
        str(grid.buses[k]) if (grid := grids[cell]) else str(k + 1)
        for cell, k in table.select("cell", "position").iter_rows()
    ]
    return study.named(
        table.select("cell", pl.Series("bus", labels, pl.String), *names, "trials").fill_nan(None),
    )


def sample(study: Study) -> pl.DataFrame:
    """A row per bus of each cell's first trials."""
    cells = sum(bool(flat.get("per_bus")) for flat in study.flat.values())
    first = pl.col("repetition") * pl.col("n_buses") < max(_SAMPLE // max(cells, 1), 1)
    once = _once(study)
    return pl.concat(_long(piece.filter(first, once)).collect() for piece in study.pieces())


def centrality_of(study: Study) -> pl.DataFrame:
    measures = {}
    for name in ("degree", "betweenness"):
        # Rounded, so that values which tie get one rank.
        ranked = (
            pl.col(column).clip(upper_bound=np.finfo(float).max).round_sig_figs(9)
            for column in (name, "saving")
        )
        measures[f"{name}_rho"] = pl.corr(*ranked, method="spearman").fill_nan(None)
        measures[f"{name}_hit"] = pl.col("best_share").get(pl.col(name).round_sig_figs(9).arg_max())
    trials = sample(study).group_by("cell", "repetition").agg(**measures)
    return study.named(trials.group_by("cell").agg(pl.col(measures).mean(), trials=pl.len()))
