"""The report's tables."""

from collections.abc import Iterator

import polars as pl

from sweep.reports.page import Column, Table
from sweep.reports.study import words
from sweep.reports.study.facts import Facts, Row
from sweep.support.wording import duration, signed, with_interval


def _text(name: str) -> Column:
    return lambda row: str(row[name])


def _number(name: str, digits: int = 0, scale: float = 1) -> Column:
    return lambda row: "–" if row[name] is None else signed(row[name] * scale, digits)


def _mean(name: str, scale: float = 100) -> Column:
    return lambda row: with_interval(row, name, scale)


def _metric(row: Row) -> str:
    method = f", {words.name('method', row['method'])}" if row.get("method") else ""
    return words.noun(row["metric"])[0] + method


def _index(name: str) -> Column:
    def show(row: Row) -> str:
        ends = (row[name + end] for end in ("", "_low", "_high"))
        return "–" if row[name] is None else "{:.2f} ({:.2f} to {:.2f})".format(*ends)

    return show


def _fit(row: Row) -> str:
    verdict = "poor" if row["poor_fit"] else "fair"
    return "two sizes only" if row["sizes"] < 3 else f"{verdict} ({row['misfit']:.0%})"


def tables(facts: Facts) -> Iterator[Table]:
    cell: dict[str, Column] = {"cell": lambda row: facts.labels[row["cell"]]}
    method: dict[str, Column] = {"method": lambda row: words.name("method", row["method"])}
    if facts.sensitivity:
        yield Table(
            "sensitivity",
            pl.concat(own.with_columns(metric=pl.lit(of)) for of, own in facts.sensitivity.items()),
            "Sensitivity indices",
            "A setting's share of the variance between cells: alone, and in total with its "
            "interactions. The fit is the share that the surrogate predicts in cells left out, "
            "and the noise is the share that comes from too few repetitions.",
            {
                "of": lambda row: ", ".join(
                    filter(None, [words.noun(row["metric"])[0], facts.design_words(row["design"])])
                ),
                "setting": lambda row: words.noun(row["setting"])[0],
                "first order (95% interval)": _index("first_order"),
                "total (95% interval)": _index("total"),
                "fit (%)": _number("fit", 0, 100),
                "noise (%)": _number("noise", 0, 100),
                "points": _number("points"),
            },
        )
    picks: dict[str, Column] = {
        "δ_a (%)": _mean("delta_a"),
        "(δ_m−δ_a)⁺ (%)": _mean("advantage"),
        "optimal (%)": _number("optimal", 1, 100),
    }
    if facts.timed:
        picks["time"] = lambda row: duration(row["seconds"])
    compared = facts.methods != ["exact"]
    yield Table(
        "summary",
        facts.summary,
        "Savings and losses",
        "Means with 95% intervals. δ is the share of the cost that the best bus saves. δ_m and δ_w "
        "are how much higher the cost is at a random bus and at the worst"
        + ", and δ_a at the method's pick" * compared
        + ". Answered counts the trials with a pick.",
        {
            **cell,
            **(method if compared else {}),
            "trials": _number("trials"),
            "answered": _number("saving_count"),
            **{f"δ{index} (%)": _mean(f"delta{index}") for index in ("", "_m", "_w")},
            **(picks if compared else {}),
        },
        text_columns=1 + compared,
        most_rows=50 if facts.study.listed else 8,
    )
    shown = (pl.col("metric") != "seconds") | facts.timed
    for name, title, own in (
        ("scaling", "How the share of the cost saved scales", pl.col("metric") == "delta"),
        ("scaling_other", "How money and losses scale", pl.col("metric") != "delta"),
    ):
        yield Table(
            name,
            facts.scaling.filter(own, shown),
            title,
            "The slope of log mean against log n, with its 95% bootstrap interval. "
            "A poor fit misses some mean by over 5%, and by more than noise.",
            {
                "cells": lambda row: facts.group_words[row["group"]],
                "of": _metric,
                "slope": _number("slope", 3),
                "low": _number("slope_low", 3),
                "high": _number("slope_high", 3),
                "n": lambda row: f"{row['min_n']:,} to {row['max_n']:,}",
                "fit (largest miss)": _fit,
            },
            whole=facts.scaling.filter(own),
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
                **method,
                "saving (currency)": _mean("saving", 1),
                "in the worst 5% (currency)": _mean("saving_worst", 1),
                "regret (currency)": _mean("regret", 1),
                "best in (%)": _mean("best_share"),
            },
        )
    if len(facts.paper):
        in_words = {label: facts.labels[own] for own, label in facts.study.labels.items()}
        yield Table(
            "paper",
            facts.paper,
            "Beside the paper",
            "Tables II to IV of Sun, Wei and Yi, in percent. The difference is ours less theirs, "
            "in its standard errors, which allow for their 100 trials and for ours.",
            {
                "table": _text("table"),
                "cell": lambda row: in_words[row["cell"]],
                "of": _metric,
                **{f"{name} (%)": _number(name, 3, 100) for name in ("paper", "ours")},
                "difference (standard errors)": _number("z", 1),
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
