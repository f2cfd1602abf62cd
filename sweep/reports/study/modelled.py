"""What a study modelled, in words. They come from its cells' settings, not from their names."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sweep.reports.study import words
from sweep.reports.study.facts import Facts
from sweep.support.wording import sentence, series_of

Cells = list[Mapping[str, Any]]
_MOST_LISTED = 8
_QUANTITIES = {
    "price": "price",
    "demand": "demand",
    "max_generation": "generation capacity",
    "cost": "cost",
    "limit": "line limit",
}
_ADJUSTMENTS = ("demand_scale", "limit_scale", "export", "lost_load", "voltage", "candidates")


def modelled(facts: Facts) -> dict[str, str]:
    sampled = {cell: own.ranges for own in facts.study.designs for cell in own.cells}
    cells: Cells = [
        flat | dict.fromkeys(sampled.get(cell, ()), "as sampled")
        for cell, flat in facts.study.flat.items()
    ]
    if not cells:
        return {}
    found = {
        "Grids": "; ".join(_some([_grid(own) for own in _by(cells, "grid")], 12)),
        "Lines": _lines(cells),
        **{
            sentence(words.name("scheme", own[0]["scheme"])): _scheme(own)
            for own in _by(cells, "scheme")
        },
        "Battery": _battery(cells),
        "Time": _time(cells),
        "Also": "; ".join(_settings(cells, _ADJUSTMENTS)),
        "Sampled": "; ".join(
            dict.fromkeys(
                words.sampled(*own) for d in facts.study.designs for own in d.ranges.items()
            )
        ),
        "Who picks the bus": series_of(words.name("method", own) for own in facts.methods or "–"),
    }
    return {key: f"{sentence(text)}." for key, text in found.items() if text}


def _by(cells: Cells, key: str) -> list[Cells]:
    groups: dict[Any, Cells] = {}
    for cell in cells:
        groups.setdefault((cell[key], key == "grid" and "grid.path" in cell), []).append(cell)
    return list(groups.values())


def _some(texts: list[str], most: int) -> list[str]:
    return texts if len(texts) <= most else [*texts[: most - 1], f"{len(texts) - most + 1:,} more"]


def values(cells: Cells, key: str) -> str:
    """'4', '1, 2 or unlimited', '0.5 to 2'."""
    own = list(dict.fromkeys(cell[key] for cell in cells if key in cell))
    numbers = sorted(value for value in own if type(value) in (int, float))
    texts = [words.value_of(key, value) for value in numbers]
    if len(numbers) > _MOST_LISTED:
        texts = [f"{texts[0]} to {texts[-1]}"]
    texts += [words.value_of(key, value) for value in own if type(value) not in (int, float)]
    return series_of(_some(texts, _MOST_LISTED + 1), "or")


def _settings(cells: Cells, keys: Iterable[str]) -> list[str]:
    given = [key for key in keys if any(cell.get(key) is not None for cell in cells)]
    cells = [dict.fromkeys(given) | dict(cell) for cell in cells]  # a cell without the key has none
    return [
        f"{noun} " + re.sub(r"(?<=\d)(?=$| or [a-z])", f" {unit}" * bool(unit), text)
        for (noun, unit), text in ((words.noun(key), values(cells, key)) for key in given)
    ]


def _keys(cells: Cells, prefix: str) -> list[str]:
    return list(dict.fromkeys(key for cell in cells for key in cell if key.startswith(prefix)))


def _grid(cells: Cells) -> str:
    name = words.setting(cells[0], "grid")
    if "grid.path" in cells[0]:
        return f"the file {Path(str(cells[0]['grid.path'])).name}"
    if "grid.n" not in cells[0]:
        return name
    return f"{name} of {values(cells, 'grid.n').replace('as sampled', 'a sampled number of')} buses"


def _lines(cells: Cells) -> str:
    parts = [
        series_of(dict.fromkeys(words.name(key, cell.get(key) or "dc") for cell in cells), "or")
        for key in ("flow", "admittance")
    ]
    own = any(cell["limit"] == "grid" for cell in cells)
    return f"{parts[0]}, with {parts[1]}" + ". A file's own line limits hold" * own


def _scheme(cells: Cells) -> str:
    parts, rest = [], _keys(cells, "scheme.")
    for quantity, noun in _QUANTITIES.items():
        key = f"scheme.{quantity}"
        rest = [other for other in rest if other != key and not other.startswith(f"{key}.")]
        used = [cell for cell in cells if quantity != "limit" or cell["limit"] != "grid"]
        if kinds := _drawn(used, key):
            parts.append(f"{noun} {' or '.join(kinds)}")
    rest = [key for key in rest if key not in ("scheme.market", "scheme.data")]
    return "; ".join(parts + _settings(cells, rest))


def _drawn(cells: Cells, key: str) -> list[str]:
    """The ways in which the cells get one of a scheme's quantities."""
    kinds: dict[Any, Cells] = {}
    for cell in cells:
        given = (part for part in ("path", "_target_") if f"{key}.{part}" in cell)
        stated = cell.get(key) is not None or (key in cell and key == "scheme.limit")
        plain = "own" if cell.get(key) == "grid" else "number" if stated else None
        kinds.setdefault(next(given, cell.get(f"{key}.distribution", plain)), []).append(cell)

    def describe(kind: str, own: Cells) -> str:
        def of(part: str) -> str:
            text = values(own, f"{key}.{part}")
            return f"({text})" if " " in text and kind == "uniform" else text

        if kind in ("path", "_target_"):
            return f"from {of(kind)}"
        if kind == "uniform":
            return f"uniform from {of('low')} to {of('high')}"
        if kind in ("number", "constant"):
            return values(own, key if kind == "number" else f"{key}.value")
        return "as in the grid's file" if kind == "own" else f"from a {kind.replace('_', ' ')}"

    return [
        describe(kind, own) + " above the demand" * any(cell.get(f"{key}.plus") for cell in own)
        for kind, own in kinds.items()
        if kind
    ]


def _battery(cells: Cells) -> str:
    keys = _keys(cells, "battery.")
    chosen = [bool({"battery.power_cost", "battery.energy_cost"} & cell.keys()) for cell in cells]
    count = values(cells, "battery.count")
    parts = ["one battery" if count == "1" else f"{count} batteries"]
    limited = _settings(
        cells, (key for key in keys if key not in ("battery.count", "battery.efficiency"))
    )
    if any(chosen):
        parts.append("the size is chosen" + ("" if all(chosen) else " where it has a cost"))
    parts += limited or ["unlimited power and energy"]
    efficiency = values(cells, "battery.efficiency")
    parts.append("no losses" if efficiency == "1" else f"round-trip efficiency {efficiency}")
    return "; ".join(parts) + ". It knows all prices in advance, and ends as it began"


def _time(cells: Cells) -> str:
    scenarios = values(cells, "scenarios")
    several = f", in each of {scenarios} scenarios that one placement must serve"
    periods = values(cells, "periods").replace("as sampled", "a sampled number of")
    return f"{periods} periods a trial" + several * (scenarios != "1")
