"""What `sweep place --output` writes."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from sweep.model.grid import line_name
from sweep.reports.drawing import house_style, rendered
from sweep.reports.export import to_csv
from sweep.reports.placement import figures
from sweep.reports.placement.explain import Explanation

_FIGURES = (
    figures.grid,
    figures.schedule,
    figures.months,
    figures.charging,
    figures.sizing,
    figures.voltage,
)
#: Under one price the answer needs no dispatch, and that of a larger grid would take far longer.
_MOST_LINES = 2000


def write_answer(explanation: Explanation, folder: Path) -> None:
    for name, table in _tables(explanation):
        (folder / f"{name}.csv").write_bytes(to_csv(table))
    with house_style():
        for draw in _FIGURES:
            for suffix, content in rendered(axes).items() if (axes := draw(explanation)) else ():
                (folder / f"{draw.__name__}.{suffix}").write_bytes(content)


def _tables(explanation: Explanation) -> Iterator[tuple[str, pl.DataFrame]]:
    p, grid = explanation.placement, explanation.placement.problems[0].grid
    yield "ranking", explanation.ranking
    yield "schedule", explanation.schedule
    if (months := explanation.planning.by_month) is not None:
        yield "months", months
    if p.problems[0].price is not None and len(grid.ends) > _MOST_LINES:
        return
    times = pl.Series("time", [time for own in explanation.times for time in own])
    # The words before the labels also keep a spreadsheet from taking them for formulas.
    titles = {
        "nodal_price": [f"bus {bus}" for bus in grid.buses],
        "flow": [f"line {line_name(grid, line)}" for line in range(len(grid.ends))],
    }
    if p.problems[0].feeder:
        titles["voltage"] = titles["nodal_price"]
    for name, own in titles.items():
        values = np.hstack([getattr(p.dispatch(s), name) for s in range(len(p.problems))])
        table = pl.DataFrame(values.round(9) + 0.0, list(_distinct(own)), orient="col")
        yield f"{name}s", table.insert_column(0, times)


def _distinct(titles: list[str]) -> Iterator[str]:
    seen: Counter[str] = Counter()
    for title in titles:
        seen[title] += 1
        yield title if seen[title] == 1 else f"{title} ({seen[title]})"
