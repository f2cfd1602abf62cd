"""What `sweep run` prints at its end. It fits a screen, however many cells there are."""

import shlex
from collections.abc import Iterable
from typing import Any

import polars as pl

from sweep.analysis.scan import Study
from sweep.analysis.summary import compares_speed, fullest_rows, summary_of
from sweep.cli.text import MOST_ROWS, WIDTH, paragraph, shortened, table
from sweep.reports.study.trouble import troubles
from sweep.store.labels import GROUPS, describe
from sweep.study.plan.plan import Plan
from sweep.support.wording import counted, duration, with_interval

Row = dict[str, Any]
_DELTAS = {"delta": "δ saving", "delta_m": "δ_m mean bus", "delta_w": "δ_w worst bus"}
_RISKS = {"saving": "mean saving", "saving_worst": "worst 5%", "regret": "regret"}
_MOST_TROUBLES = 3


def summary(plan: Plan) -> str:
    study = Study(plan.output)
    everything = summary_of(study)
    in_cells = everything.filter(pl.col("cell").is_in(list(plan.cells)))
    own = in_cells.filter(pl.col("method").is_in(list(plan.methods)))
    cells = fullest_rows(own)
    listed = len(cells) <= MOST_ROWS and not plan.designs
    blocks = _by_cell(study, cells) if listed else _by_group(study, cells, plan)
    if set(own["method"]) - {"exact"}:
        blocks.append(_methods(study, own, listed and len(cells) + len(own) <= MOST_ROWS))
    risky = own.filter(own["saving_worst"].is_not_null()).to_dicts()
    if listed and 0 < len(risky) <= (MOST_ROWS - len(cells)) // 2:
        labels = shortened([f"{study.labels[row['cell']]} {row['method']}" for row in risky])[1]
        rows = [
            [label, *(with_interval(row, name, 1) for name in _RISKS)]
            for label, row in zip(labels, risky, strict=True)
        ]
        blocks.append(table(["over the scenarios, in money", *_RISKS.values()], rows))
    if spans := [
        f"{name} {_span(own[name], 1, 3)}" for name in sorted(plan.metrics) if name in own.columns
    ]:
        blocks.append(paragraph(f"Means by cell and method: {', '.join(spans)}."))
    lines = troubles(study, own, study.labels)
    if len(lines) > _MOST_TROUBLES + 1:
        lines[_MOST_TROUBLES:] = [f"The report has {len(lines) - _MOST_TROUBLES} more such notes."]
    blocks.append("\n".join(paragraph(line, "  ") for line in lines))
    others = " and ".join(
        counted(count, kind)
        for kind, rows in (("cell", everything), ("method", in_cells))
        if (count := rows[kind].n_unique() - own[kind].n_unique())
    )
    more = f", with {others} of other runs" if others else ""
    wanted = "which settings matter" if plan.designs else "figures"
    blocks.append(
        f"The rows are in {plan.output}{more}.\n"
        f"For {wanted}: sweep report {shlex.quote(str(plan.output))}"
    )
    return "\n\n".join(filter(None, blocks))


def _by_cell(study: Study, cells: dict[str, Row]) -> list[str]:
    shown = _deltas(list(cells.values()))
    rows = [
        [study.labels[cell], f"{row['trials']:,}", *(with_interval(row, name) for name in shown)]
        for cell, row in cells.items()
    ]
    title = "Means with 95% intervals, in percent of the cost."
    return _fitted(title, ["cell", "trials", *shown.values()], rows)


def _by_group(study: Study, cells: dict[str, Row], plan: Plan) -> list[str]:
    """The cells are told apart by as many of their settings as there is room for."""
    swept = study.held if plan.designs else study.swept
    keys, groups = list[str](), {"all": list(cells.values())}
    for key in dict.fromkeys([*GROUPS, *swept]):
        finer: dict[str, list[Row]] = {}
        for cell, row in cells.items():
            flat = study.flat[cell]
            sized = " size chosen" * any(name.endswith("_cost") for name in flat)
            finer.setdefault(describe(flat, [*keys, key]) + sized, []).append(row)
        if len(finer) > MOST_ROWS:
            break
        keys, groups = [*keys, key], finer
    shown = _deltas(list(cells.values()))
    rows = [
        [label, f"{len(group):,}", *(_span([row[name] for row in group]) for name in shown)]
        for label, group in groups.items()
    ]
    trials = counted(sum(row["trials"] for row in cells.values()), "trial")
    title = f"{trials}. The least and the greatest mean of the cells, in percent of the cost."
    return _fitted(title, ["settings", "cells", *shown.values()], rows)


def _deltas(rows: list[Row]) -> dict[str, str]:
    known = (name for name in _DELTAS if any(row[name] is not None for row in rows))
    return {name: _DELTAS[name] for name in ("delta", *known)}


def _fitted(title: str, header: list[str], rows: list[list[str]]) -> list[str]:
    room = WIDTH - sum(
        2 + max(map(len, column)) for column in list(zip(header, *rows, strict=True))[1:]
    )
    common, labels = shortened([row[0] for row in rows], room)
    rows = [[label, *row[1:]] for label, row in zip(labels, rows, strict=True)]
    return [paragraph(f"{title} All have {common}." if common else title), table(header, rows)]


def _span(values: Iterable[float | None], scale: int = 100, digits: int = 2) -> str:
    known = sorted(scale * value for value in values if value is not None)
    ends = (float(f"{value:.{digits}g}") for value in known[:1] + known[-1:])
    return " to ".join(dict.fromkeys(f"{end:g}" for end in ends)) or "–"


def _methods(study: Study, own: pl.DataFrame, by_cell: bool) -> str:
    timed = compares_speed(study)

    def optimal(share: float | None) -> str:
        return "–" if share is None else f"{100 * share:.1f}"

    if by_cell:
        header = ["cell", "method", "δ_a its loss", "optimal", "time"]
        labels = shortened([study.labels[cell] for cell in own["cell"]], 28)[1]
        firsts = own["cell"].is_first_distinct()
        rows = [
            [
                label * first,
                row["method"],
                with_interval(row, "delta_a"),
                optimal(row["optimal"]),
                duration(row["seconds"]),
            ]
            for label, first, row in zip(labels, firsts, own.to_dicts(), strict=True)
        ]
    else:
        header = ["method", "δ_a its loss, by cell", "optimal", "median time"]
        hits = (pl.col("optimal") * pl.col("optimal_count")).sum() / pl.col("optimal_count").sum()
        pooled = own.group_by("method").agg("delta_a", hits.fill_nan(None), pl.median("seconds"))
        rows = [
            [method, _span(losses), optimal(share), duration(seconds)]
            for method, losses, share, seconds in pooled.sort("method").iter_rows()
        ]
    width = len(header) - (not timed)
    return table(header[:width], [row[:width] for row in rows], left=1 + by_cell)
