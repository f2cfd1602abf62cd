"""Columns of numbers, gathered stack by stack and turned into Arrow tables once per batch."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from sweep.store.arrow import as_lists, from_numpy, from_texts
from sweep.store.schema import EXTRAS, NUMBERS, PER_BUS, SCHEMA, Status
from sweep.study.plan.cell import Cell
from sweep.study.trials.columns import OK, STATUSES
from sweep.support.arrays import Ints

_ERROR = STATUSES.index(Status.ERROR)


class Rows:
    """One method's rows for the repetitions of a batch."""

    def __init__(self, cell: Cell, method: str, repetitions: Ints) -> None:
        self._cell, self._method, self._repetitions = cell, method, repetitions
        count = len(repetitions)
        self._columns: dict[str, Any] = {
            "status": np.full(count, OK),
            "buses": np.full((count, cell.battery.count), -1),
            **{name: np.full(count, -1) for name in ("best_bus", "n_buses", "n_lines")},
        }
        self._per_bus: dict[str, dict[int, Any]] = {name: {} for name in PER_BUS}
        self._messages: dict[int, str] = {}
        # A user's family may have other buses in each trial. Their rows index these, end to end.
        self._labels: list[tuple[int, Sequence[Hashable]]] = []

    def put(
        self,
        start: int,
        buses: Sequence[Hashable],
        columns: dict[str, Any],
        messages: dict[int, str],
    ) -> None:
        if not self._labels or (self._labels[-1][1] is not buses and self._labels[-1][1] != buses):
            first, last = self._labels[-1] if self._labels else (0, ())
            self._labels.append((first + len(last), buses))
        offset, stop = self._labels[-1][0], start + len(columns["status"])
        for name, values in columns.items():
            if name in PER_BUS:
                self._per_bus[name].update(enumerate(values, start))
                continue
            if name not in self._columns:
                self._columns[name] = np.full(len(self._repetitions), np.nan)
            if offset and name in ("buses", "best_bus"):
                values = np.where(values < 0, values, values + offset)
            self._columns[name][start:stop] = values
        self._messages.update({start + trial: text for trial, text in messages.items()})

    def fail(self, trial: int, message: str) -> None:
        self._columns["status"][trial], self._messages[trial] = _ERROR, message

    def _buses(self, rows: Ints) -> pa.Array:
        used, index = np.unique(rows, return_inverse=True)
        starts = np.array([first for first, _ in self._labels], int)
        owners = np.searchsorted(starts, used, side="right") - 1
        texts = [
            str(self._labels[k][1][row - starts[k]]) if row >= 0 else ""
            for row, k in zip(used.tolist(), owners.tolist(), strict=True)
        ]
        return from_texts(texts, np.where(rows < 0, -1, index))

    def tables(self) -> list[pa.Table]:
        """The rows that are done, and apart from them those that are errors."""
        count, own = len(self._repetitions), self._columns
        names = {
            group: self._cell.settings[group]["name"] for group in ("grid", "scheme", "admittance")
        }
        names |= {"cell": self._cell.id, "method": self._method}
        arrays = {name: from_texts([text], np.zeros(count, int)) for name, text in names.items()}
        arrays["repetition"] = from_numpy(self._repetitions)
        arrays["status"] = from_texts(STATUSES, own["status"])
        which = np.full(count, -1)
        which[list(self._messages)] = np.arange(len(self._messages))
        arrays["message"] = from_texts(list(self._messages.values()), which)
        arrays["bus"], arrays["best_bus"] = (
            self._buses(own["buses"][:, 0]),
            self._buses(own["best_bus"]),
        )
        picked = own["buses"] >= 0
        arrays["buses"] = as_lists(self._buses(own["buses"][picked]), picked.sum(axis=1))
        arrays |= {name: from_numpy(own[name], own[name] >= 0) for name in ("n_buses", "n_lines")}
        arrays |= {
            name: from_numpy(own[name], ~np.isnan(own[name])) for name in NUMBERS if name in own
        }
        for name, by_trial in self._per_bus.items():
            if known := {k: v for k, v in sorted(by_trial.items()) if not np.isnan(v).any()}:
                lengths = np.zeros(count, int)
                lengths[list(known)] = [len(values) for values in known.values()]
                arrays[name] = as_lists(from_numpy(np.concatenate(list(known.values()))), lengths)
        columns = [arrays[f.name] if f.name in arrays else pa.nulls(count, f.type) for f in SCHEMA]
        table, failed = pa.Table.from_arrays(columns, schema=SCHEMA), own["status"] == _ERROR
        for name in (name for name in EXTRAS if name in own and name not in self._cell.metrics):
            table = table.append_column(name, from_numpy(own[name], ~np.isnan(own[name])))
        for name in self._cell.metrics:
            table = table.append_column(name, from_numpy(own.get(name, np.full(count, np.nan))))
        if failed.all() or not failed.any():
            return [table]
        return [table.take(from_numpy(np.flatnonzero(rows))) for rows in (~failed, failed)]
