"""The report's opening sentences, computed from the data."""

from collections.abc import Iterator

import polars as pl

from sweep.analysis.scaling import IN_STEP
from sweep.reports.study.facts import FAIR, Facts
from sweep.support.errors import listing
from sweep.support.wording import amount, counted, duration, percent, signed


def findings(facts: Facts) -> list[str]:
    parts = (_saving, _scaling, _laws, _methods, _metrics, _sizing, _centrality, _paper)
    return [line for part in parts for line in part(facts)] or ["No trial has a result yet."]


def _extent(facts: Facts, metric: str, named: bool = False) -> str:
    """The range of the cells' means, or the one cell's mean with its interval."""
    rows = sorted((facts.by_cell[c] for c in facts.cells_with(metric)), key=lambda row: row[metric])
    if len(rows) > 1:
        low, high = (
            percent(row[metric]) + (f" ({facts.study.labels[row['cell']]})" if named else "")
            for row in (rows[0], rows[-1])
        )
        return f"between {low} and {high}"
    mean, low, high = (rows[0][metric + end] for end in ("", "_low", "_high"))
    doubt = (
        "in a single trial" if low is None else f"95% interval {percent(low)} to {percent(high)}"
    )
    return f"{percent(mean)} ({doubt})"


def _saving(facts: Facts) -> Iterator[str]:
    if facts.cells_with("delta"):
        yield f"On average, the best placement cuts the cost by {_extent(facts, 'delta', True)}."
    elif facts.cells_with("saving"):
        yield "The cost is never positive, so savings cannot be given as shares of it."
    if facts.cells_with("delta_m"):
        yield (
            f"A bus chosen at random costs {_extent(facts, 'delta_m')} more than the best, "
            f"and the worst bus {_extent(facts, 'delta_w')} more."
        )


def _scaling(facts: Facts) -> Iterator[str]:
    fits = facts.scaling.filter(metric="delta").sort("slope")
    if len(fits):
        ends = fits[sorted({0, len(fits) - 1})].select("slope", "group").iter_rows()
        slopes = " to ".join(f"{signed(slope, 2)} ({name})" for slope, name in ends)
        poor = fits.filter("poor_fit")["group"]
        caution = f" A power law fits badly for {listing(poor, 4)}." if len(poor) else ""
        yield f"The saving goes as the number of buses to a power of {slopes}.{caution}"
    over, bounded = facts.over_bound
    if over:
        yield f"Theorem 8's bound is exceeded in {counted(over, 'row')}."
    elif bounded and len(fits):
        yield "No trial exceeds Theorem 8's bound."


def _laws(facts: Facts) -> Iterator[str]:
    """By family, where a battery that grows with the grid gives a law of its own."""
    if not any("grid.n" in keys for keys in facts.study.ties):
        return
    grows = pl.col("group").str.contains(f"={IN_STEP}grid.n", literal=True).alias("grows")
    fits = facts.scaling.filter(metric="delta").with_columns(grows).sort("grid", "grows", "slope")
    for (grid, growing), own in fits.group_by("grid", "grows", maintain_order=True):
        ends = own["slope"].gather([0, -1])
        slopes = " to ".join(dict.fromkeys(signed(slope, 2) for slope in ends))
        factors = " to ".join(dict.fromkeys(f"{10**slope:.2g}" for slope in ends))
        yield (
            f"On {grid}, with {'settings that grow with n' if growing else 'all else fixed'}, δ "
            "goes "
            f"as n to the power {slopes}: ten times the buses give {factors} times the share saved."
        )


def _metrics(facts: Facts) -> Iterator[str]:
    for name in facts.study.extras:
        if means := sorted(facts.by_cell[cell][name] for cell in facts.cells_with(name)):
            span = " to ".join(dict.fromkeys(amount(mean) for mean in (means[0], means[-1])))
            yield f"The mean {name} is {span}{', by cell' * (len(means) > 1)}."


def _methods(facts: Facts) -> Iterator[str]:
    exact = facts.summary.filter(method="exact").select("cell", exact=pl.col("seconds"))
    for method in (name for name in facts.methods if name != "exact"):
        own = facts.summary.filter(method=method).join(exact, on="cell", how="left")
        unsolved, answered, optimal, worst, slower = own.select(
            pl.col("unsolved").sum() / pl.col("trials").sum(),
            pl.col("optimal_count").sum(),
            (pl.col("optimal") * pl.col("optimal_count")).sum(),
            pl.col("delta_a").max(),
            (pl.col("seconds") / pl.col("exact")).median().round_sig_figs(2),
        ).row(0)
        parts = []
        if unsolved:
            parts.append(f"had no solution by its time limit in {percent(unsolved)} of its trials")
        if answered:
            among = f"the {counted(answered, 'trial')} that it answered"
            parts.append(f"found a best placement in {percent(optimal / answered)} of {among}")
        if worst:
            parts.append(f"loses {percent(worst)} on average in its worst cell")
        if slower and slower > 3 and not unsolved:
            parts.append(f"takes {slower:,.0f} times as long as exact in the median cell")
        if parts:
            yield f"{method} {', and '.join(parts)}."
    if facts.methods == ["exact"] and facts.cells_with("seconds"):
        slowest = max(facts.by_cell[cell]["seconds"] for cell in facts.cells_with("seconds"))
        where = " in the slowest cell" if len(facts.by_cell) > 1 else ""
        yield f"Solving a trial took {duration(slowest)} on average{where}."


def _sizing(facts: Facts) -> Iterator[str]:
    for key, noun, unit in (
        ("battery.energy", "an energy", "MWh"),
        ("battery.power", "a power", "MW"),
    ):
        sizes = [
            ("more than any tried" if found.size is None else f"{found.size:g} {unit}")
            + (f" ({found.group})" if found.group else "")
            for found in facts.sizing
            if found.key == key
        ]
        if sizes:
            yield (
                f"The unlimited battery is a fair model from {noun} of {listing(sizes, 4)}: "
                f"the least size tried that gives {FAIR:.0%} of its saving."
            )


def _centrality(facts: Facts) -> Iterator[str]:
    if not facts.has_per_bus:
        return
    *rhos, hits = (
        facts.centrality.select("degree_rho", "betweenness_rho", "degree_hit").mean().row(0)
    )
    named = zip(rhos, ("weighted degree", "betweenness"), strict=True)
    if known := [f"{rho:.2f} with {name}" for rho, name in named if rho is not None]:
        yield (
            f"Across a grid's buses, saving has a mean rank correlation of {' and '.join(known)}. "
            f"The bus of highest weighted degree is best in {percent(hits)} of the trials."
        )


def _paper(facts: Facts) -> Iterator[str]:
    if len(z := facts.paper["z"].drop_nulls()):
        yield (
            f"The paper publishes {counted(len(z), 'figure')} for these cells that vary by trial. "
            f"Of them, {(z.abs() <= 3).sum()} lie within three standard errors of ours."
        )
