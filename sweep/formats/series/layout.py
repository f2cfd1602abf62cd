"""Which of a table's numbers are meant: one column, or a column per bus, wide or long."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from sweep.formats.series.times import Times
from sweep.formats.tables.header import plain
from sweep.formats.tables.labels import tidy
from sweep.formats.tables.numbers import is_numeric, numbers
from sweep.formats.tables.table import Table
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InputError, listing

_KEY = re.compile(
    r"(p?node|bus|location|zone|settlement ?point|knoten)( ?(id|name|number|no|i))?|name"
)
_NO_VALUE = re.compile(r".*\b(id|ptid|version|flag|nbr)")
_OWN_NAMES = {
    "price": ("price",),
    "demand": ("demand", "load"),
    "max_generation": ("max generation",),
}


class Chosen(NamedTuple):
    """The table's `rows` hold `values`. In a long table, `group` says whose each row is."""

    rows: Ints
    values: Floats  # (rows, columns)
    #: The table's columns that they come from.
    columns: list[int]
    group: Ints
    #: A position in the grid's buses for each column or group. None for one series.
    buses: list[int] | None


def key_column(table: Table, times: Times | None, taken: set[int]) -> int | None:
    """The column that says whose row it is, in a long table or one with a row per bus."""
    free = [column for column in range(min(len(table.names), 50)) if column not in taken]
    named = [column for column in free if _KEY.fullmatch(plain(table.names[column]))]
    texts = [column for column in free if not is_numeric(table, column)]
    if times is None:
        return next(iter(named), None)
    repeats = len(table.rows) / len(np.unique(times.day * 4 + times.second))
    enough = [
        c
        for c in sorted(named, key=lambda c: c not in texts) + texts
        if table.columns[c].n_unique() >= repeats * 0.9
    ]
    return enough[0] if enough and repeats >= 1.5 else None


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
        spellings = (tidy(name).casefold(), bare, re.sub(r"^(bus|node)[ _#-]*", "", bare))
        return exact.get(
            tidy(name), next((folded[each] for each in spellings if each in folded), None)
        )

    return [find(name) for name in names]


def choose(
    table: Table, taken: set[int], key: int | None, quantity: str, buses: Sequence[Hashable]
) -> Chosen:
    """`buses` is empty for a price, which is always one series."""
    free = [column for column in range(len(table.names)) if column not in taken and column != key]
    columns = [column for column in free if is_numeric(table, column)]
    columns = [c for c in columns if not _NO_VALUE.fullmatch(plain(table.names[c]))] or columns
    if not columns:
        numbers(table, free[-1:])  # names a cell that is no number
        raise InputError(f"{table.path} has no column of numbers. Check that it is the right file.")
    titles, every = [table.title(column) for column in columns], np.arange(len(table.rows))
    if key is None:
        complaint = ""
        if buses and table.hints.column is None and (len(columns) > 1 or quantity != "demand"):
            found = bus_positions([table.names[column] for column in columns], buses)
            if None not in found:
                _refuse_wordy_buses(table, sorted(set(free) - set(columns)), buses)
                owners = _distinct(table, found, titles)
                return Chosen(every, numbers(table, columns), columns, every * 0, owners)
            complaint = f", and '{titles[found.index(None)]}' is not a bus of the grid"
        column = columns[_one_of(table, titles, quantity, complaint)]
        return Chosen(every, numbers(table, [column]), [column], every * 0, None)

    labels, group = np.unique([tidy(text) for text in table.text(key)], return_inverse=True)
    if buses and (table.hints.column is None or _match(table.hints.column, titles)):
        found = bus_positions(labels.tolist(), buses)
        if None in found:
            row = int(np.argmax(group == found.index(None)))
            raise InputError(
                f"{table.where(row, key)}: '{labels[group[row]]}' is not a bus of the grid. "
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
    owner, k = divmod(_one_of(table, names, quantity), len(titles))
    rows = np.flatnonzero(group == owner)
    return Chosen(rows, numbers(table, [columns[k]])[rows], [columns[k]], rows * 0, None)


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
