"""The report's opening sentences, computed from the data."""

from collections.abc import Iterator

import polars as pl

from sweep.analysis.report.facts import FAIR, Facts
from sweep.model.errors import listing
from sweep.model.wording import counted, duration, percent


def findings(facts: Facts) -> list[str]:
    parts = (_saving, _scaling, _methods, _sizing, _centrality, _paper)
    return [sentence for part in parts for sentence in part(facts)] or [
        "No trial has a result yet."
    ]


def _extent(facts: Facts, metric: str) -> str:
    cells = sorted(facts.cells_with(metric), key=lambda cell: facts.by_cell[cell][metric])
    low, high = (facts.by_cell[cell] for cell in (cells[0], cells[-1]))
    if len(cells) > 1:
        where = [
            f" ({facts.study.labels[cell]})" if metric == "delta" else ""
            for cell in (cells[0], cells[-1])
        ]
        return f"between {percent(low[metric])}{where[0]} and {percent(high[metric])}{where[1]}"
    if low[f"{metric}_low"] is None:
        return f"{percent(low[metric])}, in a single trial,"
    return f"{percent(low[metric])} (95% interval {percent(low[f'{metric}_low'])} to {percent(low[f'{metric}_high'])})"


def _saving(facts: Facts) -> Iterator[str]:
    if facts.cells_with("delta"):
        yield f"The best placement saves {_extent(facts, 'delta')} of the cost on average."
    elif facts.cells_with("saving"):
        yield "The cost without a battery is never positive, so savings cannot be given as shares of it."
    if facts.cells_with("delta_m"):
        yield f"A bus chosen at random costs {_extent(facts, 'delta_m')} more than the best, and the worst bus {_extent(facts, 'delta_w')} more."


def _scaling(facts: Facts) -> Iterator[str]:
    fits = facts.scaling.filter(metric="delta").sort("slope")
    if len(fits):
        ends = [
            f"{row['slope']:.2f} ({row['group']})"
            for row in fits[sorted({0, len(fits) - 1})].iter_rows(named=True)
        ]
        poor = fits.filter("poor_fit")["group"]
        caution = f" A power law fits badly for {listing(poor, 4)}." if len(poor) else ""
        yield f"The saving goes with the number of buses to a power of {' to '.join(ends)}.{caution}"
    over, bounded = facts.over_bound
    if bounded and (len(fits) or over):
        yield f"{counted(over, 'row') + ' exceed' if over else 'No trial exceeds'} Theorem 8's bound."


def _methods(facts: Facts) -> Iterator[str]:
    exact = facts.summary.filter(method="exact").select("cell", exact=pl.col("seconds"))
    for method in (name for name in facts.methods if name != "exact"):
        own = facts.summary.filter(method=method)
        if unsolved := own["unsolved"].sum():
            yield f"{method} had no solution by its time limit in {percent(unsolved / own['trials'].sum())} of its trials."
        if not (answered := own["optimal_count"].sum()):
            continue
        sentence = f"{method} found a best placement in {percent((own['optimal'] * own['optimal_count']).sum() / answered)} of the {counted(int(answered), 'trial')} that it answered"
        if (worst := own.select(pl.col("delta_a").max()).item()) and worst > 0:
            sentence += f", and its mean loss δ_a is at most {percent(worst)} in any cell"
        ratio = (
            own.join(exact, on="cell").select((pl.col("seconds") / pl.col("exact")).median()).item()
        )
        if ratio and ratio > 3 and not unsolved:
            sentence += (
                f". In the median cell it takes {float(f'{ratio:.2g}'):,.0f} times as long as exact"
            )
        yield sentence + "."
    if facts.methods == ["exact"] and facts.cells_with("seconds"):
        slowest = max(facts.by_cell[cell]["seconds"] for cell in facts.cells_with("seconds"))
        yield f"Solving a trial took {'at most ' * (len(facts.by_cell) > 1)}{duration(slowest)} on average."


def _sizing(facts: Facts) -> Iterator[str]:
    for key, unit in (("battery.energy", "MWh"), ("battery.power", "MW")):
        sizes = [
            (f"{s.size:g} {unit}" if s.size is not None else "beyond the sizes tried")
            + (f" ({s.group})" if s.group else "")
            for s in facts.sizing
            if s.key == key
        ]
        if sizes:
            yield (
                f"The unlimited battery is a fair model from {'an energy' if unit == 'MWh' else 'a power'} of {listing(sizes, 4)}: "
                f"the least size tried that gives {FAIR:.0%} of its saving."
            )


def _centrality(facts: Facts) -> Iterator[str]:
    if facts.has_per_bus and len(facts.centrality):
        means = facts.centrality.select(
            pl.col("degree_rho", "betweenness_rho", "degree_hit").mean()
        ).row(0, named=True)
        known = [
            f"{means[f'{name}_rho']:.2f} with {words}"
            for name, words in (("degree", "weighted degree"), ("betweenness", "betweenness"))
            if means[f"{name}_rho"] is not None
        ]
        if known:
            yield (
                f"Across a grid's buses, saving has a mean rank correlation of {' and '.join(known)}. "
                f"The bus of highest weighted degree is best in {percent(means['degree_hit'])} of the trials."
            )


def _paper(facts: Facts) -> Iterator[str]:
    if len(z := facts.paper["z"].drop_nulls()):
        yield f"Of {counted(len(z), 'figure')} that the paper publishes for these cells and that vary by trial, {(z.abs() <= 3).sum()} lie within three standard errors of ours."
