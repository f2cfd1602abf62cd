"""Gather a batch's results stack by stack, and turn them into Arrow tables when all are in.

A batch is the trials that a worker is handed at once, and a stack is a group of them that is solved
in shared arrays. Each trial gives one row for each method. Columns beyond the standard `SCHEMA`,
such as metrics, are appended here and later stored in a separate side table.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from sweep.store.arrow import as_lists, from_numpy, from_texts
from sweep.store.labels import GROUPS
from sweep.store.schema import EXTRAS, NUMBERS, PER_BUS, SCHEMA, Status
from sweep.study.plan.cell import Cell
from sweep.study.trials.columns import OK, STATUSES
from sweep.support.arrays import Floats, Ints

_ERROR = STATUSES.index(Status.ERROR)


class _BusLabels:
    """The bus labels of all stacks of a batch, numbered consecutively.

    A user's family may give each trial other buses, so a bus index alone does not name a bus.
    """

    def __init__(self) -> None:
        self._lists: list[Sequence[Hashable]] = []
        #: The number of each list's first bus.
        self._offsets: list[int] = []

    def add(self, buses: Sequence[Hashable]) -> int:
        """Note a stack's buses, and return the offset that turns their indices into numbers."""
        if not self._lists:
            offset = 0
        elif self._lists[-1] is buses or self._lists[-1] == buses:
            return self._offsets[-1]
        else:
            offset = self._offsets[-1] + len(self._lists[-1])
        self._lists.append(buses)
        self._offsets.append(offset)
        return offset

    def as_text(self, numbers: Ints) -> pa.Array:
        """Return the labels of these buses, and null for a negative number."""
        distinct, index = np.unique(numbers, return_inverse=True)
        list_indices = np.searchsorted(np.array(self._offsets, int), distinct, side="right") - 1
        texts = [
            str(self._lists[i][number - self._offsets[i]]) if number >= 0 else ""
            for number, i in zip(distinct.tolist(), list_indices.tolist(), strict=True)
        ]
        return from_texts(texts, np.where(numbers < 0, -1, index))


class Rows:
    """One method's rows for the repetitions of a batch. A trial is its index in the batch."""

    def __init__(self, cell: Cell, method: str, repetitions: Ints) -> None:
        self._cell, self._method, self._repetitions = cell, method, repetitions
        count = len(repetitions)
        #: An absent value is -1 in these columns, and NaN in those that `put` adds.
        self._columns: dict[str, Any] = {
            "status": np.full(count, OK),
            "buses": np.full((count, cell.battery.count), -1),
            **{name: np.full(count, -1) for name in ("best_bus", "n_buses", "n_lines")},
        }
        self._per_bus: dict[str, dict[int, Floats]] = {name: {} for name in PER_BUS}
        self._messages: dict[int, str] = {}
        self._labels = _BusLabels()

    def put(
        self,
        start: int,
        buses: Sequence[Hashable],
        columns: dict[str, Any],
        messages: dict[int, str],
    ) -> None:
        """Enter the results of the stack that begins at trial `start`.

        Args:
            start: the index of the stack's first trial in the batch.
            buses: the stack's bus labels, into which the columns `buses` and `best_bus` index.
            columns: by name, a value for each trial of the stack.
            messages: by index in the stack, why a trial's status is not ok.
        """
        offset = self._labels.add(buses)
        stop = start + len(columns["status"])
        for name, values in columns.items():
            if name in PER_BUS:
                self._per_bus[name].update(enumerate(values, start))
                continue
            if name not in self._columns:
                self._columns[name] = np.full(len(self._repetitions), np.nan)
            if offset and name in ("buses", "best_bus"):
                values = np.where(values < 0, values, values + offset)
            if name == "buses":  # a total power may go to every bus, and grids may differ in size
                width = max(values.shape[1], self._columns[name].shape[1])
                values, self._columns[name] = (
                    _widened(each, width) for each in (values, self._columns[name])
                )
            self._columns[name][start:stop] = values
        self._messages.update({start + trial: text for trial, text in messages.items()})

    def fail(self, trial: int, message: str) -> None:
        """Make one trial's row an error."""
        self._columns["status"][trial] = _ERROR
        self._messages[trial] = message

    def tables(self) -> list[pa.Table]:
        """Return the rows as one table, or as two if only some are errors, which then come last."""
        count = len(self._repetitions)
        arrays = self._text_arrays() | self._number_arrays() | self._per_bus_arrays()
        columns = [
            arrays[field.name] if field.name in arrays else pa.nulls(count, field.type)
            for field in SCHEMA
        ]
        table = pa.Table.from_arrays(columns, schema=SCHEMA)
        for name, array in self._side_arrays().items():
            table = table.append_column(name, array)
        failed = self._columns["status"] == _ERROR
        if failed.all() or not failed.any():
            return [table]
        return [table.take(from_numpy(np.flatnonzero(mask))) for mask in (~failed, failed)]

    def _text_arrays(self) -> dict[str, pa.Array]:
        count = len(self._repetitions)
        constants = {group: self._cell.settings[group]["name"] for group in GROUPS}
        constants |= {"cell": self._cell.id, "method": self._method}
        arrays = {
            name: from_texts([text], np.zeros(count, int)) for name, text in constants.items()
        }
        arrays["status"] = from_texts(STATUSES, self._columns["status"])
        message_index = np.full(count, -1)
        message_index[list(self._messages)] = np.arange(len(self._messages))
        arrays["message"] = from_texts(list(self._messages.values()), message_index)
        buses = self._columns["buses"]
        is_chosen = buses >= 0
        arrays["bus"] = self._labels.as_text(buses[:, 0])
        arrays["buses"] = as_lists(self._labels.as_text(buses[is_chosen]), is_chosen.sum(axis=1))
        arrays["best_bus"] = self._labels.as_text(self._columns["best_bus"])
        return arrays

    def _number_arrays(self) -> dict[str, pa.Array]:
        arrays = {"repetition": from_numpy(self._repetitions)}
        for name in ("n_buses", "n_lines"):
            arrays[name] = from_numpy(self._columns[name], self._columns[name] >= 0)
        for name in NUMBERS:
            if name in self._columns:
                arrays[name] = _nan_as_null(self._columns[name])
        return arrays

    def _per_bus_arrays(self) -> dict[str, pa.Array]:
        """Return the list columns. A list with any NaN becomes null as a whole."""
        arrays = {}
        for name, by_trial in self._per_bus.items():
            trials = [trial for trial in sorted(by_trial) if not np.isnan(by_trial[trial]).any()]
            if trials:
                lists = [by_trial[trial] for trial in trials]
                lengths = np.zeros(len(self._repetitions), int)
                lengths[trials] = [len(values) for values in lists]
                arrays[name] = as_lists(from_numpy(np.concatenate(lists)), lengths)
        return arrays

    def _side_arrays(self) -> dict[str, pa.Array]:
        """Return the side table's columns. A metric keeps NaN, as null would mean "not asked"."""
        metrics, count = self._cell.metrics, len(self._repetitions)
        arrays = {
            name: _nan_as_null(self._columns[name])
            for name in EXTRAS
            if name in self._columns and name not in metrics
        }
        for name in metrics:
            arrays[name] = from_numpy(self._columns.get(name, np.full(count, np.nan)))
        return arrays


def _widened(buses: Ints, width: int) -> Ints:
    if buses.shape[1] == width:
        return buses
    return np.pad(buses, ((0, 0), (0, width - buses.shape[1])), constant_values=-1)


def _nan_as_null(values: Floats) -> pa.Array:
    return from_numpy(values, ~np.isnan(values))
