"""What `sweep place --output` writes."""

from pathlib import Path

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.reports.drawing import (
    MOST_DRAWN_BUSES,
    add_legend,
    draw_grid,
    house_style,
    literal,
    look,
    rendered,
)
from sweep.reports.export import to_csv
from sweep.reports.placement.explain import Explanation

_MOST_DRAWN_PERIODS = 700


def write_answer(explanation: Explanation, folder: Path) -> None:
    p, grid = explanation.placement, explanation.placement.problems[0].grid
    (folder / "ranking.csv").write_bytes(to_csv(explanation.ranking))
    (folder / "schedule.csv").write_bytes(to_csv(explanation.schedule))
    with house_style():
        figures = {"schedule": _schedule(explanation)}
        if grid.n_buses <= MOST_DRAWN_BUSES:
            savings = p.baseline_cost - np.array([p.costs.get(bus, np.nan) for bus in grid.buses])
            marked = [grid.position[bus] for bus in p.buses]
            figures["grid"] = draw_grid(grid, savings, "saving of one battery (currency)", marked)
        for name, axes in figures.items():
            for suffix, content in rendered(axes).items():
                (folder / f"{name}.{suffix}").write_bytes(content)


def _schedule(explanation: Explanation) -> Axes:
    """The scenario of median saving. Of a long one, the week in which the battery is busiest."""
    p = explanation.placement
    scenario = int(np.argsort(p.savings)[len(p.savings) // 2])
    problem, times, schedule = (
        p.problems[scenario],
        explanation.times[scenario],
        p.schedule(scenario),
    )
    charge, state = (
        schedule[name].to_numpy().reshape(len(p.buses), -1)
        for name in ("charge", "state_of_charge")
    )
    shown, title = slice(0, problem.periods), "The day of median saving" if p.risk else ""
    if problem.periods > _MOST_DRAWN_PERIODS:
        length = int(np.clip(168 / problem.hours, 24, _MOST_DRAWN_PERIODS))
        first = int(
            np.argmax(
                np.convolve(
                    np.abs(np.diff(charge, prepend=0)).sum(axis=0), np.ones(length), "valid"
                )
            )
        )
        shown, title = (
            slice(first, first + length),
            f"The busiest {length} of {problem.periods:,} periods",
        )
    top, middle, bottom = Figure((6.5, 5), layout="constrained").subplots(3, sharex=True)
    edges = np.arange(shown.start, shown.stop + 1)
    if problem.price is not None:
        top.stairs(problem.price[shown], edges, baseline=None, color="black")
    handles = []
    for k, bus in enumerate(p.buses):
        colour = look(k)["color"]
        if problem.price is None:
            top.stairs(
                p.dispatch(scenario).nodal_price[problem.grid.position[bus], shown],
                edges,
                baseline=None,
                color=colour,
            )
        handles.append(middle.stairs(charge[k, shown], edges, fill=True, alpha=0.75, color=colour))
        bottom.plot(edges, state[k, edges - 1], color=colour)
    top.set(title=title, ylabel=f"{'nodal ' * (problem.price is None)}price\n(currency/MWh)")
    middle.set_ylabel("charge (MW),\ndischarge below 0")
    bottom.set(ylabel="state of charge\n(MWh)", xlabel="start of the period", xlim=edges[[0, -1]])
    ticks = (
        edges[:-1][:: max(1, round(len(edges) / 6))]
        if len(edges) < 100
        else edges[:-1][:: len(edges) // 7]
    )
    bottom.xaxis.set_major_locator(ticker.FixedLocator(ticks.tolist()))
    bottom.set_xticklabels([times[t].replace(" ", "\n") for t in ticks], fontsize=7)
    add_legend(bottom, handles, [literal(f"battery at bus {bus}", 34) for bus in p.buses])
    return bottom  # type: ignore[no-any-return]
