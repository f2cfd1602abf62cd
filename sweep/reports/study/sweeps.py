"""Figures along a swept setting: the number of buses, or any other."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from sweep.analysis.scaling import along, shared_settings
from sweep.reports.drawing import MOST_SERIES, add_legend, literal, log_scale, look
from sweep.reports.study.facts import FAIR, Facts
from sweep.reports.study.plots import Plot, Series, dot_plot, line_plot, series
from sweep.store.labels import GROUPS, describe
from sweep.support.wording import signed

_BUSES = "number of buses n"
_BAND = "Bands are 95% intervals."
_UNITS = {
    "battery.energy": "MWh",
    "battery.power": "MW",
    "scheme.limit": "MW",
    "battery.energy_cost": "per kWh",
    "battery.power_cost": "per kW",
    "battery.wear": "per MWh",
    "battery.efficiency": "round trip",
}
Panel = dict[str, list[str]]


def _panels(facts: Facts, key: str, metric: str = "delta") -> Iterator[tuple[str, Panel]]:
    """The groups along `key` as lines. The setting with most values tells a panel's lines apart."""
    known = set(facts.cells_with(metric))
    groups = [
        own
        for _, cells in along(facts.study, key)
        if len(own := [c for c in cells if c in known]) > 1
    ]
    others = [other for other in (*GROUPS, *facts.study.swept) if other != key]
    firsts = [shared_settings(facts.study, key, cells) for cells in groups]
    spread = {other: len({first.get(other) for first in firsts}) for other in others}
    by = max(others, key=spread.__getitem__)
    inner = [other for other in others if other == by or other.startswith(f"{by}.")]
    pairs = {(first.get("grid"), first.get("admittance")) for first in firsts}
    if by == "grid" and len(pairs) == spread["grid"] and spread["admittance"] > 1:
        others.remove("admittance")  # each family has its own
    panels: dict[str, Panel] = {}
    for first, cells in zip(firsts, groups, strict=True):
        title = describe(
            first,
            [
                other
                for other in others
                if other not in inner and (other in GROUPS or spread[other] > 1)
            ],
        )
        panels.setdefault(title, {})[describe(first, inner)] = cells
    for title, lines in panels.items():
        names = list(lines)
        for start in range(0, len(names), MOST_SERIES):
            yield title, {name: lines[name] for name in names[start : start + MOST_SERIES]}


def _lines(facts: Facts, panel: Panel, metric: str, position: Any) -> list[Series]:
    return [
        series(
            literal(name, 34),
            [position(cell) for cell in cells],
            [facts.by_cell[cell] for cell in cells],
            metric,
        )
        for name, cells in panel.items()
    ]


def _cases(facts: Facts, panel: Panel) -> list[tuple[float, float]]:
    """Buses and δ in percent, of the cells on files that have a line's settings otherwise."""
    study = facts.study
    keys = ["scheme", *(key for key in study.swept if not key.startswith(("grid", "admittance")))]
    shared = (shared_settings(study, "grid.n", cells) for cells in panel.values())
    wanted = {tuple(map(own.get, keys)) for own in shared}
    return [
        (facts.by_cell[cell]["n_buses"], 100 * facts.by_cell[cell]["delta"])
        for cell in facts.cells_with("delta")
        if "grid.path" in study.flat[cell] and tuple(map(study.flat[cell].get, keys)) in wanted
    ]


def metrics_against_size(facts: Facts) -> Iterator[Plot]:
    for metric in facts.study.extras:
        for title, panel in _panels(facts, "grid.n", metric):
            lines = _lines(facts, panel, metric, lambda cell: facts.study.flat[cell]["grid.n"])
            axes, handles, labels = line_plot(title, lines, _BUSES, metric, "x")
            add_legend(axes, handles, labels)
            caption = f"The mean {metric} against the number of buses: {title}. {_BAND}"
            yield Plot("Metrics", f"{metric}_by_size", caption, axes)


def against_size(facts: Facts) -> Iterator[Plot]:
    def size(cell: str) -> float:
        return float(facts.study.flat[cell]["grid.n"])

    groups = [(label, set(cells)) for label, cells in along(facts.study, "grid.n")]
    fits = {row["group"]: row for row in facts.scaling.filter(metric="delta").iter_rows(named=True)}
    for title, panel in _panels(facts, "grid.n"):
        lines, bounds = (_lines(facts, panel, metric, size) for metric in ("delta", "delta_bound"))
        if not any((line.y[0] > 0).any() for line in lines):
            continue
        axes, handles, labels = line_plot(title, lines, _BUSES, "delta")
        for k, (cells, line, bound) in enumerate(zip(panel.values(), lines, bounds, strict=True)):
            axes.plot(bound.x, bound.y[0], ":", color=look(k)["color"], linewidth=1)
            if fit := fits.get(next(label for label, own in groups if own >= set(cells))):
                axes.plot(
                    line.x,
                    100 * fit["factor"] * line.x ** fit["slope"],
                    "--",
                    color=look(k)["color"],
                    linewidth=0.8,
                )
                labels[k] += f" ({signed(fit['slope'], 2)})"
        styles: dict[str, Any] = {"fit (its slope)": "--"} | (
            {"Theorem 8's bound": ":"} if any(np.isfinite(b.y[0]).any() for b in bounds) else {}
        )
        if cases := _cases(facts, panel):
            handles += axes.plot(*np.transpose(cases), "kx", markersize=5)
            labels.append("grid files")
        log_scale(axes, "x")
        log_scale(axes, "y")
        add_legend(
            axes,
            handles + [Line2D([], [], linestyle=s, color="#555555") for s in styles.values()],
            [*labels, *styles],
        )
        yield Plot(
            "Size",
            "saving_by_size",
            f"The mean saving against the number of buses: {title}. {_BAND}",
            axes,
        )
    if len(facts.methods) > 1:
        yield from _methods_against_size(facts)
        return
    for metric, words in (
        ("delta_m", "The loss at a random bus"),
        ("delta_w", "The loss at the worst bus"),
        ("seconds", "Solving time"),
    ):
        for title, panel in _panels(facts, "grid.n", metric):
            lines = _lines(facts, panel, metric, size)
            positive = all((line.y[0] > 0).all() for line in lines)
            axes, handles, labels = line_plot(
                title, lines, _BUSES, metric, "xy" if positive else "x"
            )
            add_legend(axes, handles, labels)
            yield Plot(
                "Size",
                f"{metric}_by_size",
                f"{words} against the number of buses: {title}. {_BAND}",
                axes,
            )


def _methods_against_size(facts: Facts) -> Iterator[Plot]:
    """As in the paper's Figures 1 and 2."""
    for title, cells in along(facts.study, "grid.n"):
        sizes = [facts.study.flat[cell]["grid.n"] for cell in cells]
        shared = [facts.by_cell.get(cell) for cell in cells]
        losses = [
            series(r"$\delta_w$, worst bus", sizes, shared, "delta_w"),
            series(r"$\delta_m$, random bus", sizes, shared, "delta_m"),
        ]
        times, unsolved = [], []
        for method in facts.methods:
            rows = [facts.by_method.get((cell, method)) for cell in cells]
            times.append(series(literal(method, 34), sizes, rows, "seconds"))
            limited = facts.is_time_limited(method)
            if limited or facts.study.methods.get(method, {}).get("method") not in (
                "exact",
                "lp",
                "milp",
            ):
                losses.append(
                    series(
                        rf"$\delta_{'t' if limited else 'a'}$, {literal(method, 24)}",
                        sizes,
                        rows,
                        "delta_a",
                    )
                )
            if count := sum(row["unsolved"] for row in rows if row):
                share = count / sum(row["trials"] for row in rows if row)
                unsolved.append(f"{method} had no solution in {share:.0%} of its trials.")
        for metric, lines, words in (
            ("loss", losses, "Losses"),
            ("seconds", times, "Solving time"),
        ):
            if lines := [line for line in lines if np.isfinite(line.y[0]).any()]:
                log = "x" * (sizes[-1] > 10 * sizes[0]) + "y" * (metric == "seconds")
                axes, handles, labels = line_plot(title, lines, _BUSES, metric, log)
                add_legend(axes, handles, labels)
                caption = [
                    f"{words} against the number of buses: {title}.",
                    _BAND,
                    *(unsolved if metric == "loss" else ()),
                ]
                yield Plot("Size", f"{metric}_by_size", " ".join(caption), axes)


def against_settings(facts: Facts) -> Iterator[Plot]:
    flat = facts.study.flat
    for key in (key for key in facts.study.swept if key != "grid.n"):
        for title, panel in _panels(facts, key):
            values = list(
                dict.fromkeys(flat[cell][key] for cells in panel.values() for cell in cells)
            )
            caption = f"The mean saving against {key}: {title}."
            if key == "seed" or not all(
                type(value) in (int, float, type(None)) for value in values
            ):
                rows = [
                    {flat[cell][key]: facts.by_cell[cell] for cell in cells}
                    for cells in panel.values()
                ]
                dots = {
                    literal(name, 34): series(
                        "", [], [own.get(value) for value in values[:30]], "delta"
                    ).y
                    for name, own in zip(panel, rows, strict=True)
                }
                axes = dot_plot([f"{key}={value}" for value in values[:30]], dots, "delta", title)
                yield Plot("Settings", key, f"{caption} Bars are 95% intervals.", axes)
            else:
                yield _numeric(facts, key, title, panel, values, f"{caption} {_BAND}")


def _numeric(
    facts: Facts, key: str, title: str, panel: Panel, values: list[Any], caption: str
) -> Plot:
    flat, finite = facts.study.flat, sorted(value for value in values if value is not None)
    log = finite[0] > 0 and finite[-1] >= 16 * finite[0]
    beyond = (
        finite[-1] * (finite[-1] / finite[0]) ** 0.25
        if log
        else finite[-1] + (np.ptp(finite) or 1) / 4
    )
    lines = _lines(
        facts, panel, "delta", lambda cell: beyond if flat[cell][key] is None else flat[cell][key]
    )
    label = literal(f"{key} ({_UNITS[key]})" if key in _UNITS else key)
    axes, handles, labels = line_plot(title, lines, label, "delta", "x" * log)
    if None in values:
        ticks = finite[:: -(-len(finite) // 8)]
        axes.minorticks_off()
        axes.set_xticks(
            [*ticks, beyond],
            [*(f"{tick:g}" for tick in ticks), "unlimited" if key in _UNITS else "none"],
        )
    elif all(isinstance(value, int) for value in finite) and not log:
        axes.locator_params(axis="x", integer=True)
    for cells in panel.values() if key in ("battery.energy", "battery.power") else ():
        for cell in cells:
            if flat[cell]["battery.energy"] is flat[cell]["battery.power"] is None:
                handles.append(
                    axes.axhline(
                        100 * FAIR * facts.by_cell[cell]["delta"],
                        color="#555555",
                        linestyle="--",
                        linewidth=0.8,
                    )
                )
                labels.append(f"{FAIR:.0%} of the unlimited saving")
    entries = dict(zip(labels, handles, strict=True))
    add_legend(axes, list(entries.values()), list(entries))
    return Plot("Settings", key, caption, axes)
