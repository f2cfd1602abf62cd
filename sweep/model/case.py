"""What a grid file holds."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from sweep.model.arrays import Floats
from sweep.model.generator import Generator
from sweep.model.grid import Grid


@dataclass(frozen=True, eq=False)
class Case:
    """A grid, with whatever loads and generators its file gives."""

    grid: Grid
    #: MW per bus, or None if the file has no loads.
    demand: Floats | None = None
    #: MW per bus that does not follow a load shape.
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
            "generators": [asdict(unit) for unit in self.generators],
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
        demand, shunt = (None if data[k] is None else np.array(data[k]) for k in ("demand", "shunt"))
        units = tuple(Generator(**unit) for unit in data["generators"])
        cost_problem = "" if data["has_costs"] else "it gives no usable generator costs"
        return cls(grid, demand, shunt, units, data["admittance"] is not None, cost_problem)
