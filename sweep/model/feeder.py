"""What the AC power flow needs to know of a radial grid, beyond its lines and their limits."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sweep.model.fleet import Fleet
from sweep.model.grid import Grid, line_name
from sweep.support.arrays import Bools, Floats, Ints
from sweep.support.errors import InputError, listing

#: The columns of `Feeder.lines`. The ratio is that of a transformer at the line's first bus.
RESISTANCE, REACTANCE, RATIO = range(3)
#: The columns of `Feeder.buses`, in MW and MVAr at nominal voltage:
#: the case's real and reactive load, which follow a load shape;
LOAD, REACTIVE = 0, 1
#: what is drawn whatever the shape, which for real power is `Case.shunt`;
FIXED, FIXED_REACTIVE = 2, 3
#: the shunts' part of FIXED, which goes with the voltage squared;
SHUNT = 4
#: what lines and transformers leak here, and the MVAr that they and capacitors give;
LEAKAGE, CHARGING = 5, 6
#: and in per unit the voltage's limits, and the voltage that a substation holds, or 0.
LOW, HIGH, HELD = 7, 8, 9


def plain_bus() -> Floats:
    """A row of `Feeder.buses` with no load and no limits."""
    return np.where(np.arange(HELD + 1) == HIGH, np.inf, 0.0)


class Tree(NamedTuple):
    """One substation's buses, each after the one that feeds it. The substation is the first."""

    buses: Ints
    #: For each of them, that one's place in `buses`, and the line between the two.
    parent: Ints
    line: Ints


@dataclass(frozen=True, eq=False)
class Feeder:
    #: A row per line, in per unit on 1 MVA, so that powers are MW.
    lines: Floats
    buses: Floats

    def trees(self, grid: Grid) -> list[Tree]:
        """Raises InputError unless each island is radial and has one substation."""
        if grid.dc_lines:
            raise InputError("The AC power flow takes no DC lines. Take them out of service.")
        neighbours: list[list[tuple[int, int]]] = [[] for _ in grid.buses]
        for line, (start, end) in enumerate(grid.ends.tolist()):
            neighbours[start].append((end, line))
            neighbours[end].append((start, line))
        trees, reached = [], dict[int, tuple[int, int]]()
        for root in np.flatnonzero(self.buses[:, HELD]).tolist():
            rows, reached[root] = [(root, 0, -1)], (-1, -1)
            for place, (bus, _, feeding) in enumerate(rows):
                for other, line in (pair for pair in neighbours[bus] if pair[1] != feeding):
                    if other in reached or self.buses[other, HELD]:
                        raise _loop(grid, reached, line)
                    reached[other] = bus, line
                    rows.append((other, place, line))
            trees.append(Tree(*np.array(rows, np.int64).T.copy()))
        if cut_off := [bus for k, bus in enumerate(grid.buses) if k not in reached]:
            raise InputError(
                f"No substation feeds the buses {listing(cut_off)}. Connect them, or give their "
                "island a reference bus."
            )
        return trees

    def substations(self, fleet: Fleet) -> Ints:
        """By tree: the first generator at its substation, which stands for the grid above it."""
        roots = np.flatnonzero(self.buses[:, HELD])
        return np.asarray(np.argmax(fleet.bus == roots[:, None], axis=1))

    def is_local(self, fleet: Fleet) -> Bools:
        return ~fleet.sheds & ~np.isin(np.arange(len(fleet.bus)), self.substations(fleet))

    def to_data(self) -> dict[str, Any]:
        return {"lines": self.lines.tolist(), "buses": self.buses.tolist()}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Feeder":
        return cls(np.array(data["lines"]), np.array(data["buses"]))


def _loop(grid: Grid, reached: dict[int, tuple[int, int]], closing: int) -> InputError:
    """The loop is what the paths from the closing line's ends to a substation do not share."""
    lines = {closing}
    for bus in grid.ends[closing].tolist():
        while reached.get(bus, (-1, -1))[0] >= 0:
            bus, line = reached[bus]
            lines ^= {line}
    names = listing((line_name(grid, line) for line in sorted(lines)), 40)
    what = "form a loop" if set(grid.ends[closing]) <= reached.keys() else "join two substations"
    return InputError(
        f"The AC power flow needs a radial feeder, and the lines {names} {what}. Take one of them "
        "out of service, or use the DC model."
    )
