"""What the study commands print. It fits 80 columns."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sweep.study.plan.library import Library
    from sweep.study.plan.plan import Plan

WIDTH, MOST_ROWS = 80, 22


def table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """The first `left` columns are text. The first is cut in its middle if a row does not fit."""
    widths = [max(len(row[k]) for row in (header, *rows)) for k in range(len(header))]
    room = widths[0] = min(widths[0], max(WIDTH - sum(widths[1:]) - 2 * len(widths[1:]), 12))
    lines = []
    for first, *rest in (header, *rows):
        if len(first) > room:
            first = f"{first[: room // 3]}…{first[room // 3 + 1 - room :]}"
        cells = enumerate([first, *rest])
        lines.append(
            "  ".join((c.ljust if k < left else c.rjust)(widths[k]) for k, c in cells).rstrip()
        )
    return "\n".join(lines)


def shortened(labels: list[str], room: int = 40) -> tuple[str, list[str]]:
    """If cells' labels are too long: the words that all share, and each without those."""
    if max(map(len, labels), default=0) <= room:
        return "", labels
    words = [re.sub(r"\b(battery|scheme)\.", "", label).split(" ") for label in labels]
    common = [word for word in words[0] if all(word in own for own in words)]
    return " ".join(common), [" ".join(w for w in own if w not in common) or "all" for own in words]


def paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def settings(plan: "Plan") -> str:
    import yaml

    run = {"output": str(plan.output), "shard": f"{plan.shard.index}/{plan.shard.count}"}
    run_wide = run | {
        "executor": asdict(plan.executor),
        "timeout": plan.timeout,
        "slurm": plan.slurm,
        "method": plan.methods,
    }
    cells = [
        plan.cells[goal.cell].settings | asdict(goal) | {"methods": list(goal.methods)}
        for goal in plan.goals
    ]
    return str(yaml.safe_dump_all([run_wide, *cells], sort_keys=False, allow_unicode=True))


def status(found: dict[str, Any]) -> str:
    names, cells, rest = ("done", "failed", "missing"), found["cells"], []
    if len(cells) > MOST_ROWS:
        cells = [cell for cell in cells if cell["failed"] or cell["missing"]][:MOST_ROWS]
        rest = [
            f"Of {len(found['cells']):,} cells, these are the first that lack trials. --json has "
            "all."
        ]
        rest = rest if cells else [f"All {len(found['cells']):,} cells are done."]
    labels = [*shortened([cell["label"] for cell in cells], 50)[1], "all"]
    rows = [
        [label, *(f"{row[name]:,}" for name in names)]
        for label, row in zip(labels, [*cells, found], strict=True)
    ]
    damaged = (f"Damaged, and counted as missing: {path}" for path in found["damaged"])
    warnings = map(paragraph, found["warnings"])
    return "\n".join([table(["cell", *names], rows), *rest, *damaged, *warnings])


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
