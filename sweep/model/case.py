"""The content of a grid file: what the readers in `formats` return, and what a study stores.

A load shape is a series of factors, one per period, by which the file's loads are multiplied. A
uniform price is one price per period that replaces the generators' own costs.
"""

from collections.abc import Hashable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sweep.model.feeder import Feeder
from sweep.model.generator import Generator
from sweep.model.grid import Grid
from sweep.model.storage import Storage
from sweep.support.arrays import Floats, Ints

#: Hourly load as a share of its peak: one July day of region 1 in NREL's RTS-GMLC.
DAILY_LOAD = (
    0.6128, 0.5846, 0.5669, 0.5534, 0.5413, 0.5480, 0.5961, 0.6606, 0.7232, 0.7889, 0.8530, 0.9027,
    0.9436, 0.9777, 1.0000, 0.9862, 0.9576, 0.9178, 0.8921, 0.8744, 0.8364, 0.7735, 0.7115, 0.6646,
)  # fmt: skip


class Snapshots(NamedTuple):
    """The time series that come with a PyPSA network, at even steps."""

    #: In seconds: each period's start, counted from 1970 if `dated`, and the length of a period.
    start: Ints
    step: int
    dated: bool
    #: Arrays with a row per period and a column per bus or generator, under the names of the fields
    #: of `Profiles`.
    values: dict[str, Floats]
    #: If the snapshots are times at even steps that their default weighting of an hour contradicts,
    #: the first time and the step in seconds. Those apply beside a file with dates.
    clock: tuple[int, int] | None = None


class OwnStorage(NamedTuple):
    """The storage in a grid's file, which is dispatched only if the user's options say so."""

    units: tuple[Storage, ...] = ()
    #: What the user is told if the units are dispatched, and the notes of the case that then lapse.
    notes: tuple[str, ...] = ()
    lapsed_notes: tuple[str, ...] = ()
    #: What otherwise stands for the units: generators, and (bus, MW) of fixed injections.
    generators: tuple[Generator, ...] = ()
    set_points: tuple[tuple[Hashable, float], ...] = ()


@dataclass(frozen=True, eq=False)
class Case:
    """A grid, with whatever loads and generators its file gives."""

    grid: Grid
    #: MW per bus, or None if the file has no loads.
    demand: Floats | None = None
    #: MW per bus that does not follow a load shape. Despite the name, this is a net amount: what
    #: shunt elements draw, less any fixed injections.
    shunt: Floats | None = None
    generators: tuple[Generator, ...] = ()
    #: Whether the file gives admittances or reactances.
    has_admittance: bool = False
    #: Why the generators' costs cannot be used; empty if they can.
    cost_problem: str = "it gives no generator costs"
    #: What the reader ignored or approximated.
    notes: tuple[str, ...] = field(default=())
    #: The reference bus, which connects to the external grid. None stands for the first bus.
    reference: Hashable | None = None
    #: Each bus's area and zone, under the keys "area" and "zone", if the file gives them.
    regions: Mapping[str, tuple[Hashable, ...]] = field(default_factory=dict)
    #: Generators that a series of availability can switch on: `spare` ones are out of service,
    #: and `fixed` ones count as fixed injections in `shunt`.
    spare: tuple[Generator, ...] = ()
    fixed: tuple[Generator, ...] = ()
    #: Generators that keep their specific costs even under a uniform price: `added` ones come from
    #: the user's table, and `measured` ones follow the series in `Profiles`.
    added: tuple[Generator, ...] = ()
    measured: tuple[Generator, ...] = ()
    #: The file's own time series, if they were asked for.
    snapshots: Snapshots | None = None
    #: The data of the AC power flow. If there are none, `feeder_problem` says why, in words that
    #: follow "this grid".
    feeder: Feeder | None = None
    feeder_problem: str = "gives no resistances that are read. Use MATPOWER, pandapower or a table"
    #: The currency of the costs and the buses' coordinates, if the file gives them. They serve only
    #: the report, and a study stores neither.
    currency: str = ""
    coordinates: Mapping[Hashable, tuple[float, float]] = field(default_factory=dict)
    #: The existing storage that is dispatched, and the file's own.
    storage: tuple[Storage, ...] = ()
    own_storage: OwnStorage = OwnStorage()

    @property
    def has_limit(self) -> bool:
        """Whether any line has a limit."""
        return bool(np.isfinite(self.grid.limit).any())

    def to_data(self) -> dict[str, Any]:
        """Return the case as plain lists and numbers, for a study folder.

        The id of a cell (one combination of a study's settings) is a hash that includes these data,
        so they contain only what decides an answer. To keep the ids of existing cells, a new key
        must appear only in the cases that use it.
        """
        grid = self.grid
        data: dict[str, Any] = {
            "buses": list(grid.buses),
            "lines": [list(line) for line in grid.lines],
            "limit": grid.limit.tolist(),
            "admittance": grid.admittance.tolist() if self.has_admittance else None,
            "shift": grid.shift.tolist(),
            "dc_lines": [list(link) for link in grid.dc_lines],
            "demand": None if self.demand is None else self.demand.tolist(),
            "shunt": None if self.shunt is None else self.shunt.tolist(),
            "generators": list(map(_generator_to_data, self.generators)),
            "has_costs": not self.cost_problem,
        }
        if self.added:
            data["added"] = list(map(_generator_to_data, self.added))
        if self.measured:
            data["measured"] = list(map(_generator_to_data, self.measured))
        if self.storage:
            data["storage"] = [asdict(unit) for unit in self.storage]
        if self.reference is not None:
            data["reference"] = self.reference
        if grid.excluded:
            data["excluded"] = list(grid.excluded)
        if self.feeder:
            data["feeder"] = self.feeder.to_data()
        return data

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Case":
        """Return the case that `to_data` has stored."""

        def array(key: str) -> Floats | None:
            return None if data[key] is None else np.array(data[key])

        def generators(key: str) -> tuple[Generator, ...]:
            return tuple(Generator(**fields) for fields in data.get(key, ()))

        grid = Grid(
            data["lines"],
            data["limit"],
            data["admittance"] or 1.0,
            data["buses"],
            shift=data["shift"],
            dc_lines=data["dc_lines"],
            excluded=data.get("excluded", ()),
        )
        return cls(
            grid,
            demand=array("demand"),
            shunt=array("shunt"),
            generators=generators("generators"),
            has_admittance=data["admittance"] is not None,
            cost_problem="" if data["has_costs"] else "it gives no usable generator costs",
            reference=data.get("reference"),
            added=generators("added"),
            measured=generators("measured"),
            storage=tuple(Storage(**fields) for fields in data.get("storage", ())),
            feeder=Feeder.from_data(data["feeder"]) if "feeder" in data else None,
        )


def _generator_to_data(generator: Generator) -> dict[str, Any]:
    data = asdict(generator)
    del data["name"]
    if not generator.curtailable:
        del data["curtailable"]
    return data
