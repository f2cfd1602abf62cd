"""Read the impedances in a table of lines, for the DC model and for the AC power flow.

An impedance is in ohms, in ohms per length beside a column `length`, or in per unit or percent.
Ohms are converted to per unit with the column `base_kv`, and per unit refers to `base_mva`. If a
column states no unit, the base that the table has decides it.
"""

import numpy as np

from sweep.formats.tables.column_units import StatedUnit, find_unit, unit_option
from sweep.formats.tables.numbers import is_numeric, read_numbers
from sweep.formats.tables.roles import refuse_rows
from sweep.formats.tables.table import Table
from sweep.formats.tables.units import (
    ADMITTANCE,
    IMPEDANCE,
    LENGTH,
    POWER,
    VOLTAGE,
    Kind,
    Quantity,
    parse_unit,
)
from sweep.model.feeder import V_SETPOINT, Feeder, plain_bus
from sweep.support.arrays import Bools, Floats
from sweep.support.errors import InputError


def read_admittances(table: Table, values: dict[str, Floats], in_service: Bools) -> Floats:
    """Return each line's admittance in the DC model, or ones if the table gives none.

    `values` holds the numbers of the role "admittance" or "reactance", if the table has either.
    Only the ratios between the lines matter to the flows. So the numbers stay as they are written,
    unless the lines differ in their lengths or their bases.
    """
    if not values:
        return np.ones(table.n_rows)
    ((role, numbers),) = values.items()
    refuse_rows(table, role, np.isnan(numbers), f"the {role} is missing. Give one for every line.")
    unit = find_unit(table, table.roles[role], IMPEDANCE if role == "reactance" else ADMITTANCE)
    scale = _lengths(table, role, unit, in_service) * unit.factor
    if role == "admittance":
        scale = 1 / scale
    base_role = "base_mva" if unit.kind is Kind.SHARE else "base_kv"
    if not unit.words and "base_kv" not in _bases(table):
        base_role = "base_mva"
    has_base = base_role in table.roles and is_numeric(table, table.roles[base_role])
    if has_base and unit.kind is not Kind.INTENSITY:
        base = _base_impedances(table, base_role)
        differs = len(np.unique(base[in_service & ~np.isnan(base)])) > 1
        if differs and (unit.words or base_role == "base_mva"):
            complaint = "the base must be above 0. Correct it."
            refuse_rows(table, base_role, in_service & np.isnan(base), complaint)
            scale = scale / base
        elif differs:
            option = unit_option(table, table.roles[role], IMPEDANCE)
            table.notes.append(
                f"{table.path.name}: the DC model takes the {role}s as per unit, although the "
                f"lines differ in voltage. If they are not, use {option}."
            )
    scale = scale / scale[np.argmax(in_service)]
    with np.errstate(divide="ignore", invalid="ignore"):
        # Adding 0.0 turns −0 into 0, which gives +∞.
        admittance = numbers / scale if role == "admittance" else 1 / (numbers * scale + 0.0)
    refuse_rows(table, role, admittance == 0, "a line with no admittance is no line. Remove it.")
    return np.asarray(admittance)


def read_feeder(table: Table, in_service: Bools, n_buses: int) -> Feeder:
    """Return what the AC power flow needs. The first bus is the substation, at 1 per unit.

    Raise InputError if the table does not give that. The message becomes `Case.feeder_problem`, and
    continues "The AC power flow needs resistances, and this grid".
    """
    if not {"resistance", "reactance"} <= table.roles.keys():
        option = table.hints.columns_option("resistance=COLUMN,reactance=COLUMN")
        raise InputError(
            f"lacks a single column each of resistance and reactance. Add them, or name them with "
            f"{option}"
        )
    try:
        units = {
            role: find_unit(table, table.roles[role], IMPEDANCE)
            for role in ("resistance", "reactance")
        }
        numbers = read_numbers(table, [table.roles[role] for role in units])
        stated = [unit for unit in units.values() if unit.words]
        columns = []
        for (role, unit), values in zip(units.items(), numbers.T, strict=True):
            if stated and not unit.words:  # as in 'R, X (ohm)'
                unit = stated[0]
            base = _base_impedances(table, _base_role(table, role, unit))
            columns.append(values * unit.factor * _lengths(table, role, unit, in_service) / base)
    except InputError as error:
        raise InputError(f"cannot be read for it: {error}") from None
    per_unit = np.column_stack(columns)
    is_bad = in_service & ~np.isfinite(per_unit).all(axis=1)
    if is_bad.any():
        where = table.where(int(np.argmax(is_bad)), table.roles["resistance"])
        raise InputError(f"lacks a resistance or a base above 0 ({where}). Fill it in")
    tap_ratio = np.ones(np.count_nonzero(in_service))
    buses = np.tile(plain_bus(), (n_buses, 1))
    buses[0, V_SETPOINT] = 1.0
    return Feeder(np.column_stack([per_unit[in_service], tap_ratio]), buses)


def _bases(table: Table) -> list[str]:
    """Return the roles of the bases that may apply to an impedance that states no unit."""
    if "base_mva" in table.roles and "base_kv" in table.guessed_roles:
        return ["base_mva"]
    return [base for base in ("base_kv", "base_mva") if base in table.roles]


def _base_role(table: Table, role: str, unit: StatedUnit) -> str:
    """Return the role of the base that converts an impedance. Raise InputError if it is absent."""
    present = _bases(table)
    if unit.words:
        needed = "base_mva" if unit.kind is Kind.SHARE else "base_kv"
        if needed in table.roles:
            return needed
        raise InputError(
            f"'{unit.words}' needs a column {needed}. Ohms go with base_kv, and per unit or "
            "percent with base_mva. Add it."
        )
    if len(present) == 1:
        return present[0]
    if present:
        in_ohms, per_unit = (
            unit_option(table, table.roles[role], IMPEDANCE, symbol) for symbol in ("ohm", "pu")
        )
        raise InputError(
            f"beside both base_kv and base_mva, the impedances may be ohms or per unit. Say which "
            f"with {in_ohms} or {per_unit}."
        )
    raise InputError(
        "the impedances have no base. Add a column base_kv if they are in ohms, or base_mva if "
        "they are per unit."
    )


def _base_impedances(table: Table, base_role: str) -> Floats:
    """Return what converts each line's impedance to per unit on 1 MVA, as `Feeder` has it.

    That is the kV squared for ohms, and the MVA for per unit. It is NaN where no base is given.
    """
    base = _read_in_base_unit(table, base_role, VOLTAGE if base_role == "base_kv" else POWER)
    base = np.where(base > 0, base, np.nan)
    return base**2 if base_role == "base_kv" else base


def _read_in_base_unit(table: Table, role: str, quantity: Quantity) -> Floats:
    """Return a base's numbers. Only its own name can give its unit, since a title means others."""
    column = table.roles[role]
    units = (
        parse_unit(name, quantity) for name in (table.names[column], table.written_name(column))
    )
    factor = next((unit.factor for unit in units if unit and unit.kind in quantity.kinds), 1.0)
    return read_numbers(table, [column])[:, 0] * factor


def _lengths(table: Table, role: str, unit: StatedUnit, in_service: Bools) -> Floats:
    """Return the lines' km if the unit is per length, and otherwise ones."""
    if unit.kind is not Kind.IMPEDANCE_PER_LENGTH:
        if role == "reactance" and "length" in table.roles and not unit.words:
            option = unit_option(table, table.roles[role], IMPEDANCE, "ohm/km")
            table.notes.append(
                f"{table.path.name}: the impedances are taken for those of whole lines. If they "
                f"are per length, say so, as in {option}."
            )
        return np.ones(table.n_rows)
    if "length" not in table.roles:
        raise InputError(
            f"{table.path}: '{unit.words}' is per length, so the lines need lengths. Add a column "
            f"'length (km)', or name it with {table.hints.columns_option('length (km)=COLUMN')}."
        )
    column = table.roles["length"]
    length_unit = find_unit(table, column, LENGTH)
    if not length_unit.words:
        raise InputError(
            f"{table.path}: '{table.written_name(column)}' does not say its unit. Give it, as in "
            f"{unit_option(table, column, LENGTH)}."
        )
    lengths = read_numbers(table, [column])[:, 0] * length_unit.factor
    is_bad = in_service & ~((lengths > 0) & (lengths < np.inf))
    refuse_rows(table, "length", is_bad, "the length must be above 0. Correct it.")
    return np.asarray(np.where(in_service, lengths, 1.0))
