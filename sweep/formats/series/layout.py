"""Select the numbers in a table that the user means: one series, or a series for each bus.

A wide table has a column for each series. A long table has a row for each series and time, and key
columns that say which series a row belongs to, such as a column of buses.

Throughout, `quantity` says what the file holds, such as "price" or "demand". `buses` are the labels
after which a series may be named: the grid's buses, or its generators, areas or zones.
"""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from sweep.formats.series.times import Times, time_keys
from sweep.formats.tables.header import plain_name
from sweep.formats.tables.labels import LOAD_NUMBER, match_buses, tidy_label
from sweep.formats.tables.numbers import is_numeric, read_numbers
from sweep.formats.tables.table import Table
from sweep.formats.tables.units import Kind, parse_unit
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InputError, listing

_KEY_NAME = re.compile(
    r"(p?node|bus|location|zone|area|generator|settlement ?point|knoten)( ?(id|name|number|no|i))?"
    r"|name"
)
#: The name of a column whose numbers are identifiers rather than values.
_IDENTIFIER_NAME = re.compile(r".*\b(id|ptid|version|flag|nbr)|(num|number of) \w+")
#: The name of a column that tells apart the loads at one bus.
_LOAD_NAME = re.compile(r"((load|customer|consumer|meter) ?)?(id|name)|customer|consumer|meter")
#: For each quantity, the names of the column that is read if the user does not choose one.
_DEFAULT_NAMES = {
    "price": ("price",),
    "demand": ("demand", "load"),
    "max_generation": ("max generation",),
    "availability": ("availability",),
    "area": ("demand", "load"),
    "zone": ("demand", "load"),
}
#: For messages: what a series belongs to, for the quantities where that is not a bus.
_OWNERS = {"availability": "a generator", "area": "an area", "zone": "a zone"}


class SelectedValues(NamedTuple):
    """The values that were selected from a table, and where they come from."""

    #: The table's rows and columns that hold them.
    rows: Ints
    columns: list[int]
    #: Shape (rows, columns). From a long table there is a single column.
    values: Floats
    #: In a long table, the number of the series that each row belongs to. Otherwise all 0.
    group: Ints
    #: The index in `buses` of each column, or of each group. None for one series without a bus.
    buses: list[int] | None


def is_key_name(name: str) -> bool:
    """Return whether a column's name is one for buses, nodes, zones or the like."""
    return bool(_KEY_NAME.fullmatch(plain_name(name)))


def find_key_columns(
    table: Table, times: Times | None, taken: set[int], owners: Sequence[Hashable] = ()
) -> list[int]:
    """Return the key columns of a long table, or of one with a row per bus and no times.

    Several columns may be needed, such as a node and a kind of price. A wide table has none. The
    `taken` columns hold times or units. A table with one row for each time is long only if a key
    column names one of the `owners` throughout.
    """
    free = [column for column in table.leading_columns if column not in taken]
    named = [column for column in free if is_key_name(table.names[column])]
    loads = [column for column in free if _LOAD_NAME.fullmatch(plain_name(table.names[column]))]
    if times is None:
        buses = [j for j in named if j not in loads]
        has_repeats = buses and table.columns[buses[0]].n_unique() < table.n_rows
        return buses[:1] + loads[:1] if has_repeats else named[:1]
    rows_per_time = table.n_rows / len(np.unique(time_keys(times.day, times.second)))
    if rows_per_time < 1.5:
        labels = {column: list(set(table.text(column))) for column in named if owners}
        return [j for j, texts in labels.items() if None not in match_buses(texts, owners)][:1]
    # The keys must tell apart the rows of one time. A column with a key's name is tried first,
    # and among those, text before numbers.
    textual = [column for column in free if not is_numeric(table, column)]
    candidates = sorted(named, key=lambda column: column not in textual) + textual + loads
    n_needed = rows_per_time * 0.9

    def count_distinct(columns: list[int]) -> int:
        return pl.DataFrame({str(column): table.columns[column] for column in columns}).n_unique()

    for column in candidates:
        if count_distinct([column]) >= n_needed:
            return [column]
    keys: list[int] = []
    n_distinct = 1
    for column in candidates:
        n_with_column = count_distinct([*keys, column])
        if n_with_column > n_distinct:
            keys.append(column)
            n_distinct = n_with_column
            if n_distinct >= n_needed:
                return keys
    return []


def find_reserved_columns(table: Table, quantity: str, buses: Sequence[Hashable]) -> set[int]:
    """Return the columns whose names show that they hold values or buses, and so no times."""
    titles = [table.title(column) for column in table.leading_columns]
    reserved = set(_match_names(table.hints.column, titles)) if table.hints.column else set()
    bus_indices = match_buses(titles, buses)
    value_names = {*_DEFAULT_NAMES[quantity], "value"}
    for column, title in enumerate(titles):
        holds_values = bus_indices[column] is not None or plain_name(title) in value_names
        if holds_values or is_key_name(title) or _is_identifier(title):
            reserved.add(column)
    return reserved


def _is_identifier(name: str) -> bool:
    return bool(_IDENTIFIER_NAME.fullmatch(plain_name(name)))


def select_values(
    table: Table, taken: set[int], keys: list[int], quantity: str, buses: Sequence[Hashable]
) -> SelectedValues:
    """Return a series for each bus if the table has that, or else the one series that is meant.

    `taken` are the columns of times and units, and `keys` those from `find_key_columns`. Raise
    InputError if there are several series, and nothing says which is meant.
    """
    free = [column for column in range(len(table.names)) if column not in {*taken, *keys}]
    numeric = [column for column in free if is_numeric(table, column)]
    columns = [column for column in numeric if not _is_identifier(table.names[column])] or numeric
    if not columns:
        read_numbers(table, free[-1:])  # for a better error, which names a cell that is no number
        raise InputError(
            f"{table.path} has no column of numbers. Check that it is the right file. If it is "
            f"misread, use {table.hints.option('separator', 'CHAR')} or "
            f"{table.hints.option('time_columns', 'A,B')}."
        )
    if quantity == "demand" and not keys:
        columns = _without_reactive_loads(table, columns, buses)
    if quantity == "availability" and not keys and table.renamed and not table.hints.column:
        columns = _keep_named_columns(table, columns, buses)
    titles = _distinct_titles(table, columns)
    # From here on, a column that the user chose by its position counts as chosen by its title.
    for column, title in zip(columns, titles, strict=True):
        if table.hints.column == f"#{column + 1}":
            table = replace(table, hints=replace(table.hints, column=title))
    if keys:
        return _select_from_long(table, keys, columns, titles, quantity, buses)
    other_columns = sorted(set(free) - set(numeric))
    return _select_from_wide(table, columns, titles, other_columns, quantity, buses)


def _without_reactive_loads(
    table: Table, columns: list[int], buses: Sequence[Hashable]
) -> list[int]:
    """Return the columns without those in MVAr, if the others include series by bus."""
    units = [parse_unit(table.names[column]) for column in columns]
    active = [
        j
        for j, unit in zip(columns, units, strict=True)
        if not unit or unit.kind is not Kind.REACTIVE
    ]
    by_bus = set(match_buses([table.names[column] for column in active], buses)) - {None}
    if len(active) == len(columns) or len(by_bus) < 2 or table.hints.column:
        return columns
    table.notes.append(f"{table.path.name}: left out the columns of reactive power.")
    return active


def _distinct_titles(table: Table, columns: list[int]) -> list[str]:
    """Return the columns' titles. A title that several share gets a position: 'price #3'."""
    titles = [table.title(column) for column in columns]
    count = Counter(titles)
    return [
        f"{title} #{column + 1}" if count[title] > 1 else title
        for column, title in zip(columns, titles, strict=True)
    ]


def _select_from_wide(
    table: Table,
    columns: list[int],
    titles: list[str],
    other_columns: list[int],
    quantity: str,
    buses: Sequence[Hashable],
) -> SelectedValues:
    """Select all columns of numbers if each is named after a bus, and otherwise one of them.

    `other_columns` are those that hold no values, times or units.
    """
    rows = np.arange(table.n_rows)
    why_not_by_bus = ""
    # A single column of demand is one series for the whole grid, even if it has a bus's name.
    may_be_by_bus = len(columns) > 1 or quantity != "demand"
    if buses and table.hints.column is None and may_be_by_bus:
        bus_indices = match_buses([table.names[column] for column in columns], buses)
        total = _find_total(table, columns, bus_indices)
        if total is not None:
            del columns[total], titles[total], bus_indices[total]
        if None not in bus_indices:
            _refuse_buses_without_numbers(table, other_columns, quantity, buses)
            are_loads = quantity == "demand" and all(map(LOAD_NUMBER.search, titles))
            owners = _owners(table, bus_indices, titles, may_share=are_loads)
            values = read_numbers(table, columns)
            return SelectedValues(rows, columns, values, np.zeros_like(rows), owners)
        why_not_by_bus = _describe_mismatch(table, columns, bus_indices, quantity, buses)
    column = columns[_choose_series(table, titles, quantity, why_not_by_bus)]
    owner = match_buses([table.names[column]], buses)[0] if quantity == "availability" else None
    values, named = read_numbers(table, [column]), None if owner is None else [owner]
    return SelectedValues(rows, [column], values, np.zeros_like(rows), named)


def _keep_named_columns(
    table: Table, columns: list[int], generators: Sequence[Hashable]
) -> list[int]:
    """Return the columns that the user or the file ties to generators. The rest may be weather."""
    owners = match_buses([table.names[column] for column in columns], generators)
    kept = [
        column
        for column, owner in zip(columns, owners, strict=True)
        if owner is not None or table.names[column] in table.renamed
    ]
    if left_out := [table.title(column) for column in columns if kept and column not in kept]:
        table.notes.append(
            f"{table.path.name}: left out {listing(left_out)}, which name no generator."
        )
    return kept or columns


def _describe_mismatch(
    table: Table,
    columns: list[int],
    bus_indices: list[int | None],
    quantity: str,
    buses: Sequence[Hashable],
) -> str:
    """Return the sentences that say why the columns are not read by bus, and how they can be."""
    column = columns[bus_indices.index(None)]
    names = [table.names[j] for j in columns]
    prefix = re.split(r"\d", names[0])[0]
    has_prefix = prefix and all(name.startswith(prefix) for name in names)
    if has_prefix and None not in match_buses([name[len(prefix) :] for name in names], buses):
        advice = f"If all columns are, use {table.hints.columns_option(f'*={prefix}*')}"
    elif quantity == "availability":
        advice = (
            f"Tie a column to its generator with {table.hints.columns_option('GENERATOR=COLUMN')}"
        )
    else:
        advice = f"Say which column is which with {table.hints.columns_option('LABEL=COLUMN')}"
    owner = _OWNERS.get(quantity, "a bus")
    return (
        f" '{table.title(column)}' is not {owner} of the grid, which has {listing(buses, 8)}. "
        f"{advice}."
    )


def _select_from_long(
    table: Table,
    keys: list[int],
    columns: list[int],
    titles: list[str],
    quantity: str,
    buses: Sequence[Hashable],
) -> SelectedValues:
    """Select one column for all buses, or one column in the rows of one label.

    A row's label is the text of its key columns.
    """
    row_labels = [
        " ".join(map(tidy_label, texts)) for texts in zip(*map(table.text, keys), strict=True)
    ]
    distinct_labels, group = np.unique(row_labels, return_inverse=True)
    labels = distinct_labels.tolist()
    if buses and (table.hints.column is None or _match_names(table.hints.column, titles)):
        bus_indices = match_buses(labels, buses)
        load_buses = None
        if None in bus_indices and quantity == "demand":
            load_buses = _buses_of_loads(table, keys, group, buses)
            bus_indices = load_buses or bus_indices
        if None in bus_indices:
            unmatched = bus_indices.index(None)
            row = int(np.argmax(group == unmatched))
            raise InputError(
                f"{table.where(row, keys[0])}: '{labels[unmatched]}' is not "
                f"{_OWNERS.get(quantity, 'a bus')} of the grid, which has {listing(buses, 8)}. "
                f"Correct it, or choose one series with {table.hints.option('column', 'TEXT')}."
            )
        column = columns[_choose_series(table, titles, quantity)]
        values = read_numbers(table, [column])
        owners = _owners(table, bus_indices, labels, may_share=bool(load_buses))
        return SelectedValues(np.arange(table.n_rows), [column], values, group, owners)
    # Each label makes a series with each column, such as 'NORTH LMP'.
    names = labels
    if len(titles) > 1:
        names = [f"{label} {title}" for label in labels for title in titles]
    label_index, title_index = divmod(_choose_series(table, names, quantity), len(titles))
    rows, column = np.flatnonzero(group == label_index), columns[title_index]
    values = read_numbers(table, [column])[rows]
    owner = match_buses([labels[label_index]], buses)[0] if quantity == "availability" else None
    named = None if owner is None else [owner]
    return SelectedValues(rows, [column], values, np.zeros_like(rows), named)


def _buses_of_loads(
    table: Table, keys: list[int], group: Ints, buses: Sequence[Hashable]
) -> list[int | None] | None:
    """Return each series' bus if the series are named loads beside a column of buses, or None."""
    names = [plain_name(name) for name in table.names]
    bus_columns = [
        j for j in table.leading_columns if re.match("bus|node", names[j]) and is_key_name(names[j])
    ]
    if not bus_columns or not all(j in bus_columns or _LOAD_NAME.fullmatch(names[j]) for j in keys):
        return None
    texts = np.array(table.text(bus_columns[0]))
    of_series = texts[np.unique(group, return_index=True)[1]]
    bus_indices = match_buses(of_series.tolist(), buses)
    return bus_indices if None not in bus_indices and (of_series[group] == texts).all() else None


def _match_names(text: str, names: Sequence[str]) -> list[int]:
    """Return the indices of the names that the user's text fits, in any letter case.

    A whole name fits best, then a name without its unit and punctuation, and then any part of one.
    """
    wanted = " ".join(text.casefold().split())
    return (
        [i for i, name in enumerate(names) if name.casefold() == wanted]
        or [i for i, name in enumerate(names) if plain_name(name) == wanted]
        or [i for i, name in enumerate(names) if wanted in name.casefold()]
    )


def _choose_series(table: Table, names: list[str], quantity: str, why_not_by_bus: str = "") -> int:
    """Return the index of the name that the user chose, or else of the only or the default one."""
    text, option = table.hints.column, table.hints.option("column", "TEXT")
    if text is not None:
        matches = _match_names(text, names)
        if len(matches) != 1:
            choices = [names[i] for i in matches] or names
            raise InputError(
                f"In {table.path}, '{text}' fits "
                f"{'several series' if matches else 'no series of numbers'}. "
                f"Choose with {option} from: {listing(choices, 20)}."
            )
        return matches[0]
    if len(names) == 1:
        return 0
    defaults = [i for i, name in enumerate(names) if plain_name(name) in _DEFAULT_NAMES[quantity]]
    if len(defaults) != 1:
        raise InputError(
            f"{table.path} has several series. Choose with {option} from: "
            f"{listing(names, 20)}.{why_not_by_bus}"
        )
    table.notes.append(
        f"{table.path.name}: read the column '{names[defaults[0]]}'. For another, use {option}."
    )
    return defaults[0]


def _find_total(table: Table, columns: list[int], bus_indices: list[int | None]) -> int | None:
    """Return the index in `columns` of a column of totals, or None if there is none.

    That is the only column not named after a bus, if it equals the sum of the others. It may be off
    by 0.5% in each row, for rounding.
    """
    if bus_indices.count(None) != 1 or len(columns) < 3:
        return None
    values, total = read_numbers(table, columns), bus_indices.index(None)
    others = np.delete(values, total, axis=1)
    if np.any(np.abs(others.sum(axis=1) - values[:, total]) > 0.005 * np.abs(others).sum(axis=1)):
        return None
    title = table.title(columns[total])
    table.notes.append(f"{table.path.name}: left out '{title}', the sum of the other columns.")
    return total


def _refuse_buses_without_numbers(
    table: Table, other_columns: list[int], quantity: str, buses: Sequence[Hashable]
) -> None:
    """Raise InputError if a column that is named after a bus was passed over for holding text.

    For a generator's availability, an empty column is refused too. Without its series, the
    generator would run at its full capacity.
    """
    bus_indices = match_buses([table.names[column] for column in other_columns], buses)
    passed_over = [
        column for column, bus in zip(other_columns, bus_indices, strict=True) if bus is not None
    ]
    read_numbers(table, passed_over)  # which raises at the first cell that is not a number
    if passed_over and quantity == "availability":
        raise InputError(
            f"{table.path}: the column '{table.title(passed_over[0])}' has no values. Fill it in, "
            "with 0 for a generator that is off, or remove it."
        )


def _owners(
    table: Table, bus_indices: list[int | None], names: list[str], may_share: bool
) -> list[int]:
    """Return `bus_indices`, none of which is None. Only loads that add up may share a bus."""
    owners = [bus for bus in bus_indices if bus is not None]
    name_of: dict[int, str] = {}
    for bus, name in zip(owners, names, strict=True):
        if bus in name_of and not may_share:
            raise InputError(
                f"In {table.path}, '{name_of[bus]}' and '{name}' are the same bus. Keep one."
            )
        name_of[bus] = name
    if len(name_of) < len(owners):
        table.notes.append(f"{table.path.name}: added up the loads that share a bus.")
    return owners
