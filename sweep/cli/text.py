"""What the study commands print. It fits 80 columns."""

import shlex
import textwrap
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from sweep.support.wording import duration, with_interval

if TYPE_CHECKING:
    from sweep.study.plan.library import Library
    from sweep.study.plan.plan import Plan

WIDTH = 80


def table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """The first `left` columns are text. A first cell that does not fit gets a line of its own."""
    widths = [max(len(row[k]) for row in (header, *rows)) for k in range(len(header))]
    widths[0] = min(widths[0], max(WIDTH - sum(widths[1:]) - 2 * len(widths[1:]), 0))
    lines = []
    for first, *rest in (header, *rows):
        if len(first) > widths[0]:
            lines += textwrap.wrap(first, WIDTH)
            first = ""
        cells = enumerate([first, *rest])
        lines.append(
            "  ".join((c.ljust if k < left else c.rjust)(widths[k]) for k, c in cells).rstrip()
        )
    return "\n".join(lines)


def paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def summary(plan: "Plan") -> str:
    from sweep.analysis.scan import Study
    from sweep.analysis.summary import summary_of
    from sweep.reports.study.trouble import troubles

    study = Study(plan.output)
    everything = summary_of(study)
    own = everything.filter(everything["cell"].is_in(list(plan.cells)))
    cells, methods = [], []
    for (cell,), group in own.group_by("cell", maintain_order=True):
        label, fullest = study.labels[str(cell)], group.sort("delta_count").row(-1, named=True)
        cells.append(
            [label, f"{fullest['trials']:,}", *_percent(fullest, "delta", "delta_m", "delta_w")]
        )
        for row in group.iter_rows(named=True):
            optimal = "–" if row["optimal"] is None else f"{100 * row['optimal']:.1f}"
            quality = [*_percent(row, "delta_a", "advantage"), optimal, duration(row["seconds"])]
            methods.append([label, row["method"], *quality])
            label = ""
    blocks = [
        "Means with 95% intervals, in percent of the cost.",
        table(["cell", "trials", "δ saving", "δ_m mean bus", "δ_w worst bus"], cells),
        table(["cell", "method", "δ_a", "(δ_m−δ_a)⁺", "optimal", "time"], methods, left=2),
    ]
    if "saving_worst" in own.columns and own["saving_worst"].count():
        risks = [
            [
                f"{study.labels[row['cell']]} {row['method']}",
                *(with_interval(row, name, 1) for name in _RISK),
            ]
            for row in own.filter(own["saving_worst"].is_not_null()).iter_rows(named=True)
        ]
        blocks.append(table(["over the scenarios", "mean saving", "worst 5%", "regret"], risks))
    blocks.append("\n".join(paragraph(line, "  ") for line in troubles(study, own)))
    others = everything["cell"].n_unique() - own["cell"].n_unique()
    more = f", with {others:,} cells of other runs" if others else ""
    blocks.append(
        f"The rows are in {plan.output}{more}.\nFor figures: sweep report "
        f"{shlex.quote(str(plan.output))}"
    )
    return "\n\n".join(filter(None, blocks))


_RISK = ("saving", "saving_worst", "regret")


def _percent(row: dict[str, Any], *names: str) -> list[str]:
    return [with_interval(row, name) for name in names]


def settings(plan: "Plan") -> str:
    import yaml

    run = {"output": str(plan.output), "shard": f"{plan.shard.index}/{plan.shard.count}"}
    run_wide = run | {
        "executor": asdict(plan.executor),
        "slurm": plan.slurm,
        "method": plan.methods,
    }
    cells = [
        plan.cells[goal.cell].settings | asdict(goal) | {"methods": list(goal.methods)}
        for goal in plan.goals
    ]
    return str(yaml.safe_dump_all([run_wide, *cells], sort_keys=False, allow_unicode=True))


def status(found: dict[str, Any]) -> str:
    names = ("done", "failed", "missing")
    rows = [*found["cells"], found | {"label": "all"}]
    counts = table(
        ["cell", *names], [[row["label"], *(f"{row[n]:,}" for n in names)] for row in rows]
    )
    damaged = (f"Damaged, and counted as missing: {path}" for path in found["damaged"])
    return "\n".join([counts, *damaged, *map(paragraph, found["warnings"])])


def catalogue(library: "Library") -> str:
    from sweep.support.resources import shipped

    grids = library.options("grid")
    built_in = {path.stem for path in shipped("grids").iterdir()}
    fixed = [name for name in grids if name in (*built_in, "file", "files")]
    sections = [
        (
            "Grids: grid=NAME",
            "grid",
            sorted(fixed, key=lambda name: (name not in built_in, len(name.rstrip("m")), name)),
        ),
        ("Families: grid=NAME grid.n=SIZE", "grid", [name for name in grids if name not in fixed]),
        ("Schemes: scheme=NAME", "scheme", library.options("scheme")),
        ("Admittances: admittance=NAME", "admittance", library.options("admittance")),
        ("Methods: methods=[NAME,…]", "method", library.options("method")),
        ("Metrics: metrics=[NAME,…]", "metric", library.options("metric")),
        ("Studies: study=NAME", "study", library.options("study")),
    ]
    return "\n\n".join(
        "\n".join(
            [
                title,
                *(paragraph(f"  {n:<18} {library.describe(group, n)}", " " * 21) for n in names),
            ]
        )
        for title, group, names in sections
    )
