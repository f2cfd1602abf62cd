"""Read a grid from a table with a row per line.

The table needs the columns `from` and `to`, and `SCHEMA` lists the others that it may have. The
module `impedances` reads those that give resistances, reactances and their bases.
"""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from sweep.formats.grids.impedances import read_admittances, read_feeder
from sweep.formats.hints import Hints
from sweep.formats.tables.column_units import find_unit, note_conversion
from sweep.formats.tables.header import plain_name
from sweep.formats.tables.labels import as_labels, check_bus_count
from sweep.formats.tables.numbers import read_numbers
from sweep.formats.tables.roles import (
    STATUS,
    Role,
    Schema,
    read_by_roles,
    read_status,
    refuse_rows,
    with_roles,
)
from sweep.formats.tables.table import CountDistinct, Table
from sweep.formats.tables.units import POWER, Kind
from sweep.model.case import Case
from sweep.model.grid import Grid
from sweep.support.arrays import Floats
from sweep.support.errors import InputError

SCHEMA = Schema(
    {
        "from": Role(
            "from frombus fbus fromnode busfrom source bus0",
            alternatives="nodefrom sendingbus sendingnode startbus frombusnumber von",
            required=True,
            is_label=True,
        ),
        "to": Role(
            "to tobus tbus tonode busto target bus1",
            alternatives="nodeto receivingbus receivingnode endbus tobusnumber nach",
            required=True,
            is_label=True,
        ),
        "limit": Role(
            "limit limits linelimit capacity rating ratea snom",
            alternatives="maxflow flowlimit thermallimit contrating normalrating ratinga smax fmax",
            if_absent="no line has a limit",
            suggestive_words=r"limit|rat(ing|e)\b|capac|max|ampac|\b(ntc|lim)\b",
            suggestive_kinds=(Kind.POWER, Kind.CURRENT),
        ),
        "admittance": Role("admittance admittances", replaced_by="reactance"),
        "reactance": Role(
            "reactance reactances x brx",
            if_absent="all lines have the same",
            suggestive_words=r"react|imped|suscept|admit|^[xb]\d?\b",
            suggestive_kinds=(Kind.IMPEDANCE, Kind.IMPEDANCE_PER_LENGTH),
            replaced_by="admittance",
        ),
        "status": STATUS,
        "length": Role("length len linelength", seldom_needed=True),
        "resistance": Role("resistance resistances r brr", seldom_needed=True),
        "base_kv": Role(
            "basekv kv vnkv voltagekv basevoltage basevoltagekv",
            alternatives="voltage vnom nominalvoltage ratedvoltage voltagelevel",
            seldom_needed=True,
        ),
        "base_mva": Role("basemva snmva basepower basepowermva", seldom_needed=True),
    },
    unmodelled_words=r"ratio|shift|angle|parallel|min flow|\b(tap|circuits|cables)\b",
)


def _check_size(head: Table, count_distinct: CountDistinct) -> None:
    columns = with_roles(head, SCHEMA).roles
    check_bus_count(count_distinct([columns["from"], columns["to"]], pooled=True))


def read_lines(path: Path, hints: Hints) -> Case:
    """Return the grid in a table of lines, as a case without loads or generators."""
    table = read_by_roles(path, hints, SCHEMA, _check_size)
    _refuse_misspellings(table)
    lines, all_buses = _read_ends(table)
    # The numbers are read together, so that they share one decimal convention.
    numeric = [role for role in ("limit", "admittance", "reactance") if role in table.roles]
    numbers = read_numbers(table, [table.roles[role] for role in numeric])
    values = dict(zip(numeric, numbers.T, strict=True))
    limit: Floats = np.full(table.n_rows, np.inf)
    if "limit" in values:
        limit = _convert_limits(table, values.pop("limit"))
    in_service = read_status(table)
    if n_out := np.count_nonzero(~in_service):
        table.notes.append(f"{n_out} lines are out of service and left out.")
    admittance = read_admittances(table, values, in_service)

    lines = [line for line, used in zip(lines, in_service, strict=True) if used]
    connected = {bus for line in lines for bus in line}
    buses = [bus for bus in all_buses if bus in connected]
    case = Case(
        Grid(lines, limit[in_service], admittance[in_service], buses),
        has_admittance=bool(values),
        notes=tuple(dict.fromkeys(table.notes)),
    )
    try:
        feeder = read_feeder(table, in_service, len(buses))
    except InputError as error:  # it matters only if the user asks for the AC power flow
        return replace(case, feeder_problem=str(error).rstrip("."))
    return replace(case, feeder=feeder, notes=tuple(dict.fromkeys(table.notes)))


def _refuse_misspellings(table: Table) -> None:
    """Raise InputError if an unused column's name is nearly that of an absent role."""
    absent = [] if "limit" in table.roles else ["limit"]
    if not table.roles.keys() & {"admittance", "reactance"}:
        absent += ["admittance", "reactance"]
    for column, name in enumerate(table.names):
        nearest = get_close_matches(plain_name(name), absent, n=1, cutoff=0.8)
        if nearest and column not in table.roles.values():
            raise InputError(
                f"{table.path} has a column '{name}'. Did you mean '{nearest[0]}'? Rename it, or "
                f"use {table.rename_option(nearest[0], column)}."
            )


def _read_ends(table: Table) -> tuple[list[tuple[Hashable, Hashable]], list[Hashable]]:
    """Return the two buses of each row, and all buses in natural order."""
    starts, ends = table.text(table.roles["from"]), table.text(table.roles["to"])
    label_of = as_labels(starts + ends)
    for role, texts in (("from", starts), ("to", ends)):
        refuse_rows(table, role, [not text for text in texts], "the bus is missing. Fill it in.")
    lines = [(label_of[start], label_of[end]) for start, end in zip(starts, ends, strict=True)]
    is_loop = [start == end for start, end in lines]
    refuse_rows(table, "to", is_loop, "the line joins a bus to itself. Remove it.")
    buses = list(dict.fromkeys(label_of.values()))
    _refuse_near_duplicates(table, buses)
    return lines, buses


def _refuse_near_duplicates(table: Table, buses: Iterable[Hashable]) -> None:
    """Raise InputError for labels such as 'Main' and 'main', which would silently cut the grid."""
    first_spelling: dict[str, Hashable] = {}
    for bus in sorted(buses, key=str):
        other = first_spelling.setdefault(str(bus).casefold().rstrip(".,;"), bus)
        if other != bus:
            raise InputError(
                f"{table.path} has the buses '{other}' and '{bus}', which differ only in letter "
                "case or a final mark. Spell them alike, or rename one."
            )


def _convert_limits(table: Table, values: Floats) -> Floats:
    """Return the limits in MW, with infinity for an empty cell."""
    column = table.roles["limit"]
    unit = find_unit(table, column, POWER)
    note_conversion(table, unit)
    limit = values * unit.factor
    complaint = "a limit cannot be negative. Leave it empty for no limit."
    refuse_rows(table, "limit", limit < 0, complaint)
    # NaN and #N/A count as missing values elsewhere, but a failed formula must not lift a limit.
    for error in ("NaN", "#N/A"):
        is_error = [cell.upper() == error.upper() for cell in table.text(column)]
        complaint = f"{error} is an error, not a limit. Leave it empty for none."
        refuse_rows(table, "limit", is_error, complaint)
    limit[np.isnan(limit)] = np.inf
    if n_zero := np.count_nonzero(limit == 0):
        table.notes.append(
            f"{n_zero} lines have limit 0 and carry nothing. For no limit, leave it empty."
        )
    return limit
