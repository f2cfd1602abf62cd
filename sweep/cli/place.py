"""`sweep place`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from sweep.reports.placement.explain import Explanation

_RUNNERS_UP = 6


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def _flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


Text = str | None
Number = float | None
_COLUMN = "Its column: the name, or a part that only one name has."
_SHEET = "Its sheet, in a workbook."


def place(
    grid: Annotated[str, typer.Argument(metavar="GRID", help="A built-in feeder or a grid file.")],
    price: Annotated[
        Text,
        _option("FILE", "One price for all generation. Without it, the generators' own costs."),
    ] = None,
    price_column: Annotated[Text, _option("TEXT", _COLUMN)] = None,
    price_sheet: Annotated[Text, _option("NAME", _SHEET)] = None,
    demand: Annotated[
        Text, _option("FILE|MW", "Per bus. One column is a shape that peaks at the case's load.")
    ] = None,
    demand_column: Annotated[Text, _option("TEXT", _COLUMN)] = None,
    demand_sheet: Annotated[Text, _option("NAME", _SHEET)] = None,
    max_generation: Annotated[Text, _option("FILE|MW", "Generation capacity per bus.")] = None,
    max_generation_column: Annotated[Text, _option("TEXT", _COLUMN)] = None,
    max_generation_sheet: Annotated[Text, _option("NAME", _SHEET)] = None,
    limit: Annotated[Number, _option("MW", "For the lines that have no limit.")] = None,
    scheme: Annotated[Text, _option("NAME", "Draw the problem instead, as from case1.")] = None,
    seed: Annotated[int | None, _option("N", "The draw's seed. Default: 0.")] = None,
    power: Annotated[Number, _option("MW", "The battery's power. Default: unlimited.")] = None,
    energy: Annotated[Number, _option("MWH", "Its usable energy. Default: unlimited.")] = None,
    efficiency: Annotated[
        float, _option("SHARE", "Of a round trip, such as 0.9. Default: 1.")
    ] = 1.0,
    batteries: Annotated[int, _option("K", "How many, each at a bus of its own. Default: 1.")] = 1,
    start: Annotated[Text, _option("DATE", "Begin here, such as 2024-10-01.")] = None,
    end: Annotated[Text, _option("DATE", "Stop after this day, or before this time.")] = None,
    per_day: Annotated[bool, _flag("--per-day", "Take each day as a scenario of its own.")] = False,
    method: Annotated[str, _option("NAME", "Default: exact. See `sweep list`.")] = "exact",
    best: Annotated[
        bool, _flag("--best", "Prove the best bus without costing the others.")
    ] = False,
    workers: Annotated[int, _option("N", "Share long work among Ray workers. Default: 1.")] = 1,
    time_limit: Annotated[
        Number, _option("SECONDS", "For milp, or for proving several batteries' places.")
    ] = None,
    sheet: Annotated[Text, _option("NAME", "The grid's sheet, in a workbook.")] = None,
    decimal: Annotated[Text, _option("point|comma", "If numbers can be read either way.")] = None,
    dates: Annotated[
        Text, _option("day-first|month-first", "If dates can be read either way.")
    ] = None,
    gaps: Annotated[Text, _option("interpolate", "Fill in missing values.")] = None,
    timezone: Annotated[
        Text, _option("ZONE", "Of times that name none, such as Europe/Berlin.")
    ] = None,
    config_dir: Annotated[
        Path | None, _option("DIR", "A folder with your own scheme/ or method/ files.")
    ] = None,
    output: Annotated[
        Path | None, _option("DIR", "Write the ranking, schedule and figures here.")
    ] = None,
    as_json: Annotated[bool, _flag("--json", "Print JSON.")] = False,
) -> None:
    """Find the best bus for one problem.

    \b
    sweep place ieee33m --scheme case1
    sweep place case118.m --power 50 --energy 200 --efficiency 0.9 --best
    sweep place feeder.m --price prices.csv --limit 2 --output answer
    """
    import logging
    import math

    from sweep.cli.progress import progress
    from sweep.inputs.pose import Question, pose
    from sweep.model.battery import Battery
    from sweep.reports.placement.explain import Explanation
    from sweep.study.single import solved

    def given(**options: str | None) -> dict[str, str]:
        return {name: text for name, text in options.items() if text is not None}

    battery = Battery(
        math.inf if power is None else power,
        math.inf if energy is None else energy,
        efficiency,
        batteries,
    )
    posed = pose(
        Question(
            grid,
            given(price=price, demand=demand, max_generation=max_generation),
            given(price=price_column, demand=demand_column, max_generation=max_generation_column),
            given(
                grid=sheet,
                price=price_sheet,
                demand=demand_sheet,
                max_generation=max_generation_sheet,
            ),
            given(decimal=decimal, dates=dates, gaps=gaps, timezone=timezone),
            limit,
            scheme,
            seed,
            start,
            end,
            per_day,
            config_dir,
        )
    )
    for note in posed.notes:
        logging.getLogger("sweep").info(f"Note: {note}")
    if output:
        output.expanduser().mkdir(parents=True, exist_ok=True)  # fail before the work, not after
    with (
        progress("solves") as report,
        solved(posed, battery, method, best, workers, time_limit, config_dir, report) as placement,
    ):
        explanation = Explanation(placement, posed.times)
        answer = _json(explanation, posed.notes) if as_json else _text(explanation)
        if output:
            from sweep.reports.placement.write import write_answer

            write_answer(explanation, output.expanduser())
    print(answer)


def _json(explanation: "Explanation", notes: list[str]) -> str:
    p = explanation.placement
    fields = {
        "bus": p.bus,
        "buses": p.buses,
        "cost": p.cost,
        "baseline_cost": p.baseline_cost,
        "saving": p.saving,
        "costs": {str(bus): cost for bus, cost in p.costs.items()},
        "periods": sum(problem.periods for problem in p.problems),
        "notes": notes + explanation.remarks(),
        "hours": p.problems[0].hours,
        "ties": p.ties,
        "status": p.status,
        "proved": p.proved,
        "gap": p.gap if p.gap is None or p.gap < float("inf") else None,
        "savings_by_count": p.savings_by_count(),
        "scenarios": len(p.problems),
        "risk": p.risk and p.risk._asdict(),
        "wins": {str(bus): share for bus, share in p.wins.items()},
    }
    return json.dumps(fields, indent=1)


def _text(explanation: "Explanation") -> str:
    from sweep.cli.text import paragraph, table
    from sweep.support.wording import amount

    p, ranking = explanation.placement, explanation.ranking.head(_RUNNERS_UP)
    rows = [
        [
            row["bus"],
            str(row["rank"]),
            amount(row["saving"]),
            *([f"{row['best_share']:.0%}"] if p.risk else []),
        ]
        for row in ranking.iter_rows(named=True)
    ]
    header = [
        "bus" if len(p.buses) == 1 else "one battery at",
        "rank",
        "saving",
        *(["best on"] if p.risk else []),
    ]
    blocks = [
        "\n".join(map(paragraph, lines))
        for lines in (explanation.headline(), explanation.remarks(), explanation.risk())
    ]
    if len(p.buses) > 1:
        savings = [0.0, *p.savings_by_count()]
        steps = [
            [str(k), amount(savings[k]), amount(max(savings[k] - savings[k - 1], 0))]
            for k in range(1, len(savings))
        ]
        blocks.append(table(["batteries", "saving", "added"], steps))
    blocks += [table(header, rows), "\n".join(map(paragraph, explanation.size()))]
    if limits := explanation.limits():
        blocks.append(
            "\n".join(["What limits it:", *(paragraph(f"  {line}", "    ") for line in limits)])
        )
    return "\n\n".join(filter(None, blocks))
