"""What every reader of a whole case gathers, and the tidying that they share."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, SupportsInt

import numpy as np

from sweep.formats.tables.labels import require_size
from sweep.model.case import Case
from sweep.model.feeder import CHARGING, LEAKAGE, Feeder
from sweep.model.generator import Generator
from sweep.model.grid import DCLine, Grid, islands
from sweep.support.arrays import Floats
from sweep.support.errors import InputError, listing
from sweep.support.wording import counted


@dataclass
class Draft:
    source: str
    #: Each bus's load, its constant load such as shunts, and where the bus is defined.
    buses: dict[Hashable, tuple[float, float, str]] = field(default_factory=dict)
    #: (from, to, limit, admittance, shift), and then a row of `Feeder.lines` if the file has that.
    lines: list[tuple[Any, ...]] = field(default_factory=list)
    dc_lines: list[DCLine] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)
    #: As in Case. Regions are by bus here.
    spare: list[Generator] = field(default_factory=list)
    fixed: list[Generator] = field(default_factory=list)
    reference: Hashable | None = None
    regions: dict[str, dict[Hashable, Hashable]] = field(default_factory=dict)
    #: Each bus's row of `Feeder.buses`, if the file has them.
    electrical: dict[Hashable, Floats] = field(default_factory=dict)
    cost_problem: str = ""
    currency: str = ""
    coordinates: dict[Hashable, tuple[float, float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def left_out(self, count: SupportsInt, noun: str, why: str, plural: str = "") -> None:
        if int(count):
            self.notes.append(f"Left out {counted(int(count), noun, plural)} {why}.")

    def ignored(self, what: str, names: Iterable[object]) -> None:
        """Name something that the file's own program would take into account, and we do not."""
        if names := list(names):
            self.notes.append(f"Ignored {what} {listing(names, 4)}, which may change the dispatch.")

    def add_leak(self, bus: Hashable, admittance: complex) -> None:
        """A line's or transformer's admittance to earth, in MW and MVAr at nominal voltage."""
        self.electrical[bus][[LEAKAGE, CHARGING]] += admittance.real, admittance.imag

    def drop_unsupplied(self) -> None:
        """Leave out the loaded islands that have no generator, unless no island has one."""
        row = {bus: k for k, bus in enumerate(self.buses)}
        ends = [[row[bus] for bus in line[:2]] for line in (*self.lines, *self.dc_lines)]
        island = islands(len(row), np.array(ends, np.int64).reshape(-1, 2))
        loaded = island[[any(bus[:2]) for bus in self.buses.values()]]
        supplied = island[[row[generator.bus] for generator in self.generators]]
        dead = np.isin(island, np.setdiff1d(loaded, supplied)) & bool(self.generators)
        if gone := {bus: self.buses.pop(bus) for bus in row if dead[row[bus]]}:
            lost = sum(load + fixed for load, fixed, _ in gone.values())
            why = f"that no generator reaches, with {lost:.6g} MW of load: {listing(gone)}"
            self.left_out(len(gone), "bus", why, "buses")
            self.lines = [line for line in self.lines if line[0] not in gone]
            self.dc_lines = [link for link in self.dc_lines if link.start not in gone]

    def add_generator(self, generator: Generator, where: str) -> None:
        """A cost that cannot be used spoils the costs only, as one price may replace them."""
        if not generator.min_output <= generator.max_output or generator.min_output == np.inf:
            raise InputError(
                f"{where}: the generator's output runs from {generator.min_output:g} to "
                f"{generator.max_output:g} MW. Correct its limits."
            )
        try:
            replace(generator, min_output=0, max_output=0).over(1)
        except InputError as error:
            self.cost_problem = self.cost_problem or f"at {where}: {error}".rstrip(".")
            generator = replace(generator, linear=0.0, quadratic=0.0, constant=0.0, points=())
        self.generators.append(generator)

    def finish(self) -> Case:
        require_size(len(self.buses))
        lines = [line for line in self.lines if line[0] != line[1]]
        links = [link for link in self.dc_lines if link.start != link.end]
        self.left_out(
            len(self.lines) + len(self.dc_lines) - len(lines) - len(links),
            "line",
            "from a bus to itself",
        )
        if not (lines or links):
            raise InputError(f"{self.source} has no line in service. Add one, or set its status.")
        joined = {bus for line in (*lines, *links) for bus in line[:2]}
        alone = [bus for bus in self.buses if bus not in joined]
        for bus in alone:
            if any(self.buses[bus][:2]):
                raise InputError(
                    f"{self.buses[bus][2]}: bus {bus} has a load but no line in service. "
                    "Connect it, or take it out of service."
                )
        self.left_out(len(alone), "bus", f"with no line and no load: {listing(alone)}", "buses")
        buses = [bus for bus in self.buses if bus in joined]
        demand, shunt = (np.array([self.buses[bus][k] for bus in buses], float) for k in (0, 1))
        generators = [generator for generator in self.generators if generator.bus in joined]
        if bottomless := sum(generator.min_output == -np.inf for generator in generators):
            floor = -float(np.abs(demand).sum())
            generators = [
                replace(u, min_output=min(floor, u.max_output)) if u.min_output == -np.inf else u
                for u in generators
            ]
            self.notes.append(
                f"For {counted(bottomless, 'generator')} without a minimum output, it is "
                f"{floor:g} MW."
            )
        if links:
            self.notes.append(
                f"Took {counted(len(links), 'DC line')} as lossless and free of cost."
            )
        limit, admittance, shift = np.reshape([line[2:5] for line in lines], (-1, 3)).T
        grid = Grid(
            [line[:2] for line in lines], limit, admittance, buses, shift=shift, dc_lines=links
        )
        cost_problem = self.cost_problem or ("" if generators else "it has no generator in service")
        feeder = None
        if self.electrical:
            rows = [self.electrical[bus] for bus in buses]
            feeder = Feeder(np.array([line[5:] for line in lines]), np.array(rows))
        return Case(
            grid, demand, shunt, tuple(generators), True, cost_problem, tuple(self.notes),
            reference=self.reference if self.reference in joined else None,
            regions={k: tuple(of.get(bus, "") for bus in buses) for k, of in self.regions.items()},
            spare=tuple(each for each in self.spare if each.bus in joined),
            fixed=tuple(each for each in self.fixed if each.bus in joined), feeder=feeder,
            currency=self.currency, coordinates=self.coordinates,
        )  # fmt: skip
