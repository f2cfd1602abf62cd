"""Cells' settings as flat columns, and short names that tell the cells apart."""

import json
from collections.abc import Mapping
from typing import Any

from sweep.support.wording import natural

GROUPS = ("grid", "scheme", "admittance")


def flatten(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Keys as on the command line. A group's name stands under the group's own key."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{key}.")
        elif key == "name" and prefix[:-1] in GROUPS:
            flat[prefix[:-1]] = value
        else:
            flat[f"{prefix}{key}"] = json.dumps(value) if isinstance(value, list) else value
    return flat


def flat_cells(cells: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """Each cell's flat settings, in a natural order: ieee15 before ieee123."""
    flat = {cell: flatten(record["settings"]) for cell, record in cells.items()}
    keys = [*GROUPS, *sorted({key for settings in flat.values() for key in settings} - {*GROUPS})]

    def rank(value: Any) -> tuple[str, float]:
        if isinstance(value, int | float):
            return "", value
        return natural(str(value)), 0

    return dict(sorted(flat.items(), key=lambda item: [rank(item[1].get(key)) for key in keys]))


def swept(flat: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """The settings, other than the groups' names, that differ where those names do not explain."""
    values: dict[tuple[str, Any], set[Any]] = {}
    keys = dict.fromkeys(key for settings in flat.values() for key in settings if key not in GROUPS)
    for settings in flat.values():
        for key in keys:
            owner = settings.get(key.split(".")[0]) if key.startswith(GROUPS) else None
            values.setdefault((key, owner), set()).add(settings.get(key))
    varying = {key for (key, _), seen in values.items() if len(seen) > 1}
    if _apart(flat, varying):  # the files' hashes need not tell the cells apart
        varying -= {"grid.data", "scheme.data"}
    return [key for key in keys if key in varying]


def _apart(flat: Mapping[str, Mapping[str, Any]], keys: set[str]) -> bool:
    named = [*GROUPS, *sorted(key for key in keys if not key.endswith(".data"))]
    return len({tuple(settings.get(key) for key in named) for settings in flat.values()}) == len(
        flat
    )


def describe(settings: Mapping[str, Any], keys: list[str]) -> str:
    """'tree n=15 case1 unit seed=3'."""

    def words(key: str) -> str:
        value = settings[key]
        if key in GROUPS:
            return str(value)
        shown = "unlimited" if value is None and key.startswith("battery") else value
        return (
            f"{key.removeprefix('grid.')}={f'{shown:.12g}' if isinstance(shown, float) else shown}"
        )

    if {"battery.power_cost", "battery.energy_cost"} & settings.keys():  # the size is chosen
        keys = [key for key in keys if settings.get(key) is not None]
    ordered = sorted(keys, key=lambda key: (not key.startswith("grid"), key not in GROUPS))
    return " ".join(
        words(key)
        for key in ordered
        if key in settings and (key, settings[key]) != ("search", "all")
    )


def cell_labels(cells: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    flat = flat_cells(cells)
    keys = list(dict.fromkeys([*GROUPS, "grid.n", *swept(flat)]))
    return {cell: describe(settings, keys) for cell, settings in flat.items()}
