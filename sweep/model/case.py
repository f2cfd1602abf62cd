"""What a grid file holds."""

from collections.abc import Hashable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sweep.model.feeder import FIXED, Feeder
from sweep.model.generator import Generator
from sweep.model.grid import Grid
from sweep.support.arrays import Floats, Ints

#: Hourly load as a share of its peak: one July day of region 1 in NREL's RTS-GMLC.
DAILY_LOAD = (
    0.6128, 0.5846, 0.5669, 0.5534, 0.5413, 0.5480, 0.5961, 0.6606, 0.7232, 0.7889, 0.8530, 0.9027,
    0.9436, 0.9777, 1.0000, 0.9862, 0.9576, 0.9178, 0.8921, 0.8744, 0.8364, 0.7735, 0.7115, 0.6646,
)  # fmt: skip

_OWN_COST = ("added", "measured")


class Snapshots(NamedTuple):
    """Series that come with a network, at even steps."""

    #: In seconds: each period's start, from 1970 if `dated`, and its length.
    start: Ints
    step: int
    dated: bool
    #: (T, rows), under the names of the fields of Profiles.
    values: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Case:
    """A grid, with whatever loads and generators its file gives."""

    grid: Grid
    #: MW per bus, or None if the file has no loads.
    demand: Floats | None = None
    #: MW per bus that does not follow a load shape: shunts, less any fixed injections.
    shunt: Floats | None = None
    generators: tuple[Generator, ...] = ()
    has_admittance: bool = False
    #: Why the generators' costs cannot be used; empty if they can.
    cost_problem: str = "it gives no generator costs"
    #: What the reader ignored or approximated.
    notes: tuple[str, ...] = field(default=())
    #: The bus that meets the rest of the world. If None, the first.
    reference: Hashable | None = None
    #: Under "area" and "zone", each bus's, if the file gives them.
    regions: Mapping[str, tuple[Hashable, ...]] = field(default_factory=dict)
    #: Generators that a series can switch on: those out of service, and those counted in `shunt`.
    spare: tuple[Generator, ...] = ()
    fixed: tuple[Generator, ...] = ()
    #: Generators that keep their own cost under one price. Those `measured` follow `Profiles`.
    added: tuple[Generator, ...] = ()
    measured: tuple[Generator, ...] = ()
    #: The file's own time series, if they were asked for.
    snapshots: Snapshots | None = None
    #: What the AC power flow needs, or else why the file does not give it.
    feeder: Feeder | None = None
    feeder_problem: str = "gives no resistances that are read. Use MATPOWER, pandapower or a table"
    #: As in Origin. A study stores neither.
    currency: str = ""
    coordinates: Mapping[Hashable, tuple[float, float]] = field(default_factory=dict)

    @property
    def has_limit(self) -> bool:
        return bool(np.isfinite(self.grid.limit).any())

    def posed_feeder(self) -> Feeder | None:
        """The feeder of a problem whose demand includes `shunt`."""
        if self.feeder is None or self.shunt is None:
            return self.feeder
        buses = self.feeder.buses.copy()
        buses[:, FIXED] = self.shunt
        return replace(self.feeder, buses=buses)

    def to_data(self) -> dict[str, Any]:
        """Plain lists and numbers, for a study folder.

        Cell ids hash this. So it holds only what decides an answer, and later keys only if used.
        """
        grid = self.grid
        return {
            "buses": list(grid.buses),
            "lines": [list(line) for line in grid.lines],
            "limit": grid.limit.tolist(),
            "admittance": grid.admittance.tolist() if self.has_admittance else None,
            "shift": grid.shift.tolist(),
            "dc_lines": [list(link) for link in grid.dc_lines],
            "demand": None if self.demand is None else self.demand.tolist(),
            "shunt": None if self.shunt is None else self.shunt.tolist(),
            "generators": list(map(_plain, self.generators)),
            "has_costs": not self.cost_problem,
        } | {
            **{key: list(map(_plain, own)) for key in _OWN_COST if (own := getattr(self, key))},
            **({} if self.reference is None else {"reference": self.reference}),
            **({"feeder": self.feeder.to_data()} if self.feeder else {}),
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Case":
        grid = Grid(
            data["lines"],
            data["limit"],
            data["admittance"] or 1.0,
            data["buses"],
            shift=data["shift"],
            dc_lines=data["dc_lines"],
        )
        demand, shunt = (
            None if data[k] is None else np.array(data[k]) for k in ("demand", "shunt")
        )
        generators = tuple(Generator(**generator) for generator in data["generators"])
        cost_problem = "" if data["has_costs"] else "it gives no usable generator costs"
        case = cls(grid, demand, shunt, generators, data["admittance"] is not None, cost_problem)
        added, measured = (tuple(Generator(**g) for g in data.get(key, ())) for key in _OWN_COST)
        case = replace(case, added=added, measured=measured, reference=data.get("reference"))
        return replace(case, feeder=Feeder.from_data(data["feeder"])) if "feeder" in data else case


def _plain(generator: Generator) -> dict[str, Any]:
    kept = {key: value for key, value in asdict(generator).items() if key != "name"}
    return {key: value for key, value in kept.items() if key != "curtailable" or value}
