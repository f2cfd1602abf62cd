"""The report's section "What was modelled".

A cell is one combination of a study's settings. A scheme is a named rule that gives the prices,
demand, generation capacity, costs and line limits. A family is a generator of grids, such as random
trees. A design samples some settings from ranges.

The text is built from the cells' settings, so it stays true if a user has changed a built-in
scheme and kept its name.
"""

import contextlib
import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sweep.reports.study import words
from sweep.reports.study.facts import Facts
from sweep.support.wording import capitalised, join_words

#: The settings of several cells, each under dotted keys such as "grid.n".
Cells = list[Mapping[str, Any]]
#: Beyond this many values of a setting, only their range is given.
_MAX_LISTED_VALUES = 8
_MAX_LISTED_GRIDS = 12
#: Stands for the value of a setting that a design samples.
_SAMPLED = "as sampled"
_SCHEME_QUANTITIES = {
    "price": "price",
    "demand": "demand",
    "max_generation": "generation capacity",
    "cost": "cost",
    "limit": "line limit",
}
_CHANGES_TO_FILE = {
    "generators": "more generators from {}",
    "generators.path": "more generators from {}",
    "storage": "existing storage: {}",
    "storage.path": "existing storage: {}",
    "availability": "the generators' availability from {}",
    "availability.path": "the generators' availability from {}",
    "snapshots": "the network's own time series",
    "demand_by": "demand given by {}",
    "ignore_minimum": "minimum outputs are ignored",
}
_ADJUSTMENTS = ("demand_scale", "limit_scale", "export", "lost_load", "voltage", "candidates")


def modelled(facts: Facts) -> dict[str, str]:
    """Return the section's entries, by heading."""
    designs = facts.study.designs
    sampled_keys = {cell: design.ranges for design in designs for cell in design.cells}
    cells: Cells = [
        settings | dict.fromkeys(sampled_keys.get(cell, ()), _SAMPLED)
        for cell, settings in facts.study.flat_settings.items()
    ]
    if not cells:
        return {}
    grids = [_describe_grid(group) for group in _group_by(cells, "grid")]
    schemes = {
        capitalised(words.name("scheme", group[0]["scheme"])): _describe_scheme(group)
        for group in _group_by(cells, "scheme")
    }
    ranges = [
        words.describe_range(key, span) for design in designs for key, span in design.ranges.items()
    ]
    methods = [words.name("method", method) for method in facts.methods]
    entries = {
        "Grids": "; ".join(_truncate(grids, _MAX_LISTED_GRIDS)),
        "Lines": _describe_lines(cells),
        **schemes,
        "Battery": _describe_battery(cells),
        "Time": _describe_time(cells),
        "Generators and loads": "; ".join(_describe_changes_to_file(cells)),
        "Also": "; ".join(_describe_settings(cells, _ADJUSTMENTS)),
        "Sampled": "; ".join(dict.fromkeys(ranges)),
        "Bus chosen by": join_words(methods) if methods else "–",
    }
    return {heading: f"{capitalised(text)}." for heading, text in entries.items() if text}


def list_values(cells: Cells, key: str) -> str:
    """Return the values that a setting takes, as in '4', '1, 2 or unlimited' or '0.5 to 2'."""
    values = list(dict.fromkeys(cell[key] for cell in cells if key in cell))
    numbers = sorted(value for value in values if type(value) in (int, float))
    others = [value for value in values if type(value) not in (int, float)]
    texts = [words.format_value(key, value) for value in numbers]
    if len(numbers) > _MAX_LISTED_VALUES:
        texts = [f"{texts[0]} to {texts[-1]}"]
    texts += [words.format_value(key, value) for value in others]
    return join_words(_truncate(texts, _MAX_LISTED_VALUES + 1), "or")


def _group_by(cells: Cells, key: str) -> list[Cells]:
    """Group cells by a setting. A grid file is kept apart from a family of the same name."""
    groups: dict[Any, Cells] = {}
    for cell in cells:
        is_grid_file = key == "grid" and "grid.path" in cell
        groups.setdefault((cell[key], is_grid_file), []).append(cell)
    return list(groups.values())


def _truncate(texts: list[str], limit: int) -> list[str]:
    """Shorten a list to `limit` items, of which the last counts those left out."""
    if len(texts) <= limit:
        return texts
    return [*texts[: limit - 1], f"{len(texts) - limit + 1:,} more"]


def _keys_starting_with(cells: Cells, prefix: str) -> list[str]:
    return list(dict.fromkeys(key for cell in cells for key in cell if key.startswith(prefix)))


def _describe_settings(cells: Cells, keys: Iterable[str]) -> list[str]:
    """Return a phrase such as 'power 1 or 2 MW' for each of the keys that some cell sets."""
    phrases = []
    for key in keys:
        if all(cell.get(key) is None for cell in cells):
            continue
        text = list_values([{key: cell.get(key)} for cell in cells], key)
        if unit := words.unit(key):  # it follows the last number, as in '1 or 2 MW or unlimited'
            text = re.sub(r"(?<=\d)(?=$| or [a-z])", f" {unit}", text)
        phrases.append(f"{words.noun(key)} {text}")
    return phrases


def _describe_changes_to_file(cells: Cells) -> list[str]:
    """Return a phrase for each setting that changes a grid file's generators or loads."""
    phrases = []
    for key, wording in _CHANGES_TO_FILE.items():
        values = [cell[key] for cell in cells if cell.get(key)]
        if not values:
            continue
        if key == "availability":  # a list of paths, or of groups with a path, as JSON
            entries = (entry for value in values for entry in _as_list(value))
            values = [entry["path"] if isinstance(entry, dict) else entry for entry in entries]
        names = dict.fromkeys(Path(str(value)).name for value in values)
        some = "" if all(cell.get(key) for cell in cells) else "in some cells, "
        phrases.append(some + wording.format(join_words(names)))
    return phrases


def _as_list(value: str) -> list[Any]:
    """Return the entries of a flattened setting, which is one text or a list in JSON."""
    with contextlib.suppress(ValueError):
        if isinstance(entries := json.loads(value), list):
            return entries
    return [value]


def _describe_grid(cells: Cells) -> str:
    """Describe the grid file, feeder or family that these cells share."""
    first = cells[0]
    if "grid.path" in first:
        return f"the file {Path(str(first['grid.path'])).name}"
    name = words.describe_setting(first, "grid")
    if "grid.n" not in first:
        return name
    sizes = list_values(cells, "grid.n").replace(_SAMPLED, "a sampled number of")
    return f"{name} of {sizes} buses"


def _describe_lines(cells: Cells) -> str:
    flows = dict.fromkeys(words.name("flow", cell.get("flow") or "dc") for cell in cells)
    admittances = dict.fromkeys(words.name("admittance", cell["admittance"]) for cell in cells)
    text = f"{join_words(flows, 'or')}, with {join_words(admittances, 'or')}"
    if any(cell["limit"] == "grid" for cell in cells):
        text += ". A file's own line limits hold"
    return text


def _describe_scheme(cells: Cells) -> str:
    """Describe where one scheme gets each of its quantities, and then its other settings."""
    phrases, other_keys = [], _keys_starting_with(cells, "scheme.")
    for quantity, noun in _SCHEME_QUANTITIES.items():
        key = f"scheme.{quantity}"
        other_keys = [
            other for other in other_keys if other != key and not other.startswith(f"{key}.")
        ]
        # A cell that keeps its grid's line limits does not use the scheme's.
        relevant = [cell for cell in cells if quantity != "limit" or cell["limit"] != "grid"]
        cells_by_source: dict[str, Cells] = {}
        for cell in relevant:
            if source := _source_of(cell, key):
                cells_by_source.setdefault(source, []).append(cell)
        texts = [_describe_source(group, key, source) for source, group in cells_by_source.items()]
        if texts:
            phrases.append(f"{noun} {' or '.join(texts)}")
    # These two keys are a marker and a hash of the files' content, and tell a reader nothing.
    other_keys = [key for key in other_keys if key not in ("scheme.market", "scheme.data")]
    return "; ".join(phrases + _describe_settings(cells, other_keys))


def _source_of(cell: Mapping[str, Any], key: str) -> str | None:
    """Return where a cell gets the scheme's quantity `key`, or None if it has no such quantity.

    The source is "path", "_target_" (Hydra's key for a user's function), the name of a
    distribution, "grid_file" or "number".
    """
    for source in ("path", "_target_"):
        if f"{key}.{source}" in cell:
            return source
    if f"{key}.distribution" in cell:
        distribution: str | None = cell[f"{key}.distribution"]
        return distribution
    if cell.get(key) == "grid":
        return "grid_file"
    if cell.get(key) is not None or (key == "scheme.limit" and key in cell):  # null is unlimited
        return "number"
    return None


def _describe_source(cells: Cells, key: str, source: str) -> str:
    """Describe a quantity that all these cells get from the same kind of source."""
    if source in ("path", "_target_"):
        text = f"from {list_values(cells, f'{key}.{source}')}"
    elif source == "uniform":
        ends = (list_values(cells, f"{key}.{end}") for end in ("low", "high"))
        # An end with several values is bracketed, as in 'uniform from (1 or 2) to 5'.
        low, high = (f"({end})" if " " in end else end for end in ends)
        text = f"uniform from {low} to {high}"
    elif source == "number":
        text = list_values(cells, key)
    elif source == "constant":
        text = list_values(cells, f"{key}.value")
    elif source == "grid_file":
        text = "as in the grid's file"
    else:
        text = f"from a {source.replace('_', ' ')}"
    if any(cell.get(f"{key}.plus") for cell in cells):
        text += " above the demand"
    return text


def _describe_battery(cells: Cells) -> str:
    count = list_values(cells, "battery.count")
    phrases = ["one battery" if count == "1" else f"{count} batteries"]
    if all(map(words.size_is_chosen, cells)):
        phrases.append("the size is chosen")
    elif any(map(words.size_is_chosen, cells)):
        phrases.append("the size is chosen where it has a cost")
    other_keys = [
        key
        for key in _keys_starting_with(cells, "battery.")
        if key not in ("battery.count", "battery.efficiency")
    ]
    phrases += _describe_settings(cells, other_keys) or ["unlimited power and energy"]
    efficiency = list_values(cells, "battery.efficiency")
    phrases.append("no losses" if efficiency == "1" else f"round-trip efficiency {efficiency}")
    assumptions = "It knows all prices in advance, and ends at its initial state of charge"
    return f"{'; '.join(phrases)}. {assumptions}"


def _describe_time(cells: Cells) -> str:
    periods = list_values(cells, "periods").replace(_SAMPLED, "a sampled number of")
    text = f"{periods} periods a trial"
    scenarios = list_values(cells, "scenarios")
    if scenarios != "1":
        text += f", in each of {scenarios} scenarios that one placement must serve"
    return text
