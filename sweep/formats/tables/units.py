"""The unit of a column, wherever the file states it: in its name, a column of units, or a title."""

import re
from typing import NamedTuple

import numpy as np

from sweep.formats.tables.header import MISSING, plain
from sweep.formats.tables.table import Table
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InputError, listing

_PREFIX = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6, "万k": 10.0}
_POWER = re.compile(r"(?:(?<![a-z])|(?<=per))(万k|[kmg]?|t(?=wh))(?:w|va)(hr?)?(?![a-z])")
#: Other spellings of the symbols, in lower case.
_RESPELT = (
    (re.compile(r"(?:(k)ilo|(m)ega|(g)iga)[- ]?watts?"), r" \1\2\3w"),
    (re.compile(r"(?:(?<=[kmg])w|watts?)[-_ ]?(hours?|stunden?)\W*$"), "wh"),
    (re.compile(r"(?<![a-z])watts?\W*$|(?:(?<=power)|(?<=\bp))[_ ]w$"), "(w)"),
    (re.compile(r"(?<=[kmg]w)(el?|th|ac|dc|h ?/ ?h)(?![a-z])"), ""),
)
#: What only looks like the unit of the data, in a title: an amount, as in 'a 500 kW plant' or
#: 'a fee of 2 ct/kWh', a German calendar week, a firm's initials, and the letter of a 'Scenario
#: (A)'.
_NO_UNIT = re.compile(
    r"(?i:(?<!\D/)(?<!\d)(?<!per )\d+ ?-?([kmg]?(w|va?)[hp]?|%|a)(?!\w))"
    r"|(?i:(of |[:=] ?|\d[.,])\d+ ?[^\s\d(\[/]{1,5} ?/ ?[kmg]wh)"
    r"|\bKW ?\d\d?\b|\bGW (?=[A-Z])"
    r"|(?i:\b(scenario|case|variant|option|version|site|zone|area|table|figure|part) ?\([av]\))"
)
_AMOUNT = re.compile(r"(?!(19|20)\d\d$)-?[\d,]+(\.\d+)?(e[-+]\d+)?")
_CENTS = re.compile(
    r"(?<![a-z])(cts?|(euro|us)? ?cents?|c[€$]?|¢|p|pence|snt|rp|øre|öre|ore)\.?"
    r"[\s_]*(/|per|_)[\s_]*[kmg]?wh|/ ?100 ?[kmg]?wh"
)
#: Units that are no power, by what they measure. Most are also words, and count only when set
#: apart.
_OTHERS = {
    "share": r"%|per ?cent|pct|p\.? ?u\.?|per[ _]unit|share",
    "current": r"k?a|amps?|amperes?|ampères?",
    "other": r"k?v|[km]?varh?|ohms?|ω|°c|hz|m/s|[mg]j|mmbtu|hp",
}
_TRANSLATED = {"千瓦": "kw", "兆瓦": "mw", "时": "h", "квт": "kw", "мвт": "mw", "·": "", "ч": "h"}
_UNIT_NAMES = re.compile(r"(\w+ )?(units?|uom|einheit|unidad|unité|unità|eenheid|enhet|enhed)")


class Unit(NamedTuple):
    #: Gives MW, MWh, a price per MWh, or a share of 1.
    factor: float = 1.0
    #: power, energy, price, or a key of _OTHERS.
    kind: str = "power"


class Stated(NamedTuple):
    """The unit of some rows of a column."""

    factor: Floats | float
    kind: str
    #: The words that state it, for messages. Empty if nothing does.
    words: str


def parse_unit(text: str, price: bool = False, alone: bool = False) -> Unit | None:
    """The unit that `text` names, if any. `alone` says that it is nothing but a unit."""
    text = re.sub(r"(?<=[a-z])(?=[kKMG]Wh?(?![a-zA-Z])|Cent|Per)", " ", text).lower()  # LoadKW
    for word, symbol in _TRANSLATED.items() if not text.isascii() else ():
        text = text.replace(word, symbol)
    for pattern, symbol in _RESPELT:
        text = pattern.sub(symbol, text)
    text = f"({text.strip('()[] ')})" if alone else text
    for found in _POWER.finditer(text):
        # A lone W is as likely to stand for West.
        if found[1] or found[2] or re.search(r"[(\[](w|va)[)\]]|\bin w\b", text):
            if price:
                return Unit((0.01 if _CENTS.search(text) else 1.0) / _PREFIX[found[1]], "price")
            return Unit(_PREFIX[found[1]], "energy" if found[2] else "power")
    for kind, words in _OTHERS.items():
        if price and kind == "current":  # 'price (A)' is one of several
            continue
        # At a name's end, 'Zone A' and 'rate_a' are no currents.
        trailing = rf"|[ _](?!a$|v$|hp$|share$)({words})$"
        if other := re.search(
            rf"[(\[] ?({words}) ?[)\]]|\bin ({words})(?![\w ]*\w){trailing}", text
        ):
            return Unit(0.01 if re.search("%|cent|pct", other[0]) else 1.0, kind)
    return None


def unit_columns(table: Table) -> list[int]:
    """Those that state each row's unit, known by their name or by their cells."""

    def states_units(column: int) -> bool:
        if table.columns[column].dtype.is_numeric():
            return False
        cells = set(table.columns[column].head(200).to_list()) - {""}
        known = [bool(len(cell) < 16 and parse_unit(cell, alone=True)) for cell in cells]
        if _UNIT_NAMES.fullmatch(plain(table.names[column])):
            return any(known)
        return bool(cells) and all(re.fullmatch(r"(?i)(\S{1,5} ?/ ?)?[kmg]wh?", c) for c in cells)

    return list(filter(states_units, range(min(len(table.names), 50))))


def stated_unit(table: Table, column: int, rows: Ints, price: bool = False) -> Stated:
    """The user's word counts first, then a column of units or the name, and then the remarks."""
    hints, name = table.hints, table.names[column]
    if hints.unit is not None:
        if not (unit := parse_unit(hints.unit, price, alone=True)):
            example = "ct/kWh" if price else "kW"
            raise InputError(
                f"{hints.option('unit', hints.unit)} is not understood. Write it like {example}."
            )
        return Stated(*unit, hints.unit)
    own = parse_unit(name, price)
    if beside := _from_column(table, column, rows, price):
        if own and (own.kind != beside.kind or np.any(beside.factor != own.factor)):
            raise InputError(
                f"{table.path} states two units: '{name}' and '{beside.words}'. "
                f"Say which holds with {hints.option('unit', 'UNIT')}."
            )
        return beside
    if own:
        return Stated(*own, name)
    return (
        _from_labels(table, rows, price)
        or _from_remarks(table, column, price)
        or Stated(1.0, "price" if price else "power", "")
    )


def _from_column(table: Table, column: int, rows: Ints, price: bool) -> Stated | None:
    """Of several columns of units, the next to the right belongs to this one."""
    columns = unit_columns(table)
    if len(columns) > 1:
        columns = [k for k in columns if k > column][:1] or columns[-1:]
    return _from_cells(table, columns[0], rows, price) if columns else None


def _from_labels(table: Table, rows: Ints, price: bool) -> Stated | None:
    """From a column that says what each row measures, such as 'Active import (kW)'."""
    ending = r"(?i)[(\[]" + (r"\S{1,5}/" if price else "") + r"[kmg]wh?[)\]]$"
    for column, cells in enumerate(table.columns[:50]):
        if not cells.dtype.is_numeric() and cells.gather(rows[:200]).str.contains(ending).all():
            return _from_cells(table, column, rows, price)
    return None


def _from_cells(table: Table, column: int, rows: Ints, price: bool) -> Stated | None:
    cells, index = np.unique(np.array(table.text(column))[rows], return_inverse=True)
    units = [parse_unit(cell, price, alone=True) for cell in cells.tolist()]
    if set(cells.tolist()) <= set(MISSING):
        return None
    kinds = {unit.kind if unit else "" for unit in units}
    if len(kinds) > 1 or "" in kinds:
        odd = units.index(None) if None in units else len(units) - 1
        raise InputError(
            f"{table.where(rows[np.argmax(index == odd)], column)}: '{cells[odd]}' is not a "
            f"unit like the others. Correct it, or use {table.hints.option('unit', 'UNIT')}."
        )
    factors = np.array([unit.factor for unit in units if unit])
    return Stated(factors[index], kinds.pop(), listing(cells.tolist()))


def _from_remarks(table: Table, column: int, price: bool) -> Stated | None:
    def units_in(texts: list[str]) -> dict[Unit, str]:
        bare = {_NO_UNIT.sub("", text): text for text in texts}
        fitting = (t for t in bare if price == bool(re.search(r"(?i)(/|per) ?[\d ]*[kmg]?wh", t)))
        return {unit: bare[t].strip("# ") for t in fitting if (unit := parse_unit(t, price))}

    # In 'Peak (kW),500' the unit is that of the number beside it.
    phrases = [
        phrase
        for _, cells in table.remarks
        for cell, beside in zip(cells, [*cells[1:], ""], strict=True)
        if not _AMOUNT.fullmatch(beside)
        for phrase in re.split("[,;]", cell[:2000])
    ]
    found = units_in([table.said_of(column)]) or units_in(phrases)
    if len(found) > 1:
        raise InputError(
            f"{table.path} names several units around its data: {listing(found.values(), 3)}. "
            f"Say which holds with {table.hints.option('unit', 'UNIT')}."
        )
    if not found:
        _note_passed_over(table, price)
    return next((Stated(*unit, words) for unit, words in found.items()), None)


def _note_passed_over(table: Table, price: bool) -> None:
    if note := _unknown_unit(table, price) or _unit_of_an_amount(table, price):
        note = f"{table.path.name}: {note}, use {table.hints.option('unit', 'UNIT')}."
        if note not in table.notes:
            table.notes.append(note)


def _unknown_unit(table: Table, price: bool) -> str:
    """A column named 'unit' whose cells differ names plants, not a measure."""
    for column, name in enumerate(table.names[:50]):
        if _UNIT_NAMES.fullmatch(plain(name)) and not table.columns[column].dtype.is_numeric():
            cells = set(table.text(column, 200)) - set(MISSING)
            if len(cells) == 1:
                usual = "prices per MWh" if price else "MW"
                return (
                    f"'{cells.pop()[:40]}' under '{name}' is no unit that is known, so the values "
                    f"count as {usual}. If they are not"
                )
    return ""


def _unit_of_an_amount(table: Table, price: bool) -> str:
    """A site whose peak is given in kW may well have its readings in kW too."""
    for cell in (cell[:200] for _, cells in table.remarks[:50] for cell in cells[:10]):
        unit = parse_unit(cell, price) if price == ("/" in cell) else None
        if unit and unit.factor != 1 and unit.kind not in _OTHERS:
            return f"did not take the unit in '{cell}' for that of the values. If it is"
    return ""


def not_a_power(table: Table, column: int, unit: Stated) -> InputError:
    return InputError(
        f"{table.path}, column '{table.title(column)}': the unit in '{unit.words}' is not a power. "
        f"Convert the values to MW, or if they are, say so with {table.hints.option('unit', 'MW')}."
    )


def note_conversion(table: Table, unit: Stated) -> None:
    if np.any(unit.factor != 1):
        by = listing(f"{factor:g}" for factor in np.unique(unit.factor))
        table.notes.append(
            f"{table.path.name}: multiplied by {by}, for the unit in '{unit.words}'."
        )
