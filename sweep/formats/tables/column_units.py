"""Find the unit of a table's column, and check that it suits the quantity in that column.

`find_unit` searches the places where a file may state one: the column's name, a column of units,
the rows' labels, and the titles and remarks. The module `units` parses what it finds there.
"""

import re
from typing import NamedTuple

import numpy as np

from sweep.formats.tables.header import MISSING, plain_name
from sweep.formats.tables.table import Table
from sweep.formats.tables.units import POWER, PRICE, Kind, Quantity, Unit, is_unit, parse_unit
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InputError, listing

#: Text in a title or a remark that resembles a unit, but is not the unit of the data.
_LOOKALIKE = re.compile(
    # The unit of a single quoted number: 'a 500 kW plant', '80 EUR/t', 'a fee of 2 ct/kWh'
    r"(?i:(?<!\D/)(?<!\d)(?<!per )\d+ ?-?([kmg]?(w|va?)[hp]?|%|a|°c|hz)(?!\w)(/\w+)*)"
    r"|(?i:(?<![\w.,])(?!(19|20)\d\d )\d[\d.,]* ?[^\s\d(\[/]{1,5}/(?![kmg]?wh)[a-z]+)"
    r"|(?i:(of |[:=] ?|\d[.,])\d+ ?[^\s\d(\[/]{1,5} ?/ ?[kmg]wh)"
    r"|[(\[][^()]*[)\]]\s*[:=]\s*[-\d]"  # 'Nominal power (kWp): 1.0'
    r"|(?i:\bbase( power)?( in)? [km]va\b)"  # the base of per-unit values
    r"|\S+/\S+\s*[:=]\s*[-\d]"  # 'CO2 price in EUR/t: 80'
    # A total over a longer time: 'Sales in MWh/a'
    r"|(?i:\b[kmgt]wh ?(/|per) ?(a|y|yr|year|month)\b)"
    # A German calendar week, and a firm's initials: 'KW 25', 'GW Energy'
    r"|\bKW ?\d\d?\b|\bGW (?=[A-Z])"
    # A letter that stands for neither amperes nor volts: 'Scenario (A)'
    r"|(?i:\b(scenario|case|variant|option|version|site|zone|area|table|figure|part) ?\([av]\))"
)
#: The unit of a price of energy, whose kWh say nothing about the powers beside it.
_PRICE_UNIT = re.compile(r"(?i)[^\s/]* ?(/|per) ?[\d ]*[kmg]?wh")
#: A number that is not a year.
_AMOUNT = re.compile(r"(?!(19|20)\d\d$)-?[\d,]+(\.\d+)?(e[-+]\d+)?")
#: The name of a column of units, in several languages.
_UNIT_COLUMN_NAME = re.compile(
    r"(\w+ )?(units?|uom|einheit|unidad|unité|unità|eenheid|enhet|enhed)"
)


class StatedUnit(NamedTuple):
    """The unit that a file or its user states for some rows of a column."""

    #: As in `Unit`, or an array with a factor for each row.
    factor: Floats | float
    kind: Kind
    #: The words that state it, for messages. Empty if nothing does, and the default applies.
    words: str


def find_unit_columns(table: Table) -> list[int]:
    """Return the columns that state each row's unit, recognised by their name or their cells."""

    def states_units(column: int) -> bool:
        if table.columns[column].dtype.is_numeric() or column in table.roles.values():
            return False
        cells = set(table.columns[column].head(200).to_list()) - {""}
        if _UNIT_COLUMN_NAME.fullmatch(plain_name(table.names[column])):
            return any(map(is_unit, cells))
        return bool(cells) and all(re.search("(?i)[kmg]w", c) and is_unit(c) for c in cells)

    return list(filter(states_units, table.leading_columns))


def find_unit(
    table: Table, column: int, quantity: Quantity, rows: Ints | None = None
) -> StatedUnit:
    """Return the unit of a column, or of some rows. Raise InputError unless it suits `quantity`.

    The first of these that states a unit decides: the user's hints; a column of units or the
    column's name, which must agree; the rows' labels; the titles and remarks. If none does, the
    values are in the quantity's base unit.
    """
    unit = _search(table, column, np.arange(table.n_rows) if rows is None else rows, quantity)
    if unit.kind not in quantity.kinds:
        raise wrong_unit(table, column, unit, quantity)
    return unit


def wrong_unit(table: Table, column: int, unit: StatedUnit, quantity: Quantity) -> InputError:
    """Return the error for a column whose unit does not suit its quantity."""
    return InputError(
        f"{table.path}, column '{table.written_name(column)}': the unit in '{unit.words}' is not "
        f"{quantity.noun}. Convert the values to {quantity.symbol}, or if the file "
        f"misstates their unit, give it with {unit_option(table, column, quantity)}."
    )


def unit_option(table: Table, column: int, quantity: Quantity, symbol: str = "") -> str:
    """Return the option that states a column's unit, for a message."""
    symbol = symbol or quantity.symbol
    if _takes_unit_hint(table, quantity):
        return table.hints.option("unit", symbol)
    role = next(role for role, index in table.roles.items() if index == column)
    return table.rename_option(f"{role} ({symbol})", column)


def _takes_unit_hint(table: Table, quantity: Quantity) -> bool:
    """Return whether the hint `unit` applies. Among several quantities, it is for the powers."""
    return not table.roles or quantity is POWER


def _search(table: Table, column: int, rows: Ints, quantity: Quantity) -> StatedUnit:
    hints, name = table.hints, table.names[column]
    if name in table.renamed:
        if given := parse_unit(_LOOKALIKE.sub("", name), quantity):  # not that of 'Solar 50 MW'
            return StatedUnit(*given, name)
        name = table.renamed[name]
    if hints.unit is not None and _takes_unit_hint(table, quantity):
        hinted = parse_unit(hints.unit, quantity, alone=True)
        if hinted is None:
            example = "ct/kWh" if quantity is PRICE else "kW"
            raise InputError(
                f"{hints.option('unit', hints.unit)} is not understood. Write it like {example}."
            )
        return StatedUnit(*hinted, hints.unit)
    in_name = parse_unit(name, quantity) or (_from_suffix(name, quantity) if table.roles else None)
    if by_row := _from_unit_column(table, column, rows, quantity):
        if in_name and (in_name.kind != by_row.kind or np.any(by_row.factor != in_name.factor)):
            raise InputError(
                f"{table.path} states two units: '{name}' and '{by_row.words}'. "
                f"Say which holds with {unit_option(table, column, quantity, 'UNIT')}."
            )
        return by_row
    if in_name:
        return StatedUnit(*in_name, name)
    in_labels = None if table.roles else _from_labels(table, rows, quantity)
    if elsewhere := in_labels or _from_remarks(table, column, quantity):
        return elsewhere
    if _takes_unit_hint(table, quantity):
        _note_unused_unit(table, quantity)
    return StatedUnit(1.0, quantity.kinds[0], "")


def _from_suffix(name: str, quantity: Quantity) -> Unit | None:
    """Return the unit in the last word of a role's name, as in 'capacity_w' or 'length_m'.

    In the name of a series, such a letter may as well be part of a label.
    """
    words = plain_name(name).split()
    unit = parse_unit(words[-1], quantity, alone=True) if len(words) > 1 else None
    return unit if unit and unit.kind in quantity.kinds else None


def _from_unit_column(
    table: Table, column: int, rows: Ints, quantity: Quantity
) -> StatedUnit | None:
    """Return the unit in the next column of units to the right, or else the nearest to the left."""
    unit_columns = find_unit_columns(table)
    if table.roles:  # a column of kW says nothing about the costs, nor one of km about the limits
        unit_columns = [
            j
            for j in unit_columns
            if any(_may_measure(f"({cell})", quantity) for cell in set(table.text(j, 200)))
        ]
    if not unit_columns:
        return None
    nearest = next((j for j in unit_columns if j > column), unit_columns[-1])
    return _from_cells(table, nearest, rows, quantity)


def _may_measure(text: str, quantity: Quantity) -> bool:
    """Return whether the unit in `text` may be meant for this quantity, rather than for another."""
    unit = parse_unit(text, quantity)
    if quantity is PRICE and not re.search(r"(?i)/|per", text):
        return False  # in 'Load in MWh' the unit is not that of the prices
    return unit is not None and unit.kind in (*quantity.kinds, *quantity.rivals)


def _from_labels(table: Table, rows: Ints, quantity: Quantity) -> StatedUnit | None:
    """Return the unit in a column that says what each row measures, as in 'Active import (kW)'."""
    currency = r"\S{1,5}/" if quantity is PRICE else ""
    ends_in_unit = rf"(?i)[(\[]{currency}[kmg]wh?[)\]]$"
    for column in table.leading_columns:
        cells = table.columns[column]
        if cells.dtype.is_numeric():
            continue
        if cells.gather(rows[:200]).str.contains(ends_in_unit).all():
            return _from_cells(table, column, rows, quantity)
    return None


def _from_cells(table: Table, column: int, rows: Ints, quantity: Quantity) -> StatedUnit | None:
    """Return the unit that `column` gives for each row, or None if its cells are all empty.

    The rows may differ in scale, as kW and MW do, but not in kind.
    """
    distinct, index = np.unique(np.array(table.text(column))[rows], return_inverse=True)
    cells = distinct.tolist()
    if set(cells) <= set(MISSING):
        return None
    units = [parse_unit(cell, quantity, alone=True) for cell in cells]
    kinds = {unit.kind for unit in units if unit}
    if None in units or len(kinds) > 1:
        odd = units.index(None) if None in units else len(units) - 1
        raise InputError(
            f"{table.where(rows[np.argmax(index == odd)], column)}: '{cells[odd]}' is not a "
            f"unit like the others. Correct it, or use {table.hints.option('unit', 'UNIT')}."
        )
    factors = np.array([unit.factor for unit in units if unit])
    return StatedUnit(factors[index], kinds.pop(), listing(cells))


def _from_remarks(table: Table, column: int, quantity: Quantity) -> StatedUnit | None:
    """Return the unit that the remarks give for this column, or else for the whole table."""
    phrases = []
    for remark in table.remarks:
        for cell, next_cell in zip(remark.cells, [*remark.cells[1:], ""], strict=True):
            # In 'Peak (kW),500' the unit is that of the number beside it.
            if not _AMOUNT.fullmatch(next_cell):
                phrases += re.split("[,;]", cell[:2000])
    units = _units_in([table.remarks_on(column)], quantity) or _units_in(phrases, quantity)
    if not units:
        return None
    if len(units) > 1:
        raise InputError(
            f"{table.path} names several units around its data: {listing(units.values(), 3)}. "
            f"Say which holds with {unit_option(table, column, quantity, 'UNIT')}."
        )
    unit, words = units.popitem()
    return StatedUnit(unit.factor, unit.kind, words)


def _units_in(phrases: list[str], quantity: Quantity) -> dict[Unit, str]:
    """Return each unit that the phrases may state for the quantity, with a phrase that does."""
    originals = {_LOOKALIKE.sub("", phrase): phrase for phrase in phrases}
    units = {}
    for phrase, original in originals.items():
        if quantity is POWER:
            phrase = re.sub(r"(?i)(impedance|reactance|resistance)s?( are)? in \S+", "", phrase)
        if quantity is not PRICE:
            phrase = _PRICE_UNIT.sub("", phrase)
        if _may_measure(phrase, quantity) and (unit := parse_unit(phrase, quantity)):
            units[unit] = original.strip("# ")
    return units


def _note_unused_unit(table: Table, quantity: Quantity) -> None:
    """Tell the user, once, if something in the file may have been meant as the unit."""
    if doubt := _describe_unknown_unit(table, quantity) or _describe_remark_unit(table, quantity):
        note = f"{table.path.name}: {doubt}, use {table.hints.option('unit', 'UNIT')}."
        if note not in table.notes:
            table.notes.append(note)


def _describe_unknown_unit(table: Table, quantity: Quantity) -> str:
    """Return the start of a note if a column named 'unit' holds one unknown word, or else ''.

    If the cells of such a column differ, they name generating units rather than a measure.
    """
    for column in table.leading_columns:
        name = table.names[column]
        is_text = not table.columns[column].dtype.is_numeric()
        if is_text and _UNIT_COLUMN_NAME.fullmatch(plain_name(name)):
            cells = set(table.text(column, 200)) - set(MISSING)
            if len(cells) == 1:
                default = "prices per MWh" if quantity is PRICE else "MW"
                return (
                    f"'{cells.pop()[:40]}' under '{name}' is no unit that is known, so the values "
                    f"count as {default}. If they are not"
                )
    return ""


def _describe_remark_unit(table: Table, quantity: Quantity) -> str:
    """Return the start of a note if a remark has a unit that would change the values, or else ''.

    Such a unit was ignored because it belongs to a single quoted number, as in 'a 500 kW plant'.
    But a plant whose peak is given in kW may well have its readings in kW too.
    """
    cells = (cell[:200] for remark in table.remarks[:50] for cell in remark.cells[:10])
    for cell in cells:
        # A price's unit has a slash, and a power's has none.
        if (quantity is PRICE) != ("/" in cell):
            continue
        unit = parse_unit(cell, quantity)
        if unit and unit.factor != 1 and unit.kind in (Kind.POWER, Kind.ENERGY, Kind.PRICE):
            return f"did not take the unit in '{cell}' for that of the values. If it is"
    return ""


def note_conversion(table: Table, unit: StatedUnit) -> None:
    """Tell the user by which factors the values are multiplied, unless all of those are 1."""
    if np.any(unit.factor != 1):
        factors = listing(f"{factor:g}" for factor in np.unique(unit.factor))
        table.notes.append(
            f"{table.path.name}: multiplied by {factors}, for the unit in '{unit.words}'."
        )
