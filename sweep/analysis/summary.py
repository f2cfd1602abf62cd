"""Means with 95% intervals, and how every trial ended."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from sweep.analysis.scan import Source, Study
from sweep.store.schema import Status
from sweep.support.errors import InputError, unknown
from sweep.support.statistics import half_width

_best_saving = pl.col("baseline_cost") - pl.col("best_cost")
#: What a summary averages. Each is null in a row for which it is not defined.
METRICS = {
    **{name: pl.col(name) for name in ("delta", "delta_a", "delta_m", "delta_w", "delta_bound")},
    "advantage": (pl.col("delta_m") - pl.col("delta_a")).clip(lower_bound=0),
    "optimal": pl.coalesce(
        pl.col("delta_a") <= 0, pl.col("cost") - pl.col("best_cost") <= 1e-8 * _best_saving
    ).cast(pl.Float64),
    "saving": pl.col("baseline_cost") - pl.col("cost"),
    "best_saving": _best_saving,
    **{name: pl.col(name) for name in ("saving_worst", "regret", "best_share")},
    **{
        name: pl.when(pl.col("status").is_in([Status.OK.value, Status.TIME_LIMIT.value])).then(name)
        for name in ("seconds", "build_seconds")
    },
}
_COUNTS = {
    "trials": pl.len(),
    **{status.value: (pl.col("status") == status.value).sum() for status in Status},
    "unsolved": ((pl.col("status") == Status.TIME_LIMIT.value) & pl.col("cost").is_null()).sum(),
}


def metrics_of(study: Study) -> dict[str, pl.Expr]:
    return METRICS | {name: pl.col(name) for name in study.extras}


def metric(study: Study, name: str) -> pl.Expr:
    if name not in (known := metrics_of(study)):
        raise unknown("metric", name, known)
    return known[name]


def compares_speed(study: Study) -> bool:
    """Whether a general solver runs beside another method.

    Heuristics are compared for their picks.
    """
    kinds = [settings.get("method") for settings in study.methods.values()]
    return len(kinds) > 1 and bool({"lp", "milp"} & set(kinds))


def fullest_rows(summary: pl.DataFrame) -> dict[str, dict[str, Any]]:
    """For what all methods share: each cell's row with most values, and that of exact if it can."""
    rank = 2 * pl.col("delta_count") + (pl.col("method") == "exact")
    rows = summary.filter(rank == rank.max().over("cell"))
    return {row["cell"]: row for row in rows.iter_rows(named=True)}


def summarize(
    folder: Source, by: str | Sequence[str] | None = None, quantiles: Sequence[float] = ()
) -> pl.DataFrame:
    """A row per cell and method, with counts by status, and means with their 95% intervals.

    Args:
        by: columns of `scan` to group by in place of the cell, such as "grid.n". Methods stay
            apart. Cells share their random numbers, which the intervals allow for.
        quantiles: such as (0.05, 0.95). Adds the columns delta_q5, delta_q95 and so on.
    """
    return summary_of(Study(folder), by, quantiles)


def summary_of(
    study: Study, by: str | Sequence[str] | None = None, quantiles: Sequence[float] = ()
) -> pl.DataFrame:
    if not all(0 <= share <= 1 for share in quantiles):
        raise InputError(f"quantiles is {quantiles}. Give shares from 0 to 1.")
    keys = list(dict.fromkeys([*([by] if isinstance(by, str) else by or ["cell"]), "method"]))
    rows = study.with_settings(study.rows())
    for key in set(keys) - set(known := rows.collect_schema().names()):
        raise unknown("column", key, known)
    if "cell" in keys and set(keys) <= {"cell", "method"}:
        table = estimate(
            study.pieces(),
            keys,
            metrics_of(study),
            _COUNTS | {"bus_total": pl.col("n_buses").sum(), "sized": pl.col("n_buses").count()},
        )
        table = study.named(table.sort("method"))
        table = table.insert_column(
            4,
            table.select(n_buses=pl.col("bus_total") / pl.col("sized")).to_series().fill_nan(None),
        )
        table = table.drop("bus_total", "sized")
    else:
        table = estimate([rows], keys, metrics_of(study), _COUNTS, paired=True).sort(
            keys, nulls_last=True
        )
    for name in ("delta", "delta_a", "delta_m", "delta_w", "seconds") if quantiles else ():
        columns = {f"{name}_q{100 * q:g}": METRICS[name].quantile(q, "linear") for q in quantiles}
        found = rows.group_by(keys).agg(**columns).collect(engine="streaming")
        table = table.join(found, on=keys, nulls_equal=True, maintain_order="left")
    return table


def estimate(
    pieces: Iterable[pl.LazyFrame],
    keys: list[str],
    metrics: Mapping[str, pl.Expr],
    counts: Mapping[str, pl.Expr],
    paired: bool = False,
) -> pl.DataFrame:
    """For each metric M: M (the mean), M_low, M_high, M_error (standard error) and M_count.

    Only sums are kept of each piece, so memory does not grow with the study. If `paired`, rows of
    one repetition are dependent and count as one cluster; all must then be in one piece.
    """
    totals = [_sums(piece, keys, metrics, counts, paired) for piece in pieces]
    table = pl.concat(totals).cast(dict.fromkeys(counts, pl.Int64)).group_by(keys).sum()
    columns: dict[str, Any] = {}
    for name in metrics:
        terms = ("s", "n", "ss", "sn", "nn", "units") if paired else ("s", "n", "ss", "s", "n", "n")
        s, n, ss, sn, nn, units = (table[f"{name}/{term}"].to_numpy() for term in terms)
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = s / n
            spread = np.maximum(ss - 2 * mean * sn + mean**2 * nn, 0)
            error = np.where(units > 1, np.sqrt(spread * units / (units - 1.0)) / n, np.nan)
            half = half_width(error, units)
        columns |= {name: mean, f"{name}_low": mean - half, f"{name}_high": mean + half}
        columns |= {f"{name}_error": error, f"{name}_count": n.astype(np.int64)}
    return table.select(*keys, *counts).hstack(pl.DataFrame(columns).fill_nan(None))


def _sums(
    piece: pl.LazyFrame,
    keys: list[str],
    metrics: Mapping[str, pl.Expr],
    counts: Mapping[str, pl.Expr],
    paired: bool,
) -> pl.DataFrame:
    """Sums over independent units, each of which has a sum s of n values."""
    own = {f"{name}/s": value.fill_null(0.0) for name, value in metrics.items()}
    own |= {f"{name}/n": value.is_not_null().cast(pl.Float64) for name, value in metrics.items()}
    tallies = dict(counts)
    if paired:
        units = piece.group_by(*keys, "repetition").agg(
            **{k: v.sum() for k, v in own.items()}, **counts
        )
        tallies = {name: pl.col(name).sum() for name in counts}
    else:
        units = piece.with_columns(**own)
    for name in metrics:
        s, n = pl.col(f"{name}/s"), pl.col(f"{name}/n")
        terms = {"s": s, "n": n, "ss": s * s} | (
            {"sn": s * n, "nn": n * n, "units": n > 0} if paired else {}
        )
        tallies |= {f"{name}/{term}": value.sum() for term, value in terms.items()}
    return units.group_by(keys).agg(**tallies).collect(engine="streaming")
