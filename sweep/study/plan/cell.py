"""A cell, which is one combination of a study's settings, and the id that it hashes to.

The id covers only what decides the answers. So a later run finds the cell again, however its
settings were written and wherever its files now lie.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sweep.formats.hints import HINTS
from sweep.model.battery import Battery
from sweep.sampling.sampler import Sampler
from sweep.sampling.schemes import is_measured
from sweep.solvers.route import Route, route
from sweep.solvers.savings.cactus import is_cactus
from sweep.store.folder import digest

#: By key, the value at which a setting has no effect. The id omits such settings, and null ones.
#: So that existing ids stay valid, the default of a new setting must be null, or be listed here.
_NEUTRAL = {
    "scenarios": 1,
    "search": "all",
    "per_bus": False,
    "demand_scale": 1,
    "limit_scale": 1,
    "export": 0,
    "flow": "dc",
    # Within the group `battery`:
    "efficiency": 1,
    "count": 1,
    "wear": 0,
    "self_discharge": 0,
    "lifetime": Battery.lifetime,
    "discount_rate": Battery.discount_rate,
}
#: An id leaves these settings out too, because they are applied while a file is read. The hash of
#: the data that were read already reflects them.
_APPLIED_TO_DATA = (
    "availability",
    "availability_unit",
    "generators",
    "storage",
    "demand_by",
    "snapshots",
    "ignore_minimum",
)
#: The keys that say where a file is and how to read it. An id has only the hash of what was read.
_READING_KEYS = ("path", "name", *HINTS)


def canonical(value: Any) -> Any:
    """Return settings in one standard form, in which 1.0 is 1 and a null key is absent."""
    if isinstance(value, Mapping):
        return {str(key): canonical(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def cell_id(settings: Mapping[str, Any]) -> str:
    """Return the hash of those of a cell's settings that decide its answers."""
    identity = _deciding(settings)
    identity["battery"] = _deciding(settings["battery"]) or None
    identity["grid"] = _without_reading_keys(settings["grid"])
    # The scheme has an entry for each quantity that it draws, such as the price or the demand.
    identity["scheme"] = {
        name: _without_reading_keys(quantity)
        for name, quantity in settings["scheme"].items()
        if (name, quantity) != ("storage_share", 0)
    }
    return digest(canonical(identity))


def _deciding(group: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: value
        for key, value in group.items()
        if value != _NEUTRAL.get(key) and key not in _APPLIED_TO_DATA
    }


def _without_reading_keys(group: Any) -> Any:
    if not is_measured(group):  # it names no file
        return group
    return {key: value for key, value in group.items() if key not in _READING_KEYS}


@dataclass(frozen=True, eq=False)
class Cell:
    """One combination of settings, as plain data, so that a worker needs no files."""

    id: str
    settings: dict[str, Any]
    #: The content of the files that it reads, by hash.
    data: dict[str, Any]
    #: The settings of the metrics to compute, by name. They do not enter its id.
    metrics: dict[str, dict[str, Any]] = field(default_factory=dict)

    @cached_property
    def sampler(self) -> Sampler:
        """The source of the random problems for the cell's trials."""
        return Sampler(self.settings, self.data)

    @cached_property
    def battery(self) -> Battery:
        """The batteries to place."""
        return Battery(**self.settings["battery"])

    @cached_property
    def route(self) -> Route:
        """The solver that this cell is expected to need, judged before any trial is drawn."""
        topology = self.sampler.topology
        if topology.case:
            cactus = is_cactus(topology.case.grid)
        else:  # a random family. A user's own has `n_buses` None, and may draw meshes
            cactus = not topology.meshed and topology.n_buses is not None
        uniform_price, ac = self.sampler.uniform_price, self.settings.get("flow") == "ac"
        return route(uniform_price=uniform_price, cactus=cactus, battery=self.battery, ac=ac)

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle only the fields, and not the cached sampler.
        return Cell, (self.id, self.settings, self.data, self.metrics)


def data_of(settings: Mapping[str, Any]) -> list[str]:
    """Return the hashes of the files' content that a cell with these settings needs."""
    return [settings[group]["data"] for group in ("grid", "scheme") if "data" in settings[group]]


#: The cell that this process used last, by id.
_recent: dict[str, Cell] = {}


def remembered(cell: Cell) -> Cell:
    """Return the cell that this process used last if it equals `cell`, and otherwise `cell`.

    A worker gets a fresh copy of the cell with each batch, and building its sampler takes long for
    a large file.
    """
    known = _recent.get(cell.id)
    if known is None or (known.settings, known.metrics) != (cell.settings, cell.metrics):
        # Build the sampler while the last cell is still alive, so that they can share loaded files.
        cell.sampler  # noqa: B018
        _recent.clear()
        _recent[cell.id] = cell
    return _recent[cell.id]
