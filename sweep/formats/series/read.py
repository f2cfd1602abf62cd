"""`read_series`, which reads a file of prices, demand or generation into a `Series`.

It reshapes the table to a row per period, finds the columns that give the time, selects the wanted
values, and puts them on even steps of time. It also converts the values to MW or to prices per MWh,
checks their range, and finds their currency.
"""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sweep.formats.hints import Hints
from sweep.formats.series.layout import (
    SelectedValues,
    find_key_columns,
    find_reserved_columns,
    select_values,
)
from sweep.formats.series.reshape import put_buses_in_columns, put_periods_in_rows
from sweep.formats.series.series import MAX_PERIODS, Series
from sweep.formats.series.steps import put_on_even_steps
from sweep.formats.series.time_columns import TimeColumns, find_time_columns
from sweep.formats.series.times import Times, find_times
from sweep.formats.tables.column_units import (
    StatedUnit,
    find_unit,
    find_unit_columns,
    note_conversion,
    wrong_unit,
)
from sweep.formats.tables.labels import match_buses
from sweep.formats.tables.table import CountDistinct, Table, read_table
from sweep.formats.tables.units import POWER, POWER_SERIES, PRICE, SHAPE_KINDS, Kind
from sweep.formats.text import InMemory
from sweep.support.arrays import LARGEST
from sweep.support.errors import InputError

_CURRENCY_CODES = (
    "EUR|USD|GBP|CHF|CAD|AUD|NZD|JPY|CNY|KRW|INR|NOK|SEK|DKK|PLN|CZK|HUF|RON|BRL|MXN|ZAR|SGD"
)
#: The first group is a code, the commonest ones in any letter case and 'Euro' too. The second is a
#: symbol, such as € or A$.
_CURRENCY = re.compile(
    rf"(?<![A-Za-z])((?:{_CURRENCY_CODES})|(?i:eur|usd|gbp|chf)(?=os?\b|[\W_]|$))"
    r"(?i:os?)?(?![a-z])|((?:\b[A-Z]{1,2})?[$€£¥₹₩元])"
)


def read_series(path: Path, hints: Hints, quantity: str, buses: Sequence[Hashable] = ()) -> Series:
    """Read a table as values at even steps of time, or raise InputError.

    Args:
        path: A CSV, TSV, xlsx or Parquet file.
        hints: What the user says about the file.
        quantity: "price", "demand", "max_generation" or "availability", or "area" or "zone" for
            demand by area or by zone.
        buses: The labels after which the file's series may be named: the grid's buses, or for the
            last three quantities its generators, areas or zones. Empty for a price, which is
            always a single series.
    """
    table = read_table(path, hints, check_size=partial(_check_size, quantity=quantity, buses=buses))
    table = _name_index_of_buses(table, buses)
    table = put_buses_in_columns(table, buses)
    table = put_periods_in_rows(table, quantity, buses)

    time_columns = find_time_columns(table, find_reserved_columns(table, quantity, buses))
    _refuse_buses_as_periods(table, time_columns, buses)
    times = find_times(table, time_columns) if time_columns.used else None

    taken = time_columns.used.union(find_unit_columns(table))
    # A single series of demand is one for the whole grid, even if it has a bus's name.
    keys = find_key_columns(table, times, taken, buses if quantity != "demand" else ())
    selected = select_values(table, taken, keys, quantity, buses)
    selected, unit = _convert_units(table, selected, is_price=quantity == "price")
    _check_range(table, selected, quantity)

    # Without times, a row per bus or a single row of buses gives one value for all periods.
    is_row_of_buses = table.n_rows == 1 and selected.buses is not None
    constant = times is None and (bool(keys) or is_row_of_buses)
    if times is None:
        times = _times_from_row_order(table, constant)
    column = selected.columns[0]
    return replace(
        put_on_even_steps(table, times, selected, is_energy=unit.kind in (Kind.ENERGY, Kind.YIELD)),
        constant=constant,
        no_power=wrong_unit(table, column, unit, POWER) if unit.kind in SHAPE_KINDS else None,
        shares=unit.kind in (Kind.SHARE, Kind.YIELD),
        unit_stated=bool(unit.words),
        title=table.written_name(column),
        currency=_find_currency(table, column, unit) if quantity == "price" else "",
    )


def _check_size(
    head: Table, count_distinct: CountDistinct, quantity: str, buses: Sequence[Hashable]
) -> None:
    """Raise InputError if a long file has too many periods. This is the reader's `CheckSize`."""
    time_columns = find_time_columns(head, find_reserved_columns(head, quantity, buses)).used
    if not time_columns and find_key_columns(head, None, set()):
        return  # its rows are buses, not periods
    n_periods = count_distinct(sorted(time_columns), pooled=False)
    if n_periods > MAX_PERIODS:
        raise InputError(
            f"{head.path} has {n_periods:,} periods. The limit is {MAX_PERIODS:,}. Cut it down."
        )


def _name_index_of_buses(table: Table, buses: Sequence[Hashable]) -> Table:
    """Give the name 'bus' to a data frame's unnamed index, if it holds buses.

    The index holds buses if all its labels are buses, and the other columns are not all named after
    buses. But consecutive numbers that cover only part of the grid are taken for the row numbers of
    a slice.
    """
    is_frame = isinstance(table.path, InMemory)
    if not is_frame or table.names[0] or len(table.names) < 2:
        return table
    index, labels = table.columns[0], table.text(0)
    if None in match_buses(labels, buses) or None not in match_buses(table.names[1:], buses):
        return table
    is_consecutive = index.dtype.is_numeric() and (index.diff()[1:] == 1).all()
    if is_consecutive and len(labels) < len(buses):
        return table
    table.notes.append(f"{table.path.name}: its index is taken for the buses.")
    return replace(table, names=["bus", *table.names[1:]])


def _refuse_buses_as_periods(
    table: Table, time_columns: TimeColumns, buses: Sequence[Hashable]
) -> None:
    """Raise InputError if the only time column was guessed, and could as well list the buses.

    Under a name that we do not know, 1 to 24 may be the hours of a day or the grid's 24 buses.
    """
    if len(time_columns.used) != 1 or not time_columns.guessed or table.n_rows != len(buses):
        return
    column = time_columns.guessed[0]
    if None not in match_buses(table.text(column), buses):
        raise InputError(
            f"{table.path}: '{table.title(column)}' may number periods or buses. For periods, use "
            f"{table.hints.option('time_columns', table.title(column))}. For buses, use "
            f"{table.rename_option('bus', column)}."
        )


def _convert_units(
    table: Table, selected: SelectedValues, is_price: bool
) -> tuple[SelectedValues, StatedUnit]:
    """Return the values in MW, in MWh or per MWh, and the unit that the first column was in."""
    quantity = PRICE if is_price else POWER_SERIES
    units = [find_unit(table, column, quantity, selected.rows) for column in selected.columns]
    for column, unit in zip(selected.columns, units, strict=True):
        if unit.kind in SHAPE_KINDS and unit.kind != units[0].kind:
            raise wrong_unit(table, column, unit, POWER)
    if len({unit.kind for unit in units}) > 1:
        raise InputError(
            f"{table.path} mixes units of different kinds in its headers, such as powers and "
            f"energies. Use one, or give it with {table.hints.option('unit', 'UNIT')}."
        )
    # Columns with the same factors share one note, which quotes the first of them.
    unit_by_factors = {repr(np.unique(unit.factor)): unit for unit in reversed(units)}
    for unit in unit_by_factors.values():
        note_conversion(table, unit)
    factors = np.column_stack(np.broadcast_arrays(*(unit.factor for unit in units)))
    return selected._replace(values=selected.values * factors), units[0]


def _check_range(table: Table, selected: SelectedValues, quantity: str) -> None:
    """Raise InputError if a value is out of range, or if all values are missing.

    A limit on generation may be infinite but not negative. Other quantities may be negative but not
    infinite.
    """
    values = selected.values
    is_bad = np.abs(values) > LARGEST
    if quantity in ("max_generation", "availability"):
        is_bad = (values < 0) | (is_bad & np.isfinite(values))
    if is_bad.any():
        i, j = np.argwhere(is_bad)[0]
        raise InputError(
            f"{table.where(selected.rows[i], selected.columns[j])} is "
            f"{'negative' if values[i, j] < 0 else 'out of range'}. Correct it."
        )
    if np.isnan(values).all():
        raise InputError(
            f"{table.path} has no values in '{table.title(selected.columns[0])}'. "
            f"Choose another column with {table.hints.option('column', 'TEXT')}."
        )


def _times_from_row_order(table: Table, constant: bool) -> Times:
    """Return times for a table without any: a period per row, or one for all if `constant`."""
    zeros = np.zeros(table.n_rows, np.int64)
    if constant:
        return Times(zeros, zeros, None, dated=False, numbered=True)
    if (np.diff(table.line_numbers) > 1).any():
        table.notes.append(
            f"{table.path.name} has no times, so its empty rows count as no periods."
        )
    step = table.hints.seconds
    second = np.arange(table.n_rows) * (step or 3600)
    return Times(zeros, second, None, dated=False, numbered=not step)


def _find_currency(table: Table, column: int, unit: StatedUnit) -> str:
    """Return the currency of a column of prices, as a code or a symbol, or '' if it is not clear.

    The words of its unit are searched first, then its name, a column of currencies, and the titles.
    The first of those that names any currency must name just one. 'ct/kWh' names none.
    """
    currency_columns = [
        j for j, name in enumerate(table.names) if name.lower() in ("currency", "währung")
    ]
    places = (
        [unit.words],
        [table.written_name(column)],
        [cell for j in currency_columns for cell in np.unique(table.text(j))],
        [cell[:200] for remark in table.remarks[:50] for cell in remark.cells],
    )
    for texts in places:
        currencies = {
            (code or symbol).upper() for text in texts for code, symbol in _CURRENCY.findall(text)
        }
        if currencies:
            return currencies.pop() if len(currencies) == 1 else ""
    return ""
