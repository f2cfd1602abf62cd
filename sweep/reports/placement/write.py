"""What `sweep place --output` writes: a page, its figures, and tables."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, cast

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import sweep
from sweep.model.battery import Battery
from sweep.model.problem import describe
from sweep.reports.drawing import house_style
from sweep.reports.export import to_csv
from sweep.reports.page import Column, PageTable, Picture, Section, page
from sweep.reports.placement import figures, frames
from sweep.reports.placement.currency import money_digits, money_unit
from sweep.reports.placement.explain import Explanation
from sweep.solvers.solved import SolvedPlacement
from sweep.support.errors import InputError, unknown
from sweep.support.wording import percent


class _FigureKind(NamedTuple):
    draw: Callable[[Explanation], Axes | None]
    caption: str
    #: What a problem must have for `draw` to return a figure.
    needs: str = ""


_FIGURES = {
    "grid": _FigureKind(
        figures.grid, "What one battery would save at each bus.", "at most 20,000 buses"
    ),
    "schedule": _FigureKind(figures.schedule, "The price, and what the battery does."),
    "months": _FigureKind(
        figures.months,
        "The saving by month, at the best buses.",
        "one battery of a given size, and several months",
    ),
    "charging": _FigureKind(
        figures.charging, "When the battery charges and discharges.", "a week of dated periods"
    ),
    "sizing": _FigureKind(
        figures.sizing, "The net saving around the chosen size.", "one battery of a chosen size"
    ),
    "voltage": _FigureKind(
        figures.voltage, "Voltages with and without the battery.", "the AC power flow"
    ),
}
#: Under a uniform price the best bus is found without dispatching the grid. With more lines than
#: this, a dispatch would take far longer than finding the bus, so the tables of flows and nodal
#: prices are left out.
_MAX_LINES = 2000
_ABOUT_PRICES = (
    "The tables describe the grid with the battery in place, which narrows the spread of its nodal "
    "prices. baseline_nodal_prices.csv has the prices without it."
)
_LEAD = "Where a battery saves most, by battery-sweep"


def figure(placement: SolvedPlacement, kind: str) -> Figure:
    """Return one of the page's figures. Raise InputError if it does not suit the problem."""
    if kind not in _FIGURES:
        raise unknown("figure", kind, _FIGURES)
    with house_style():
        axes = _FIGURES[kind].draw(Explanation(placement))
    if axes is None:
        raise InputError(f"The figure {kind} needs {_FIGURES[kind].needs}. Choose another.")
    return cast(Figure, axes.figure)


def write_answer(explanation: Explanation, folder: Path) -> Path:
    """Write the page with its figures and tables, and return the path of its index.html.

    The files of an earlier answer in the folder are replaced or deleted. Other files stay.
    """
    placement, origin = explanation.placement, explanation.placement.origin
    files = {f"{name}.csv": to_csv(table) for name, table in _tables(explanation)}
    # `Picture.of` adds each figure's PNG and PDF to `files`, so list the tables first.
    table_names, pictures = list(files), []
    with house_style():
        for name, kind in _FIGURES.items():
            if (axes := kind.draw(explanation)) is not None:
                pictures.append(Picture.of(axes, name, kind.caption, files))
    title, *sentences = explanation.headline() + explanation.remarks() + explanation.risk()
    if not explanation.nothing_pays:
        sentences += explanation.size()
    modelled = describe(placement.problems)
    modelled["Battery"] = _describe_battery(placement.battery, origin.currency)
    has_prices = "nodal_prices.csv" in files
    sections = [
        Section("", sentences=sentences, pictures=pictures),
        *(Section(question, sentences=lines) for question, lines in explanation.reasons().items()),
        *_fleet_sections(explanation),
        Section("The buses, best first", table=_ranking(explanation)),
        Section("Tables", sentences=[_ABOUT_PRICES] if has_prices else [], files=table_names),
        Section("What was modelled", modelled),
        Section("Inputs", origin.inputs),
        Section("Notes on the inputs", warnings=origin.notes),
        Section("To repeat it", commands=[origin.call] if origin.call else []),
    ]
    files["index.html"] = page(title, f"{_LEAD} {sweep.__version__}.", sections)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in _files_of_earlier_answer(folder) - files.keys():
            (folder / name).unlink(missing_ok=True)
        for name, content in files.items():
            (folder / name).write_bytes(content)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Make room, or give another folder."
        ) from None
    return folder / "index.html"


def _files_of_earlier_answer(folder: Path) -> set[str]:
    """Return the figures and tables that an answer's page in this folder links to."""
    with contextlib.suppress(FileNotFoundError):
        markup = (folder / "index.html").read_text("utf-8", errors="replace")
        if _LEAD in markup:
            return set(re.findall(r'<a href="(\w+\.(?:csv|png|pdf))">', markup))
    return set()


def _describe_battery(battery: Battery, currency: str) -> str:
    def rating(noun: str, size: float, unit: str) -> str:
        if size == math.inf:
            return f"unlimited {noun}"
        return f"up to {size:,g} {unit}" if battery.has_free_sizes else f"{size:,g} {unit}"

    parts = [
        f"{rating('power', battery.power, 'MW')} and {rating('energy', battery.energy, 'MWh')}",
        f"{100 * battery.efficiency:g}% round trip",
    ]
    if battery.duration:
        parts.append(f"{battery.duration:g} hours")
    if battery.cycles_per_day is not None:
        parts.append(f"at most {battery.cycles_per_day:g} cycles a day")
    if battery.self_discharge:
        parts.append(f"{100 * battery.self_discharge:g}% self-discharge an hour")
    for noun, cost, unit in (
        ("wear", battery.wear, "MWh"),
        ("power", battery.power_cost, "kW"),
        ("energy", battery.energy_cost, "kWh"),
    ):
        if cost:
            parts.append(f"{noun} at {f'{cost:,g} {currency}'.strip()} per {unit}")
    if battery.chooses_size:
        rate = 100 * battery.discount_rate
        parts.append(f"paid off over {battery.lifetime:g} years at {rate:g}%")
    count = "One" if battery.count == 1 else f"{battery.count}, each"
    if battery.total_power is not None:
        count = f"Any number, with up to {battery.total_power:,g} MW in all, and each"
    return (
        f"{count} with {'; '.join(parts)}. It knows all prices in advance, and ends at its initial "
        "state of charge."
    )


def _fleet_sections(explanation: Explanation) -> Iterator[Section]:
    """Yield the table of what each further battery adds, if there are several."""
    placement, unit = explanation.placement, money_unit(explanation.placement)
    if len(placement.buses) == 1:
        return
    columns: dict[str, Column] = {
        "batteries": lambda row: str(row["batteries"]),
        f"saving ({unit})": lambda row: money_digits(placement, row["saving"]),
        f"added ({unit})": lambda row: money_digits(placement, row["added"]),
    }
    caption = "Each number of batteries is placed anew."
    if placement.battery.total_power is not None:
        caption = "The shares of the total power, added in order of size."
    table = PageTable("added", _added(explanation), "", caption, columns, text_columns=1)
    yield Section("What does each further battery add?", table=table)


def _added(explanation: Explanation) -> pl.DataFrame:
    rows = [(count, *map(float, pair)) for count, pair in enumerate(explanation.added_savings, 1)]
    return pl.DataFrame(rows, ["batteries", "saving", "added"], orient="row")


def _ranking(explanation: Explanation) -> PageTable:
    placement, best = explanation.placement, max(explanation.ranking["saving"])
    unit = money_unit(placement)
    columns: dict[str, Column] = {
        "bus": lambda row: row["bus"],
        "rank": lambda row: f"{row['rank']:,}",
        f"saving ({unit})": lambda row: money_digits(placement, row["saving"]),
        # The slice drops the % sign, which stands in the header.
        "of the best (%)": lambda row: percent(row["saving"] / best)[:-1] if best > 0 else "–",
        f"cost ({unit})": lambda row: money_digits(placement, row["cost"]),
    }
    if "best_share" in explanation.ranking.columns:
        columns["best on (% of the days)"] = lambda row: f"{100 * row['best_share']:.0f}"
    caption = "With one battery at that bus. Buses that tie share a rank."
    ranking = explanation.ranking
    return PageTable("ranking", ranking, "", caption, columns, text_columns=1, max_rows=15)


def _tables(explanation: Explanation) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield the name and the content of each CSV file."""
    placement, problem = explanation.placement, explanation.placement.problems[0]
    yield "ranking", explanation.ranking
    yield "schedule", explanation.schedule
    if len(placement.buses) > 1:
        yield "added", _added(explanation)
    if problem.storage:
        yield "storage", frames.existing_storage(placement)
    if (months := explanation.planning.by_month) is not None:
        yield "months", months
    if problem.price is not None and len(problem.grid.ends) > _MAX_LINES:
        return
    labels = [(scenario, t) for scenario, times in enumerate(explanation.times) for t in times]
    when = pl.DataFrame(labels, ["scenario", "time"], orient="row")
    if not placement.risk:  # there is only one scenario
        when = when.drop("scenario")
    # Columns are named 'bus 7' or 'line 3–4'. The prefix stops a spreadsheet from reading a bus's
    # label as a formula.
    arrays = [
        ("nodal_price", "bus ", False),
        ("nodal_price", "bus ", True),
        ("flow", "line ", False),
    ]
    if problem.feeder:
        arrays.append(("voltage", "bus ", False))
    for name, prefix, baseline in arrays:
        parts = (
            frames.of_dispatch(placement, name, scenario, prefix, baseline).drop("time")
            for scenario in range(len(placement.problems))
        )
        # Adding 0.0 turns −0.0 into 0.0.
        values = pl.concat(parts).select(pl.all().round(9) + 0.0)
        stem = f"baseline_{name}s" if baseline else f"{name}s"
        yield stem, pl.concat([when, values], how="horizontal")
