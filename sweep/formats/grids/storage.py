"""Read the table of existing storage that --storage gives."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sweep.formats.hints import Hints
from sweep.formats.tables.column_units import StatedUnit, find_unit, note_conversion, unit_option
from sweep.formats.tables.labels import match_buses, tidy_label
from sweep.formats.tables.numbers import read_numbers
from sweep.formats.tables.roles import STATUS, Role, Schema, read_by_roles, read_status
from sweep.formats.tables.table import Table
from sweep.formats.tables.units import ENERGY, POWER, PRICE, SHARE, Kind
from sweep.model.storage import Storage
from sweep.support.arrays import Floats
from sweep.support.errors import InputError, unknown
from sweep.support.wording import counted

_SCHEMA = Schema(
    {
        "name": Role("name", alternatives="storage unitname plant plantname", is_label=True),
        "bus": Role(
            "bus node", alternatives="busid busname busnumber nodeid", required=True, is_label=True
        ),
        "power": Role(
            "power pmax pnom", alternatives="maxpower ratedpower powerrating maxp", required=True
        ),
        "energy": Role(
            "energy emax enom",
            alternatives="maxenergy energycapacity storagecapacity maxe",
            required=True,
        ),
        "efficiency": Role(
            "efficiency roundtripefficiency",
            alternatives="rte roundtrip",
            if_absent="all are lossless",
            suggestive_words=r"effici|\beta\b|wirkungsgrad",
        ),
        "wear": Role(
            "wear",
            alternatives="marginalcost variablecost",
            if_absent="all discharge for free",
            suggestive_words=r"cost|price|\bvom\b",
            suggestive_kinds=(Kind.PRICE,),
        ),
        "self_discharge": Role(
            "selfdischarge selfdischargeh selfdischargehour standingloss",
            if_absent="none loses its charge",
            suggestive_words=r"self|standing|leak",
        ),
        "initial": Role(
            "initial initialenergy",
            alternatives="stateofchargeinitial einitial",
            if_absent="each ends as it began",
            suggestive_words=r"initial|\bsoc\b|state of charge",
        ),
        "status": STATUS,
    },
    unmodelled_words=r"cost|ramp|inflow|charg|pump|effici|cycl|\bmin\b|\bsoc\b",
)
_QUANTITIES = {
    "power": POWER,
    "energy": ENERGY,
    "efficiency": SHARE,
    "wear": PRICE,
    "self_discharge": SHARE,
    "initial": ENERGY,
}
#: By role: the words in a header that name another measure, and the one that is needed.
_OTHER_MEASURES = {
    "energy": (r"[(\[] ?(h|hrs?|hours?) ?[)\]]", "MWh, which is the power times the hours"),
    "efficiency": (r"one.?way|charg", "the efficiency of a round trip"),
    "self_discharge": (r"day|daily|week|month|year|annu|/ ?[day]\b", "the share lost per hour"),
}
_PER_HOUR = re.compile(r"(?i)(/|per) ?(h|hr|hour)\b")


def read_storage(
    path: Path, hints: Hints, buses: Sequence[Hashable]
) -> tuple[tuple[Storage, ...], list[str]]:
    """Return a table's units in service, which must be at the given buses, and the notes on it."""
    table = read_by_roles(path, hints, _SCHEMA)
    values = {role: _read_values(table, role) for role in _QUANTITIES if role in table.roles}
    names = table.text(table.roles["name"]) if "name" in table.roles else [""] * table.n_rows
    bus_texts, in_service, units = table.text(table.roles["bus"]), read_status(table), []
    for row, bus in enumerate(match_buses(bus_texts, buses)):
        if bus is None:
            raise InputError(f"{table.where(row)}: {unknown('bus', bus_texts[row], buses)}")
        unit = Storage(buses[bus], np.nan, np.nan, name=tidy_label(names[row]))
        given: dict[str, Any] = {
            role: array[row] for role, array in values.items() if array[row] is not None
        }
        unit = replace(unit, **given)
        try:
            unit.over(1)
        except InputError as error:
            raise InputError(f"{table.where(row)}: {error}") from None
        if in_service[row]:
            units.append(unit)
    if n_out := table.n_rows - len(units):
        table.notes.append(f"{path.name}: left out {counted(n_out, 'unit')} out of service.")
    return tuple(units), table.notes


def _read_values(table: Table, role: str) -> list[float | None]:
    """Return a role's values in MW, MWh, per MWh or as shares, with None for an empty cell."""
    column, quantity = table.roles[role], _QUANTITIES[role]
    header = table.written_name(column)
    if role in _OTHER_MEASURES and re.search(_OTHER_MEASURES[role][0], header, re.IGNORECASE):
        raise InputError(
            f"{table.path}, column '{header}': convert the values to {_OTHER_MEASURES[role][1]}, "
            f"and name the column '{role}'."
        )
    if role == "self_discharge" and "%" in header and _PER_HOUR.search(header):
        unit = StatedUnit(0.01, Kind.SHARE, header)
    else:
        unit = find_unit(table, column, quantity)
    note_conversion(table, unit)
    factor = unit.factor
    if quantity is ENERGY and not unit.words:
        factor = _factor_of_unstated_energy(table, column)
    values = (read_numbers(table, [column])[:, 0] * factor).tolist()
    texts = table.text(column)
    return [None if text in ("", "-") else value for text, value in zip(texts, values, strict=True)]


def _factor_of_unstated_energy(table: Table, column: int) -> Floats | float:
    """Return the factor of energies without a unit: MWh, or that of the hint for the powers."""
    power = find_unit(table, table.roles["power"], POWER)
    stated = [power, find_unit(table, table.roles["energy"], ENERGY)]
    if table.hints.unit is not None:
        return power.factor
    if other := next((unit.words for unit in stated if np.any(unit.factor != 1)), None):
        raise InputError(
            f"{table.path} has the unit '{other}', but none for the column "
            f"'{table.written_name(column)}'. Give it, as in "
            f"{unit_option(table, column, ENERGY, 'kWh')}."
        )
    return 1.0
