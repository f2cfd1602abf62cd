"""Read the table of generators that --generators adds to a grid."""

from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep.formats.hints import Hints
from sweep.formats.tables.column_units import find_unit, note_conversion
from sweep.formats.tables.labels import match_buses, tidy_label
from sweep.formats.tables.numbers import read_numbers
from sweep.formats.tables.roles import STATUS, Role, Schema, read_by_roles, read_status
from sweep.formats.tables.table import Table
from sweep.formats.tables.units import POWER, PRICE, Kind
from sweep.model.generator import Generator
from sweep.support.arrays import LARGEST, Floats
from sweep.support.errors import InputError, unknown
from sweep.support.wording import counted

_SCHEMA = Schema(
    {
        "name": Role(
            "name generator gen",
            alternatives="generatorname genname genuid unitname plant plantname",
            required=True,
            is_label=True,
        ),
        "bus": Role(
            "bus node",
            alternatives="busid busname busnumber genbus busofconnection nodeid",
            required=True,
            is_label=True,
        ),
        "max_output": Role(
            "maxoutput pmax pnom capacity",
            alternatives="maxcapacity installedcapacity nameplatecapacity ratedpower maxp maxpower",
            required=True,
        ),
        "min_output": Role(
            "minoutput pmin",
            alternatives="minp minpower minstablelevel",
            if_absent="all can go down to 0",
            suggestive_words=r"\bp?min(imum)?\b(?! (up|down))|must run",
        ),
        "cost": Role(
            "cost marginalcost",
            alternatives="price variablecost srmc",
            if_absent="all generate for free",
            suggestive_words=r"cost|price|kosten|\b(vom|mc|c1|bid|offer)\b",
            suggestive_kinds=(Kind.PRICE,),
        ),
        "status": STATUS,
    },
    unmodelled_words=r"cost|price|ramp|quadr|heat rate|availab|\b(vom|c[012]|pu|(up|down) time)\b",
    lookalikes="pmaxpu pminpu",  # PyPSA's shares of p_nom
)


class GeneratorTable(NamedTuple):
    """The generators of a table, and what the user is told about how it was read."""

    in_service: list[Generator]
    out_of_service: list[Generator]
    notes: list[str]


def read_generators(path: Path, hints: Hints, buses: Sequence[Hashable]) -> GeneratorTable:
    """Return a table's generators, which must be at the given buses."""
    table = read_by_roles(path, hints, _SCHEMA)
    max_output, min_output, cost = (
        _read_values(table, role) for role in ("max_output", "min_output", "cost")
    )
    names = [tidy_label(text) for text in table.text(table.roles["name"])]
    bus_texts = table.text(table.roles["bus"])
    in_service = read_status(table)
    result = GeneratorTable([], [], table.notes)
    for row, bus in enumerate(match_buses(bus_texts, buses)):
        if bus is None:
            raise InputError(f"{table.where(row)}: {unknown('bus', bus_texts[row], buses)}")
        high, low, linear = float(max_output[row]), float(min_output[row]), float(cost[row])
        if not (names[row] and low <= high and abs(low) + abs(linear) <= LARGEST):  # NaN fails too
            raise InputError(
                f"{table.where(row)} needs a name, numbers, and a max_output of at least its "
                "min_output. Correct it."
            )
        generator = Generator(buses[bus], high, low, linear, name=names[row])
        (result.in_service if in_service[row] else result.out_of_service).append(generator)
    if n_out := len(result.out_of_service):
        table.notes.append(f"{path.name}: left out {counted(n_out, 'generator')} out of service.")
    return result


def _read_values(table: Table, role: str) -> Floats:
    """Return a role's values in MW or per MWh. An optional one is 0 where it is absent or empty."""
    if role not in table.roles:
        return np.zeros(table.n_rows)
    column = table.roles[role]
    unit = find_unit(table, column, PRICE if role == "cost" else POWER)
    note_conversion(table, unit)
    values = read_numbers(table, [column])[:, 0] * unit.factor
    if role in _SCHEMA.required:
        return values
    is_empty = [cell in ("", "-") for cell in table.text(column)]
    return np.where(is_empty, 0.0, values)
