"""The report's tables: in full for CSV, and rounded for the page and LaTeX."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import polars as pl

from sweep.reports.study.facts import Facts, Row
from sweep.support.wording import duration, signed, with_interval

Column = Callable[[Row], str]


class Table(NamedTuple):
    name: str
    data: pl.DataFrame
    title: str = ""
    caption: str = ""
    #: By header. A table without columns is written as CSV only.
    columns: dict[str, Column] | None = None
    #: How many of them, from the left, are text.
    text_columns: int = 2

    @property
    def header(self) -> list[str]:
        return list(self.columns or ())

    @property
    def rows(self) -> list[list[str]]:
        shown = (self.columns or {}).values()
        rows = self.data.iter_rows(named=True) if shown else ()
        return [[column(row) for column in shown] for row in rows]


def _text(name: str) -> Column:
    return lambda row: str(row[name])


def _number(name: str, digits: int = 0, scale: float = 1) -> Column:
    return lambda row: "–" if row[name] is None else signed(row[name] * scale, digits)


def _mean(name: str, scale: float = 100) -> Column:
    return lambda row: with_interval(row, name, scale)


def _metric(row: Row) -> str:
    return f"{row['metric'].replace('delta', 'δ')} {row.get('method') or ''}".strip()


def _fit(row: Row) -> str:
    verdict = "poor" if row["poor_fit"] else "fair"
    return "two sizes only" if row["sizes"] < 3 else f"{verdict} ({row['misfit']:.0%})"


def tables(facts: Facts) -> Iterator[Table]:
    cell: dict[str, Column] = {"cell": lambda row: facts.study.labels[row["cell"]]}
    yield Table(
        "summary",
        facts.summary,
        "Savings and losses",
        "Means with 95% intervals, in percent. δ is the saving at the best bus. δ_a, δ_m and δ_w "
        "are the losses against it of the method's pick, a random bus and the worst bus. "
        "Answered counts the trials with a pick.",
        {
            **cell,
            "method": _text("method"),
            "trials": _number("trials"),
            "answered": _number("saving_count"),
            **{f"δ{index}": _mean(f"delta{index}") for index in ("", "_m", "_w", "_a")},
            "(δ_m−δ_a)⁺": _mean("advantage"),
            "optimal": _number("optimal", 1, 100),
            "time": lambda row: duration(row["seconds"]),
        },
    )
    for name, title, own in (
        ("scaling", "How the saving scales", pl.col("metric") == "delta"),
        ("scaling_other", "How losses and time scale", pl.col("metric") != "delta"),
    ):
        yield Table(
            name,
            facts.scaling.filter(own),
            title,
            "The slope of log mean against log n, with its 95% bootstrap interval. "
            "A poor fit misses some mean by over 5%, and by more than noise.",
            {
                "cells": _text("group"),
                "of": _metric,
                "slope": _number("slope", 3),
                "low": _number("slope_low", 3),
                "high": _number("slope_high", 3),
                "n": lambda row: f"{row['min_n']:,} to {row['max_n']:,}",
                "fit (largest miss)": _fit,
            },
        )
    if len(risks := facts.summary.drop_nulls("saving_worst")):
        yield Table(
            "scenarios",
            risks.select("cell", "method", pl.col("^(saving|regret|best_share).*$")),
            "One placement for many scenarios",
            "Means over the trials, with 95% intervals. Regret is the loss against choosing anew "
            "for each scenario.",
            {
                **cell,
                "method": _text("method"),
                "saving": _mean("saving", 1),
                "in the worst 5%": _mean("saving_worst", 1),
                "regret": _mean("regret", 1),
                "best in (%)": _mean("best_share"),
            },
        )
    if len(facts.paper):
        yield Table(
            "paper",
            facts.paper,
            "Beside the paper",
            "Tables II to IV of Sun, Wei and Yi, in percent. The difference is ours less theirs, "
            "in its standard errors, which allow for their 100 trials and for ours.",
            {
                **{name: _text(name) for name in ("table", "cell")},
                "of": _metric,
                **{name: _number(name, 3, 100) for name in ("paper", "ours")},
                "difference": _number("z", 1),
            },
            text_columns=3,
        )
    if facts.has_per_bus:
        names = ("degree", "betweenness")
        yield Table(
            "centrality",
            facts.centrality,
            "Saving and centrality",
            "ρ is the rank correlation with saving across a trial's buses. A hit is a trial in "
            "which the most central bus is best.",
            {
                **cell,
                **{f"{name} ρ": _number(f"{name}_rho", 2) for name in names},
                **{f"{name} hits (%)": _number(f"{name}_hit", 1, 100) for name in names},
            },
            text_columns=1,
        )
        yield Table("buses", facts.by_bus)
