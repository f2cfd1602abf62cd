"""The report's findings, computed from the data. No number has more digits than it can bear."""

import math
from collections.abc import Iterator

import polars as pl

from sweep.analysis.scaling import IN_STEP
from sweep.reports.study import words
from sweep.reports.study.facts import FAIR, Facts, Row
from sweep.support.errors import listing
from sweep.support.wording import borne, counted, sentence, series_of

#: A setting with a smaller total index hardly matters.
_MATTERS = 0.05


def findings(facts: Facts) -> list[str]:
    parts = (_saving, _matters, _scaling, _laws, _methods, _metrics, _sizing, _centrality, _paper)
    return [line for part in parts for line in part(facts)] or ["No trial has a result yet."]


def _mean(row: Row, name: str, scale: float = 1, end: str = "") -> str:
    """A mean or a fitted value, or with `end` one end of its interval."""
    half = None if row[f"{name}_high"] is None else scale * (row[f"{name}_high"] - row[name])
    return borne(scale * row[name + end], half)


def _share(share: float, count: int) -> str:
    """Of `count` trials, in whole percent at the least.

    Never 100% for one that falls short of it.
    """
    half = 200 * math.sqrt(share * (1 - share) / count) if 0 < share < 1 else 1
    text = borne(100 * share, min(half, 1))
    return "over 99%" if text.startswith("100") and share < 1 - 1e-12 else f"{text}%"


def _ends(rows: list[Row], name: str) -> list[Row]:
    rows = sorted(rows, key=lambda row: row[name])
    return [rows[k] for k in sorted({0, len(rows) - 1})]


def _extent(facts: Facts, metric: str, named: bool = False, side: str = "") -> str:
    """The range of the cells' means, or the one cell's mean with its interval."""
    rows = _ends(list(facts.sides(metric)[side].values()), metric)
    scale, unit = (100, "%") if words.scale(metric) == 100 else (1, "")
    if len(rows) > 1:
        named = named and not facts.study.designs
        ends = (
            _mean(row, metric, scale) + unit + f" ({facts.labels[row['cell']]})" * named
            for row in rows
        )
        return " to ".join(dict.fromkeys(ends))
    if rows[0][f"{metric}_low"] is None:
        return f"{_mean(rows[0], metric, scale)}{unit} (in a single trial)"
    mean, low, high = (_mean(rows[0], metric, scale, end) + unit for end in ("", "_low", "_high"))
    return mean if low == high else f"{mean} (95% interval {low} to {high})"


def _saving(facts: Facts) -> Iterator[str]:
    if facts.cells_with("delta"):
        yield (
            "The share δ of the cost that the best placement saves is, on average, "
            f"{_extent(facts, 'delta', True)}."
        )
    elif facts.cells_with("saving"):
        yield "The cost is never positive, so savings cannot be given as shares of it."
    if facts.cells_with("delta_m"):
        yield (
            f"With the battery at a random bus, the cost is {_extent(facts, 'delta_m')} higher "
            f"than at the best, and at the worst bus {_extent(facts, 'delta_w')} higher."
        )


def _matters(facts: Facts) -> Iterator[str]:
    for of, table in facts.sensitivity.items():
        for (design,), own in table.group_by("design", maintain_order=True):
            if not own["points"][0]:
                continue
            rows = own.drop_nulls("total").sort("total", descending=True).to_dicts()
            held = facts.design_words(int(design))
            what = "the share of the cost saved" if of == "delta" else f"the {facts.outcome(of)}"
            opening = f"{held}: " * bool(held)
            named = [
                f"the {words.noun(row['setting'])[0]} ({_mean(row, 'total')})"
                for row in rows
                if row["total"] >= _MATTERS and row["total_low"] > 0
            ]
            idle = [words.noun(row["setting"])[0] for row in rows if row["total_high"] < _MATTERS]
            text = f"no setting is shown to matter to {what}."
            if named:
                text = f"{what} depends most on {series_of(named)}, by their total indices."
            if idle:
                text += f" It hardly depends on the {series_of(idle, 'or the')}."
            yield " ".join([sentence(opening + text), *own["caution"].drop_nulls()[:1]])


def _slopes(fits: pl.DataFrame, facts: Facts | None = None) -> str:
    """Their range. With `facts`, the ends are named."""
    ends = (
        _mean(row, "slope") + (f" ({facts.group_words[row['group']]})" if facts else "")
        for row in _ends(fits.to_dicts(), "slope")
    )
    return " to ".join(dict.fromkeys(ends))


def _scaling(facts: Facts) -> Iterator[str]:
    fits, money = (facts.scaling.filter(metric=name) for name in ("delta", "best_saving"))
    if len(fits):
        poor = fits["poor_fit"].sum()
        caution = f" A power law fits badly for {poor} of the {len(fits)}; see the table."
        yield (
            f"As a share of the cost, the saving goes as the number of buses to the power "
            f"{_slopes(fits, facts if len(fits) > 1 else None)}.{caution if poor else ''}"
        )
    if len(money):
        yield (
            f"In money, the saving goes as the number of buses to the power {_slopes(money)}. The "
            "two differ because the cost itself changes with the grid."
        )
    over, bounded = facts.over_bound
    if over:
        yield f"Theorem 8's bound is exceeded in {counted(over, 'row')}."
    elif bounded and len(fits):
        yield "No trial exceeds Theorem 8's bound."


def _laws(facts: Facts) -> Iterator[str]:
    """By family, where a battery that grows with the grid gives a law of its own."""
    if not any("grid.n" in keys for keys in facts.study.ties):
        return
    growing = [
        own.label for own in facts.along("grid.n") if f"{IN_STEP}grid.n" in own.settings.values()
    ]
    grows = pl.col("group").is_in(growing).alias("grows")
    fits = facts.scaling.filter(metric="delta").with_columns(grows).sort("grid", "grows")
    for (grid, in_step), own in fits.group_by("grid", "grows", maintain_order=True):
        held = "settings that grow with them" if in_step else "all else fixed"
        yield (
            f"On {words.name('grid', grid)}, the share of the cost saved goes as the number of "
            f"buses to the power {_slopes(own)}, with {held}."
        )


def _metrics(facts: Facts) -> Iterator[str]:
    for name in filter(facts.cells_with, facts.study.extras):
        extents = (
            _extent(facts, name, side=side) + f" under {side}" * bool(side)
            for side in facts.sides(name)
        )
        yield f"The mean {words.axis(name)} is {series_of(extents)}."


def _methods(facts: Facts) -> Iterator[str]:
    exact = facts.summary.filter(method="exact").select("cell", exact=pl.col("seconds"))
    for method in (name for name in facts.methods if name != "exact"):
        own = facts.summary.filter(method=method).join(exact, on="cell", how="left")
        unsolved, trials, answered, optimal, slower = own.select(
            *(pl.sum(name) for name in ("unsolved", "trials", "optimal_count")),
            (pl.col("optimal") * pl.col("optimal_count")).sum(),
            (pl.col("seconds") / pl.col("exact")).median().round_sig_figs(1),
        ).row(0)
        parts, independent = [], max(own["trials"])  # cells share their random numbers
        if unsolved:
            parts.append(
                f"had no solution by its time limit in {_share(unsolved / trials, independent)} "
                "of its trials"
            )
        if answered:
            among = f"the {counted(answered, 'trial')} that it answered"
            parts.append(
                f"found a best placement in {_share(optimal / answered, independent)} of {among}"
            )
        for worst in own.filter(pl.col("delta_a") > 0).top_k(1, by="delta_a").to_dicts():
            where = " in its worst cell" * (len(own) > 1)
            parts.append(f"raised the cost by {_mean(worst, 'delta_a', 100)}% on average{where}")
        if facts.timed and slower and slower > 3 and not unsolved:
            parts.append(f"took about {slower:,.0f} times as long as the exact method")
        if parts:
            name = words.name("method", method)
            yield f"{name if name == method else sentence(name)} {', and '.join(parts)}."


def _sizing(facts: Facts) -> Iterator[str]:
    for key in ("battery.energy", "battery.power"):
        sizes = [
            ("none" if own.size is None else f"{own.size:g} {words.noun(key)[1]}")
            + (f" ({own.group})" if own.group else "")
            for own in facts.sizing
            if own.key == key
        ]
        if sizes:
            yield (
                f"The least {words.noun(key)[0]} tried that gives {FAIR:.0%} of an unlimited "
                f"battery's saving is {listing(sizes, 4)}."
            )


def _centrality(facts: Facts) -> Iterator[str]:
    if not facts.has_per_bus:
        return
    trials = max(facts.centrality["trials"], default=1)
    *rhos, hits = (
        facts.centrality.select("degree_rho", "betweenness_rho", "degree_hit").mean().row(0)
    )
    named = zip(rhos, ("weighted degree", "betweenness"), strict=True)
    # A correlation lies between −1 and 1, which bounds the interval of its mean.
    if known := [f"{borne(r, trials**-0.5)} with {name}" for r, name in named if r is not None]:
        yield (
            f"Across a grid's buses, saving has a mean rank correlation of {' and '.join(known)}. "
            f"The bus of highest weighted degree is best in {_share(hits, trials)} of the trials."
        )


def _paper(facts: Facts) -> Iterator[str]:
    if len(z := facts.paper["z"].drop_nulls()):
        yield (
            f"The paper publishes {counted(len(z), 'figure')} for these cells that vary by trial. "
            f"Of them, {(z.abs() <= 3).sum()} lie within three standard errors of ours."
        )
