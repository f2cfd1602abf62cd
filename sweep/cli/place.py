"""The command `sweep place`.

Its options are the fields of several dataclasses, each a section of --help. Those that describe the
problem are in `inputs.options`, and those that say how to solve in `study.single_options`.
"""

import inspect
import logging
import math
import shlex
import sys
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from sweep.cli.groups import gather, parameter, parameters
from sweep.formats.hints import HINTS
from sweep.inputs.options import HINT_OPTIONS, ProblemOptions
from sweep.study.single_options import SolveOptions
from sweep.support.options import flag, option, using_flags


@dataclass(frozen=True)
class _BatteryOptions:
    """The fields of `Battery`, in which `batteries` is called `count`."""

    power: float = option("MW", "The most it charges or discharges. Default: unlimited.", math.inf)
    energy: float = option("MWH", "Its usable energy. Default: unlimited.", math.inf)
    efficiency: float = option("SHARE", "Of a round trip, such as 0.9. Default: 1.", 1.0)
    batteries: int = option("K", "How many, each at a bus of its own. Default: 1.", 1)
    duration: float | None = option("HOURS", "The energy is the power times this.")
    wear: float | None = option("PRICE", "The cost of each MWh that it discharges.")
    power_cost: float | None = option(
        "PRICE", "Per kW. With a cost, the size is chosen, up to --power and --energy."
    )
    energy_cost: float | None = option("PRICE", "Per kWh.")
    lifetime: float | None = option("YEARS", "Over which capital is paid off. Default: 15.")
    discount_rate: float | None = option("SHARE", "Per year. Default: 0.07.")
    cycles_per_day: float | None = option("N", "The most full cycles a day, over the whole span.")
    self_discharge: float | None = option("SHARE", "Of the stored energy, lost in each hour.")
    total_power: float | None = option(
        "MW", "Split this among any buses. It needs --duration or costs. --power caps each bus."
    )


@dataclass(frozen=True)
class _OutputOptions:
    output: Path | None = option("DIR", "Write a page, the tables and the figures here.")
    json: bool = flag("Print JSON.")


_Grid = Annotated[
    str,
    typer.Argument(
        metavar="GRID", help="A built-in feeder or a grid file.", rich_help_panel="The problem"
    ),
]


def place(grid: _Grid, **arguments: Any) -> None:
    """Find the best bus for one problem.

    \b
    sweep place ieee33m --scheme case1
    sweep place case118.m --power 50 --energy 200 --efficiency 0.9 --best
    sweep place feeder.m --price prices.csv --limit 2 --output answer
    """
    with using_flags():
        print(_answer(grid, arguments))


def _answer(grid: str, arguments: dict[str, Any]) -> str:
    """Build and solve the problem, write any output folder, and return the text to print."""
    from sweep.cli import answer
    from sweep.inputs.problems import battery_notes
    from sweep.model.battery import Battery
    from sweep.reports.placement.explain import Explanation
    from sweep.study.single import build_problems, solve_problems
    from sweep.support.progress import progress

    battery_fields = asdict(gather(_BatteryOptions, arguments))
    battery_fields["count"] = battery_fields.pop("batteries")
    battery = Battery(**battery_fields)
    solving, output = gather(SolveOptions, arguments), gather(_OutputOptions, arguments)
    hints = {name: arguments[name] for name in HINT_OPTIONS if arguments[name] is not None}
    options = gather(ProblemOptions, arguments, hints=hints)

    problems = build_problems(grid, options, solving.config_dir)
    notes = (*problems[0].origin.notes, *battery_notes(battery, problems))
    origin = replace(problems[0].origin, call=shlex.join(["sweep", *sys.argv[1:]]), notes=notes)
    problems = [problem.replace(origin=origin) for problem in problems]
    for note in notes:
        logging.getLogger("sweep").info(f"Note: {note}")
    folder = output.output.expanduser() if output.output else None
    if folder:
        folder.mkdir(parents=True, exist_ok=True)  # fail before the work, not after
    with (
        progress("solves", heartbeat=True) as show_progress,
        solve_problems(problems, battery, solving, show_progress) as placement,
    ):
        explanation = Explanation(placement)
        text = answer.as_json(explanation) if output.json else answer.as_text(explanation)
        if folder:
            from sweep.reports.placement.write import write_answer

            write_answer(explanation, folder)
    return text


def _signature() -> inspect.Signature:
    """Return the signature from which Typer builds the command, with all options in it."""
    reading = "Reading files (other files have options like --price-…, under their own names)"
    return inspect.Signature(
        [
            inspect.signature(place).parameters["grid"],
            *parameters(ProblemOptions, "The problem"),
            *parameters(_BatteryOptions, "The battery"),
            *parameters(SolveOptions, "Solving"),
            *parameters(_OutputOptions, "The answer"),
            *(
                parameter(name, HINTS[hint], reading, hidden=series not in ("", "price"))
                for name, (series, hint) in HINT_OPTIONS.items()
            ),
        ]
    )


place.__signature__ = _signature()  # type: ignore[attr-defined]
