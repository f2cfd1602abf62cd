"""The report's tables: in full for CSV, and rounded for the page and LaTeX."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from sweep.analysis.report.facts import Facts
from sweep.model.wording import duration, with_interval


class Table(NamedTuple):
    name: str
    title: str
    caption: str
    data: pl.DataFrame
    header: list[str]
    rows: list[list[str]]
    #: How many columns, from the left, are text.
    text_columns: int


def _number(value: float | None, digits: int, scale: float = 1) -> str:
    return (
        "–"
        if value is None
        else f"{round(value * scale, digits) + 0.0:.{digits}f}".replace("-", "−")
    )


def tables(facts: Facts) -> Iterator[Table]:
    labels = facts.study.labels
    yield Table(
        "summary",
        "Savings and losses",
        "Means with 95% intervals, in percent. δ is the saving at the best bus. δ_a, δ_m and δ_w are the "
        "losses against it of the method's pick, a random bus and the worst bus. Answered counts the trials with a pick.",
        facts.summary,
        ["cell", "method", "trials", "answered", "δ", "δ_m", "δ_w", "δ_a", "(δ_m−δ_a)⁺", "optimal", "time"],
        [
            [
                labels[cell], method, f"{row['trials']:,}", f"{row['saving_count']:,}",
                *(with_interval(row, name) for name in ("delta", "delta_m", "delta_w", "delta_a", "advantage")),
                _number(row["optimal"], 1, 100), duration(row["seconds"]),
            ]
            for (cell, method), row in facts.by_method.items()
        ],
        2,
    )  # fmt: skip
    caption = "The slope of log mean against log n, with its 95% bootstrap interval. A poor fit misses some mean by over 5%, beyond noise."
    for name, title, own in (
        ("scaling", "How the saving scales", pl.col("metric") == "delta"),
        ("scaling_other", "How losses and time scale", pl.col("metric") != "delta"),
    ):
        data = facts.scaling.filter(own)
        rows = [
            [
                row["group"], f"{row['metric'].replace('delta', 'δ')} {row['method'] or ''}".strip(), _number(row["slope"], 3),
                f"{_number(row['slope_low'], 3)} to {_number(row['slope_high'], 3)}", f"{row['min_n']:,} to {row['max_n']:,}",
                "two sizes only" if row["sizes"] < 3 else f"{'poor' if row['poor_fit'] else 'fair'} ({row['misfit']:.0%})",
            ]
            for row in data.iter_rows(named=True)
        ]  # fmt: skip
        yield Table(
            name,
            title,
            caption,
            data,
            ["cells", "of", "slope", "interval", "n", "fit (largest miss)"],
            rows,
            2,
        )
    if risks := [
        (key, row) for key, row in facts.by_method.items() if row["saving_worst"] is not None
    ]:
        names = ("saving", "saving_worst", "regret", "best_share")
        yield Table(
            "scenarios",
            "One placement for many scenarios",
            "Means over the trials, with 95% intervals. Regret is the loss against choosing anew for each scenario.",
            facts.summary.filter(pl.col("saving_worst").is_not_null()).select(
                "cell", "method", *(pl.col(f"^{n}(_low|_high)?$") for n in names)
            ),
            ["cell", "method", "saving", "in the worst 5%", "regret", "best in (%)"],
            [
                [
                    labels[cell],
                    method,
                    *(with_interval(row, n, 100 if n == "best_share" else 1) for n in names),
                ]
                for (cell, method), row in risks
            ],
            2,
        )
    if len(facts.paper):
        yield Table(
            "paper",
            "Beside the paper",
            "Tables II to IV of Sun, Wei and Yi, in percent. The difference is ours less theirs, in its standard errors, which allow for their 100 trials and for ours.",
            facts.paper,
            ["table", "cell", "of", "paper", "ours", "difference"],
            [
                [
                    t,
                    cell,
                    name.replace("delta", "δ"),
                    _number(a, 3, 100),
                    _number(b, 3, 100),
                    _number(z, 1),
                ]
                for t, cell, name, a, b, z in facts.paper.iter_rows()
            ],
            3,
        )
    if facts.has_per_bus:
        names = ("degree_rho", "betweenness_rho", "degree_hit", "betweenness_hit")
        yield Table(
            "centrality",
            "Saving and centrality",
            "ρ is the rank correlation with saving across a trial's buses. A hit is a trial in which the most central bus is best.",
            facts.centrality,
            ["cell", "degree ρ", "betweenness ρ", "degree hits (%)", "betweenness hits (%)"],
            [
                [
                    labels[row["cell"]],
                    *(_number(row[n], 1, 100) if "hit" in n else _number(row[n], 2) for n in names),
                ]
                for row in facts.centrality.iter_rows(named=True)
            ],
            1,
        )
        yield Table("buses", "", "", facts.by_bus, [], [], 0)
