"""Which of a table's numbers are meant: one column, or a column per bus, wide or long."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from sweep.formats.series.times import Times
from sweep.formats.tables.header import plain
from sweep.formats.tables.labels import tidy
from sweep.formats.tables.numbers import is_numeric, numbers
from sweep.formats.tables.table import Table
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InputError, listing

_KEY = re.compile(
    r"(p?node|bus|location|zone|area|generator|settlement ?point|knoten)( "
    r"?(id|name|number|no|i))?|name"
)
_NO_VALUE = re.compile(r".*\b(id|ptid|version|flag|nbr)")
_OWN_NAMES = {
    "price": ("price",),
    "demand": ("demand", "load"),
    "max_generation": ("max generation",),
    "availability": ("availability",),
    "area": ("demand", "load"),
    "zone": ("demand", "load"),
}
#: What a column stands for, where it is not a bus.
_OWNERS = {"availability": "a generator", "area": "an area", "zone": "a zone"}


class Chosen(NamedTuple):
    """The table's `rows` hold `values`. In a long table, `group` says whose each row is."""

    rows: Ints
    values: Floats  # (rows, columns)
    #: The table's columns that they come from.
    columns: list[int]
    group: Ints
    #: A position in the grid's buses for each column or group. None for one series.
    buses: list[int] | None


def is_key(name: str) -> bool:
    return bool(_KEY.fullmatch(plain(name)))


def key_columns(table: Table, times: Times | None, taken: set[int]) -> list[int]:
    """The columns that say whose row it is, in a long table or one with a row per bus.

    It can take several, such as a node and a kind of price.
    """
    free = [column for column in range(min(len(table.names), 50)) if column not in taken]
    named = [column for column in free if is_key(table.names[column])]
    if times is None:
        return named[:1]
    texts = [column for column in free if not is_numeric(table, column)]
    repeats = len(table.rows) / len(np.unique(times.day * 4 + times.second))
    candidates = sorted(named, key=lambda column: column not in texts) + texts

    def count(columns: list[int]) -> int:
        return pl.DataFrame({str(k): table.columns[k] for k in columns}).n_unique()

    if repeats < 1.5:
        return []
    if enough := [column for column in candidates if count([column]) >= repeats * 0.9]:
        return enough[:1]
    keys: list[int] = []
    for column in candidates:
        if count([*keys, column]) > (count(keys) if keys else 1):
            keys.append(column)
            if count(keys) >= repeats * 0.9:
                return keys
    return []


def spoken_for(table: Table, quantity: str, buses: Sequence[Hashable]) -> set[int]:
    """The columns whose names show that they hold values or buses, and so no times."""
    titles = [table.title(column) for column in range(min(len(table.names), 50))]
    found = bus_positions(titles, buses) if buses else [None] * len(titles)
    own = {*_OWN_NAMES[quantity], "value"}
    return set(_match(table.hints.column, titles) if table.hints.column else ()) | {
        column
        for column, title in enumerate(titles)
        if found[column] is not None
        or is_key(title)
        or plain(title) in own
        or _NO_VALUE.fullmatch(plain(title))
    }


def _match(text: str, names: Sequence[str]) -> list[int]:
    wanted = " ".join(text.casefold().split())
    whole = [k for k, name in enumerate(names) if name.casefold() == wanted]
    whole = whole or [k for k, name in enumerate(names) if plain(name) == wanted]
    return whole or [k for k, name in enumerate(names) if wanted in name.casefold()]


def _one_of(table: Table, names: list[str], quantity: str, complaint: str = "") -> int:
    text, option = table.hints.column, table.hints.option("column", "TEXT")
    if text is None:
        found = [
            k
            for k, name in enumerate(names)
            if len(names) == 1 or plain(name) in _OWN_NAMES[quantity]
        ]
        if len(found) != 1:
            raise InputError(
                f"{table.path} has several series{complaint}. Choose with {option} from: "
                f"{listing(names, 20)}."
            )
        if len(names) > 1:
            table.notes.append(
                f"{table.path.name}: read the column '{names[found[0]]}'. For another, use "
                f"{option}."
            )
        return found[0]
    found = _match(text, names)
    if len(found) != 1:
        among = [names[k] for k in found] or names
        raise InputError(
            f"In {table.path}, '{text}' fits "
            f"{'several series' if found else 'no series of numbers'}. "
            f"Choose with {option} from: {listing(among, 20)}."
        )
    return found[0]


def bus_positions(names: Sequence[str], buses: Sequence[Hashable]) -> list[int | None]:
    """'7', 'Bus 7' and 'bus_7 [kW]' all name bus 7."""
    exact = {str(bus): row for row, bus in enumerate(buses)}
    folded = {label.casefold(): row for label, row in exact.items()}
    folded = folded if len(folded) == len(exact) else {}

    def find(name: str) -> int | None:
        bare = re.sub(r"\s*[(\[].*[)\]]$|[ _][kmg]wh?$", "", tidy(name).casefold())
        spellings = (
            tidy(name).casefold(),
            bare,
            re.sub(r"^(bus|node|area|region|zone)[ _#-]*", "", bare),
        )
        return exact.get(
            tidy(name), next((folded[each] for each in spellings if each in folded), None)
        )

    return [find(name) for name in names]


def choose(
    table: Table, taken: set[int], keys: list[int], quantity: str, buses: Sequence[Hashable]
) -> Chosen:
    """`buses` is empty for a price, which is always one series."""
    free = [column for column in range(len(table.names)) if column not in {*taken, *keys}]
    columns = [column for column in free if is_numeric(table, column)]
    columns = [c for c in columns if not _NO_VALUE.fullmatch(plain(table.names[c]))] or columns
    if not columns:
        numbers(table, free[-1:])  # names a cell that is no number
        raise InputError(
            f"{table.path} has no column of numbers. Check that it is the right file. If it is "
            f"misread, use {table.hints.option('separator', 'CHAR')} or "
            f"{table.hints.option('time_columns', 'A,B')}."
        )
    titles, every = _distinct_titles(table, columns), np.arange(len(table.rows))
    for column, title in zip(columns, titles, strict=True):
        if table.hints.column == f"#{column + 1}":
            table = replace(table, hints=replace(table.hints, column=title))
    owner = _OWNERS.get(quantity, "a bus")
    if not keys:
        complaint = ""
        if buses and table.hints.column is None and (len(columns) > 1 or quantity != "demand"):
            found = bus_positions([table.names[column] for column in columns], buses)
            if (total := _total(table, columns, found)) is not None:
                del columns[total], titles[total], found[total]
            if None not in found:
                _refuse_wordy_buses(table, sorted(set(free) - set(columns)), buses)
                if quantity == "availability":  # left out, it would run at its full capacity
                    _refuse_empty_generators(table, sorted(set(free) - set(columns)), buses)
                owners = _distinct(table, found, titles)
                return Chosen(every, numbers(table, columns), columns, every * 0, owners)
            complaint = f", and '{titles[found.index(None)]}' is not {owner} of the grid"
            if quantity == "availability" and len(columns) == 1:
                raise InputError(
                    f"{table.path}: '{titles[0]}' is not {owner} of the grid. Name the column as "
                    f"one of {listing(buses, 5)}."
                )
        column = columns[_one_of(table, titles, quantity, complaint)]
        return Chosen(every, numbers(table, [column]), [column], every * 0, None)

    labels, group = np.unique(
        [" ".join(map(tidy, texts)) for texts in zip(*map(table.text, keys), strict=True)],
        return_inverse=True,
    )
    if buses and (table.hints.column is None or _match(table.hints.column, titles)):
        found = bus_positions(labels.tolist(), buses)
        if None in found:
            row = int(np.argmax(group == found.index(None)))
            raise InputError(
                f"{table.where(row, keys[0])}: '{labels[group[row]]}' is not {owner} of the grid. "
                "Correct it, "
                f"or choose one series with {table.hints.option('column', 'TEXT')}."
            )
        column = columns[_one_of(table, titles, quantity)]
        return Chosen(
            every,
            numbers(table, [column]),
            [column],
            group,
            _distinct(table, found, labels.tolist()),
        )
    names = [
        f"{label} {title}" if len(titles) > 1 else label
        for label in labels.tolist()
        for title in titles
    ]
    label, k = divmod(_one_of(table, names, quantity), len(titles))
    rows = np.flatnonzero(group == label)
    return Chosen(rows, numbers(table, [columns[k]])[rows], [columns[k]], rows * 0, None)


def _distinct_titles(table: Table, columns: list[int]) -> list[str]:
    """A name that several columns share gets their positions, so that each can be chosen."""
    count = Counter(map(table.title, columns))
    return [table.title(c) + f" #{c + 1}" * (count[table.title(c)] > 1) for c in columns]


def _total(table: Table, columns: list[int], found: list[int | None]) -> int | None:
    """The position of the one column that is no bus, if it is the sum of the others."""
    if found.count(None) != 1 or len(columns) < 3:
        return None
    values, k = numbers(table, columns), found.index(None)
    rest = np.delete(values, k, axis=1)
    if np.any(np.abs(rest.sum(axis=1) - values[:, k]) > 0.005 * np.abs(rest).sum(axis=1)):
        return None
    table.notes.append(
        f"{table.path.name}: left out '{table.title(columns[k])}', the sum of the other columns."
    )
    return k


def _refuse_wordy_buses(table: Table, columns: list[int], buses: Sequence[Hashable]) -> None:
    """A bus's column with more text than numbers in it must not pass as a remark."""
    found = bus_positions([table.names[column] for column in columns], buses)
    numbers(table, [column for column, bus in zip(columns, found, strict=True) if bus is not None])


def _distinct(table: Table, found: list[int | None], names: list[str]) -> list[int]:
    first: dict[int, str] = {}
    for position, name in zip(found, names, strict=True):
        assert position is not None
        if position in first:
            raise InputError(
                f"In {table.path}, '{first[position]}' and '{name}' are the same bus. Keep one."
            )
        first[position] = name
    return list(first)


def _refuse_empty_generators(table: Table, columns: list[int], names: Sequence[Hashable]) -> None:
    found = bus_positions([table.names[column] for column in columns], names)
    for column in (column for column, at in zip(columns, found, strict=True) if at is not None):
        raise InputError(
            f"{table.path}: the column '{table.title(column)}' has no values. Fill it in, with 0 "
            "for a generator that is off, or remove it."
        )
