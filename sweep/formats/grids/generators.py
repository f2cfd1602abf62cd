"""A table of generators: name, bus, max_output, and optionally cost and min_output."""

from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np

from sweep.formats.hints import Hints
from sweep.formats.tables.header import plain
from sweep.formats.tables.labels import tidy
from sweep.formats.tables.numbers import numbers
from sweep.formats.tables.table import Table, read_table
from sweep.formats.tables.units import not_a_power, note_conversion, stated_unit
from sweep.model.generator import Generator
from sweep.support.arrays import LARGEST, Floats
from sweep.support.errors import InputError, listing, unknown

_SPELLINGS = {
    "name": "name generator gen",
    "bus": "bus node",
    "max_output": "maxoutput pmax pnom capacity",
    "min_output": "minoutput pmin",
    "cost": "cost marginalcost",
}
_ROLE = {word: role for role, words in _SPELLINGS.items() for word in words.split()}
_UNITS = {"mw", "kw", "gw", "mwh", "kwh", "eur", "usd", "per", "in"}
_NEEDED = {"name", "bus", "max_output"}


def _role(name: str) -> str | None:
    return _ROLE.get("".join(word for word in plain(name).split() if word not in _UNITS))


def read_generators(
    path: Path, hints: Hints, buses: Sequence[Hashable]
) -> tuple[list[Generator], list[str]]:
    """Also returns the notes."""
    table = read_table(path, hints, lambda cells: set(map(_role, cells)) >= _NEEDED)
    roles = [_role(name) for name in table.names]
    if not set(roles) >= _NEEDED or any(role and roles.count(role) > 1 for role in roles):
        raise InputError(
            f"{path} needs the columns name, bus and max_output, once each, and has "
            f"{listing(filter(None, table.names))}. It may also have cost and min_output."
        )
    if ignored := [
        name for name, role in zip(table.names, roles, strict=True) if name and not role
    ]:
        table.notes.append(f"{path.name}: ignored the columns {listing(ignored)}.")
    high, low, cost = (
        _numbers(table, roles, role) for role in ("max_output", "min_output", "cost")
    )
    label, generators = {str(bus): bus for bus in buses}, []
    names, places = (map(tidy, table.text(roles.index(role))) for role in ("name", "bus"))
    for row, (name, bus) in enumerate(zip(names, places, strict=True)):
        if bus not in label:
            raise InputError(f"{table.where(row)}: {unknown('bus', bus, label)}")
        if not (name and low[row] <= high[row] and abs(low[row]) + abs(cost[row]) <= LARGEST):
            raise InputError(
                f"{table.where(row)} needs a name, numbers, and a max_output of at least its "
                "min_output. Correct it."
            )
        own = map(float, (high[row], low[row], cost[row]))
        generators.append(Generator(label[bus], *own, name=name))  # type: ignore[arg-type, misc]
    return generators, table.notes


def _numbers(table: Table, roles: list[str | None], role: str) -> Floats:
    """In MW or per MWh. What is optional is 0 where it is empty."""
    if role not in roles:
        return np.zeros(len(table.rows))
    column = roles.index(role)
    unit = stated_unit(table, column, np.arange(len(table.rows)), price=role == "cost")
    if unit.kind != ("price" if role == "cost" else "power"):
        raise not_a_power(table, column, unit)
    note_conversion(table, unit)
    values = numbers(table, [column])[:, 0] * unit.factor
    empty = np.array([cell in ("", "-") for cell in table.text(column)])
    return np.where(empty & (role != "max_output"), 0.0, values)
