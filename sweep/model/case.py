"""What a grid file holds."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from sweep.model.generator import Generator
from sweep.model.grid import Grid
from sweep.support.arrays import Floats

#: Hourly load as a share of its peak: one July day of region 1 in NREL's RTS-GMLC.
DAILY_LOAD = (
    0.6128, 0.5846, 0.5669, 0.5534, 0.5413, 0.5480, 0.5961, 0.6606, 0.7232, 0.7889, 0.8530, 0.9027,
    0.9436, 0.9777, 1.0000, 0.9862, 0.9576, 0.9178, 0.8921, 0.8744, 0.8364, 0.7735, 0.7115, 0.6646,
)  # fmt: skip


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

    @property
    def has_limit(self) -> bool:
        return bool(np.isfinite(self.grid.limit).any())

    def to_data(self) -> dict[str, Any]:
        """Plain lists and numbers, for a study folder. Notes decide no answer and are left out."""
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
            "generators": [asdict(generator) for generator in self.generators],
            "has_costs": not self.cost_problem,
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
        return cls(grid, demand, shunt, generators, data["admittance"] is not None, cost_problem)
