"""The report's findings: sentences that are computed from the data.

Each topic is a function that yields no sentence if the study has nothing to say on it. Numbers are
rounded to the digits that their intervals support.

A cell is one combination of settings, and a trial is one random repetition of a cell. `delta` (δ)
is the best saving as a share of the cost without a battery. `delta_a`, `delta_m` and `delta_w` are
the shares by which the cost exceeds the best cost at a method's bus, at a random bus and at the
worst bus. A slope is the exponent of a power law in the number of buses. Theorem 8 is the upper
bound on δ in the paper by Sun, Wei and Yi.
"""

import math
from collections.abc import Iterator

import polars as pl

from sweep.analysis.scaling import IN_STEP
from sweep.analysis.sensitivity import NEGLIGIBLE_INDEX
from sweep.reports.study import words
from sweep.reports.study.facts import SUFFICIENT_SHARE, Facts, Row
from sweep.support.errors import listing
from sweep.support.wording import capitalised, counted, join_words, margin_of, round_to_interval

#: A finding names at most this many cells.
_MAX_NAMED_CELLS = 4


def findings(facts: Facts) -> list[str]:
    """Return the findings, in the order in which the page shows them."""
    topics = (
        _on_saving,
        _on_sensitivity,
        _on_scaling,
        _on_scaling_by_family,
        _on_methods,
        _on_extra_metrics,
        _on_battery_size,
        _on_centrality,
        _on_paper,
    )
    return [line for topic in topics for line in topic(facts)] or ["No trial has a result yet."]


def _on_saving(facts: Facts) -> Iterator[str]:
    if facts.cells_with("delta"):
        yield (
            "The share δ of the cost that the best placement saves is, on average, "
            f"{_format_means(facts, 'delta', name_cells=True)}."
        )
    elif facts.cells_with("saving"):
        yield "The cost is never positive, so savings cannot be given as shares of it."
    if facts.cells_with("delta_m"):
        yield (
            f"With the battery at a random bus, the cost is {_format_means(facts, 'delta_m')} "
            f"higher than at the best, and at the worst bus {_format_means(facts, 'delta_w')} "
            "higher."
        )
    cells = facts.cells_with("delta_w")
    if tied := [facts.labels[cell] for cell in cells if facts.by_cell[cell]["delta_w"] == 0]:
        yield (
            "All buses tie in every trial, so any bus that a method chooses is a best one, for: "
            f"{_list_cells(tied)}."
        )


def _on_sensitivity(facts: Facts) -> Iterator[str]:
    for metric, table in facts.sensitivity.items():
        for (index,), design_table in table.group_by("design", maintain_order=True):
            if not design_table["points"][0]:
                continue
            rows = design_table.drop_nulls("total").sort("total", descending=True).to_dicts()
            important = [
                f"the {words.noun(row['setting'])} ({_format_estimate(row, 'total')})"
                for row in rows
                if row["total"] >= NEGLIGIBLE_INDEX and row["total_low"] > 0
            ]
            negligible = [
                words.noun(row["setting"]) for row in rows if row["total_high"] < NEGLIGIBLE_INDEX
            ]
            if metric == "delta":
                outcome = "the share of the cost saved"
            else:
                outcome = f"the {facts.outcome_name(metric)}"
            if important:
                text = f"{outcome} depends most on {join_words(important)}, by their total indices."
            else:
                text = f"no setting is shown to matter to {outcome}."
            if negligible:
                text += f" It hardly depends on the {join_words(negligible, 'or the')}."
            if label := facts.design_label(int(index)):
                text = f"{label}: {text}"
            if caution := design_table["caution"].drop_nulls().first():
                text += f" {caution!s}"
            yield capitalised(text)


def _on_scaling(facts: Facts) -> Iterator[str]:
    share_fits = facts.scaling.filter(metric="delta")
    money_fits = facts.scaling.filter(metric="best_saving")
    if len(share_fits):
        slopes = _format_slopes(share_fits, facts.group_labels if len(share_fits) > 1 else None)
        text = (
            f"As a share of the cost, the saving goes as the number of buses to the power {slopes}."
        )
        if n_poor := share_fits["poor_fit"].sum():
            text += f" A power law fits badly for {n_poor} of the {len(share_fits)}; see the table."
        yield text
    if len(money_fits):
        yield (
            "In money, the saving goes as the number of buses to the power "
            f"{_format_slopes(money_fits)}. The two differ because the cost itself changes with "
            "the grid."
        )
    if facts.bound_check.exceeded:
        yield f"Theorem 8's bound is exceeded in {counted(facts.bound_check.exceeded, 'row')}."
    elif facts.bound_check.checked and len(share_fits):
        yield "No trial exceeds Theorem 8's bound."


def _on_scaling_by_family(facts: Facts) -> Iterator[str]:
    """Give slopes by kind of grid if a setting, such as the battery's size, grows with the grid.

    Such cells follow a different power law from those in which everything else is fixed.
    """
    if not any("grid.n" in tied_keys for tied_keys in facts.study.tied_settings):
        return
    growing_groups = [
        group.label
        for group in facts.groups_along("grid.n")
        if f"{IN_STEP}grid.n" in group.settings.values()
    ]
    fits = facts.scaling.filter(metric="delta")
    fits = fits.with_columns(grows=pl.col("group").is_in(growing_groups)).sort("grid", "grows")
    for (grid, grows), family_fits in fits.group_by("grid", "grows", maintain_order=True):
        condition = "settings that grow with them" if grows else "all else fixed"
        yield (
            f"On {words.name('grid', grid)}, the share of the cost saved goes as the number of "
            f"buses to the power {_format_slopes(family_fits)}, with {condition}."
        )


def _on_methods(facts: Facts) -> Iterator[str]:
    exact_times = facts.summary.filter(method="exact").select("cell", exact_seconds="seconds")
    for method in facts.methods:
        if method == "exact":
            continue
        rows = facts.summary.filter(method=method).join(exact_times, on="cell", how="left")
        if clauses := _method_clauses(rows, facts.shows_times):
            name = words.name("method", method)
            if name != method:  # a user's own name for a method keeps its spelling
                name = capitalised(name)
            yield f"{name} {', and '.join(clauses)}."
        if facts.study.methods.get(method, {}).get("method") == "price_taker":
            yield from _on_tied_price_taker(facts, method, rows["cell"].to_list())


def _on_tied_price_taker(facts: Facts, method: str, cells: list[str]) -> Iterator[str]:
    if tied := [facts.labels[cell] for cell in cells if facts.has_uniform_nodal_price(cell)]:
        yield (
            f"Where all buses have the same price, {words.name('method', method)} scores them all "
            "alike and takes the first. Its results then only reflect how the buses are numbered. "
            f"That is so for: {_list_cells(tied)}."
        )


def _method_clauses(rows: pl.DataFrame, shows_times: bool) -> list[str]:
    """Return what there is to say of one method, given its summary rows with `exact_seconds`."""
    n_unsolved, n_trials, n_answered, n_optimal, slowdown = rows.select(
        pl.sum("unsolved"),
        pl.sum("trials"),
        pl.sum("optimal_count"),
        (pl.col("optimal") * pl.col("optimal_count")).sum(),
        (pl.col("seconds") / pl.col("exact_seconds")).median().round_sig_figs(1),
    ).row(0)
    # Cells share their random numbers, so only the trials of one cell count as independent.
    n_independent = max(rows["trials"])
    clauses = []
    if n_unsolved:
        share = _format_share(n_unsolved / n_trials, n_independent)
        clauses.append(f"had no solution by its time limit in {share} of its trials")
    if n_answered:
        share = _format_share(n_optimal / n_answered, n_independent)
        answered = counted(n_answered, "trial")
        by_cell = rows["optimal"].drop_nulls().sort()
        lowest, highest = (_format_share(by_cell[end], n_independent) for end in (0, -1))
        span = f" ({lowest} to {highest}, by cell)" if lowest != highest else ""
        clauses.append(
            f"found a best placement in {share} of the {answered} that it answered{span}"
        )
    rows_with_loss = rows.filter(pl.col("delta_a") > 0)
    if len(rows_with_loss):
        worst = rows_with_loss.top_k(1, by="delta_a").row(0, named=True)
        loss = _format_estimate(worst, "delta_a", 100)
        where = " in its worst cell" if len(rows) > 1 else ""
        clauses.append(f"raised the cost by {loss}% on average{where}")
    if shows_times and slowdown and slowdown > 3 and not n_unsolved:
        clauses.append(f"took about {slowdown:,.0f} times as long as the exact method")
    return clauses


def _on_extra_metrics(facts: Facts) -> Iterator[str]:
    for metric in filter(facts.cells_with, facts.study.extras):
        texts = []
        for method_name in facts.rows_by_method_name(metric):
            means = _format_means(facts, metric, method_name=method_name)
            texts.append(f"{means} under {method_name}" if method_name else means)
        yield f"The mean {words.axis_label(metric)} is {join_words(texts)}."


def _on_battery_size(facts: Facts) -> Iterator[str]:
    for key in ("battery.energy", "battery.power"):
        texts = []
        for entry in facts.sufficient_sizes:
            if entry.key == key:
                size = "none" if entry.size is None else f"{entry.size:g} {words.unit(key)}"
                texts.append(f"{size} ({entry.group_label})" if entry.group_label else size)
        if texts:
            yield (
                f"The least {words.noun(key)} tried that gives {SUFFICIENT_SHARE:.0%} of an "
                f"unlimited battery's saving is {listing(texts, 4)}."
            )


def _on_centrality(facts: Facts) -> Iterator[str]:
    if not facts.has_per_bus:
        return
    tied = [facts.labels[cell] for cell in facts.centrality.filter(all_tie=1)["cell"]]
    if tied:
        cells = _list_cells(tied)
        yield f"All buses tie in every trial, so centrality cannot matter, for: {cells}."
    rows = facts.centrality.filter(pl.col("all_tie") < 1).to_dicts()
    if len(rows) > _MAX_NAMED_CELLS:
        yield (
            f"Buses differ in {len(rows):,} cells. These two span the range of how often the bus "
            "of highest weighted degree is best, and the table on centrality has the others."
        )
        rows = _extreme_rows(rows, "degree_hit")
    for row in rows:
        yield f"{capitalised(facts.labels[row['cell']])}: {_centrality_in_cell(row)}"


def _centrality_in_cell(row: Row) -> str:
    """Describe one row of `sweep.centrality`."""
    n_trials = row["trials"]
    hits = _format_share(row["degree_hit"], n_trials)
    text = (
        f"the bus of highest weighted degree is best in {hits} "
        f"of the trials, and a random bus in {_format_share(row['random_hit'], n_trials)}."
    )
    if row["all_tie"]:
        text += f" All buses tie in {_format_share(row['all_tie'], n_trials)}."
    # A correlation lies between −1 and 1, so the standard error of its mean is at most 1/√trials.
    correlations = [
        f"{round_to_interval(rho, n_trials**-0.5)} with {name}"
        for column, name in (("degree_rho", "weighted degree"), ("betweenness_rho", "betweenness"))
        if (rho := row[column]) is not None
    ]
    if correlations:
        text += f" A bus's saving has a mean rank correlation of {' and '.join(correlations)}."
    return text


def _list_cells(labels: list[str]) -> str:
    """List the first few cells' labels, and count the others."""
    others = len(labels) - _MAX_NAMED_CELLS
    shown = labels[:_MAX_NAMED_CELLS] + ([f"and {others:,} more"] if others > 0 else [])
    return "; ".join(shown)


def _on_paper(facts: Facts) -> Iterator[str]:
    z_scores = facts.paper["z"].drop_nulls()
    if len(z_scores):
        yield (
            f"The paper publishes {counted(len(z_scores), 'figure')} for these cells that vary by "
            f"trial. Of them, {(z_scores.abs() <= 3).sum()} lie within three standard errors of "
            "ours."
        )


def _format_estimate(row: Row, column: str, scale: float = 1, suffix: str = "") -> str:
    """Round a mean or a fitted value. A `suffix` of "_low" or "_high" gives its interval's end."""
    margin = margin_of(row, column)
    return round_to_interval(scale * row[column + suffix], margin and scale * margin)


def _format_share(share: float, n_trials: int) -> str:
    """Format a share of the trials in whole percent, or finer if there are enough trials.

    A share that falls short of 1 never reads as 100%.
    """
    # The margin is two binomial standard errors, in percent.
    margin = 200 * math.sqrt(share * (1 - share) / n_trials) if 0 < share < 1 else 1
    text = round_to_interval(100 * share, min(margin, 1))
    return "over 99%" if text.startswith("100") and share < 1 - 1e-12 else f"{text}%"


def _format_means(
    facts: Facts, metric: str, name_cells: bool = False, method_name: str = ""
) -> str:
    """Format the range of the cells' means, or a single cell's mean with its interval.

    With `name_cells`, the ends of a range are labelled, unless the study has sampled cells.
    """
    rows = _extreme_rows(list(facts.rows_by_method_name(metric)[method_name].values()), metric)
    scale = words.scale(metric)
    unit = "%" if scale == 100 else ""
    if len(rows) > 1:
        ends = [_format_estimate(row, metric, scale) + unit for row in rows]
        if name_cells and not facts.study.designs and ends[0] != ends[1]:
            labels = (facts.labels[row["cell"]] for row in rows)
            ends = [f"{end} ({label})" for end, label in zip(ends, labels, strict=True)]
        return " to ".join(dict.fromkeys(ends))
    if rows[0][f"{metric}_low"] is None:
        return f"{_format_estimate(rows[0], metric, scale)}{unit} (in a single trial)"
    mean, low, high = (
        _format_estimate(rows[0], metric, scale, suffix) + unit for suffix in ("", "_low", "_high")
    )
    return mean if low == high else f"{mean} (95% interval {low} to {high})"


def _format_slopes(fits: pl.DataFrame, group_labels: dict[str, str] | None = None) -> str:
    """Format the range of the fitted slopes. With `group_labels`, its ends are labelled."""
    ends = []
    for row in _extreme_rows(fits.to_dicts(), "slope"):
        slope = _format_estimate(row, "slope")
        ends.append(f"{slope} ({group_labels[row['group']]})" if group_labels else slope)
    return " to ".join(dict.fromkeys(ends))


def _extreme_rows(rows: list[Row], column: str) -> list[Row]:
    """Return the rows with the lowest and the highest value, or the only row."""
    rows = sorted(rows, key=lambda row: row[column])
    return [rows[0], rows[-1]] if len(rows) > 1 else rows
