"""`Draft`, in which the MATPOWER, pandapower and PyPSA readers collect a network.

A reader adds buses, lines and generators as it finds them. `Draft.finish` then does the checking
and tidying that all three readers need, and returns the `Case`: the grid with its loads and
generators. Notes are sentences that tell the user what was left out or approximated.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, SupportsInt

import numpy as np

from sweep.formats.tables.labels import check_bus_count
from sweep.model.case import Case, OwnStorage
from sweep.model.feeder import CHARGING, LEAKAGE, Feeder
from sweep.model.generator import Generator
from sweep.model.grid import DCLine, Grid, islands
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InputError, listing
from sweep.support.wording import counted


class DraftBus(NamedTuple):
    """A bus as its file gives it."""

    #: The MW that are multiplied by a load shape over time. They become `Case.demand`.
    load: float
    #: The MW that stay constant: shunts, less any fixed injections. They become `Case.shunt`.
    constant_load: float
    #: Where the file defines the bus, for messages.
    where: str

    @property
    def has_load(self) -> bool:
        """Whether either kind of load is other than 0."""
        return bool(self.load or self.constant_load)


class SeriesImpedance(NamedTuple):
    """A line's row of `Feeder.lines`, in per unit on 1 MVA."""

    resistance: float
    reactance: float
    #: The ratio of a transformer at the line's start, or 1.
    tap_ratio: float


class DraftLine(NamedTuple):
    """An AC line or a transformer, between the buses labelled `start` and `end`."""

    start: Hashable
    end: Hashable
    #: In MW. Infinite for no limit.
    limit: float
    #: In MW per radian. Infinite for a line of zero reactance.
    admittance: float
    #: In radians.
    phase_shift: float
    #: For the AC power flow. None if the reader does not support that.
    impedance: SeriesImpedance | None = None


@dataclass
class Draft:
    """A case that is being read. Fields without a comment are those of `Case` or `Grid`."""

    #: The name of the file or network, for messages.
    source: str
    #: By label, in the order that the grid will have.
    buses: dict[Hashable, DraftBus] = field(default_factory=dict)
    lines: list[DraftLine] = field(default_factory=list)
    dc_lines: list[DCLine] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)
    spare: list[Generator] = field(default_factory=list)
    fixed: list[Generator] = field(default_factory=list)
    reference: Hashable | None = None
    #: Under "area" and "zone", the region of each bus by its label.
    regions: dict[str, dict[Hashable, Hashable]] = field(default_factory=dict)
    #: Each bus's row of `Feeder.buses`. Empty if the reader does not support the AC power flow.
    ac_buses: dict[Hashable, Floats] = field(default_factory=dict)
    cost_problem: str = ""
    currency: str = ""
    coordinates: dict[Hashable, tuple[float, float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    excluded: list[Hashable] = field(default_factory=list)
    own_storage: OwnStorage = OwnStorage()
    #: The buses that are kept even without a line, and without both a load and a generator.
    kept_alone: set[Hashable] = field(default_factory=set)

    def note_left_out(self, count: SupportsInt, noun: str, why: str, plural: str = "") -> None:
        """Add a note such as 'Left out 2 lines out of service', unless `count` is 0."""
        if int(count):
            self.notes.append(f"Left out {counted(int(count), noun, plural)} {why}.")

    def note_ignored(self, what: str, names: Iterable[object]) -> None:
        """Add a note that `what`, such as "the table", is ignored for these `names`, if any."""
        if names := list(names):
            self.notes.append(f"Ignored {what} {listing(names, 4)}, which may change the dispatch.")

    def add_shunt_admittance(self, bus: Hashable, admittance: complex) -> None:
        """Add a line's or transformer's admittance to earth, in MW and MVAr at nominal voltage."""
        self.ac_buses[bus][[LEAKAGE, CHARGING]] += admittance.real, admittance.imag

    def add_generator(self, generator: Generator, where: str) -> None:
        """Add a generator in service. Raise InputError if its output limits make no sense.

        A cost that cannot be used is no error yet, because a uniform price may replace all costs.
        It is set to 0, and the reason is kept in `cost_problem`.
        """
        if not generator.min_output <= generator.max_output or generator.min_output == np.inf:
            raise InputError(
                f"{where}: the generator's output runs from {generator.min_output:g} to "
                f"{generator.max_output:g} MW. Correct its limits."
            )
        try:
            replace(generator, min_output=0, max_output=0).over(1)  # which checks the cost
        except InputError as error:
            self.cost_problem = self.cost_problem or f"at {where}: {error}".rstrip(".")
            generator = replace(generator, linear=0.0, quadratic=0.0, constant=0.0, points=())
        self.generators.append(generator)

    def find_islands(self, lines: Iterable[DraftLine | DCLine]) -> dict[Hashable, int]:
        """Return the number of each bus's island, if only the given lines join the buses."""
        index = {bus: i for i, bus in enumerate(self.buses)}
        ends: Ints = np.array([(index[line.start], index[line.end]) for line in lines], np.int64)
        return dict(zip(index, islands(len(index), ends.reshape(-1, 2)).tolist(), strict=True))

    def drop_unsupplied_islands(self) -> None:
        """Leave out the islands that have load and no generator, if any island has a generator."""
        island = self.find_islands([*self.lines, *self.dc_lines])
        loaded = {island[label] for label, bus in self.buses.items() if bus.has_load}
        supplied = {island[generator.bus] for generator in self.generators}
        unsupplied = loaded - supplied
        if not supplied or not unsupplied:
            return
        dropped = {label: self.buses.pop(label) for label in island if island[label] in unsupplied}
        dropped_load = sum(bus.load + bus.constant_load for bus in dropped.values())
        why = f"that no generator reaches, with {dropped_load:.6g} MW of load: {listing(dropped)}"
        self.note_left_out(len(dropped), "bus", why, "buses")
        self.lines = [line for line in self.lines if line.start not in dropped]
        self.dc_lines = [line for line in self.dc_lines if line.start not in dropped]

    def finish(self) -> Case:
        """Return the case, without lines from a bus to itself and without unconnected buses."""
        check_bus_count(len(self.buses))
        self._drop_self_loops()
        n_dc_lines = len(self.dc_lines)
        self._keep_self_sufficient_buses()
        if not (self.lines or self.dc_lines):
            raise InputError(f"{self.source} has no line in service. Add one, or set its status.")
        self._drop_unconnected_buses()
        labels = list(self.buses)
        demand = np.array([bus.load for bus in self.buses.values()], float)
        kept = self._at_kept_buses(self.generators)
        generators = self._bound_min_outputs(kept, demand)
        stand_ins = tuple(
            bounded
            for generator, bounded in zip(kept, generators, strict=True)
            if generator in self.own_storage.generators
        )
        if n_dc_lines:
            self.notes.append(
                f"Took {counted(n_dc_lines, 'DC line')} as lossless and free of cost."
            )
        cost_problem = self.cost_problem
        if not cost_problem and not generators:
            cost_problem = "it has no generator in service"
        return Case(
            self._build_grid(),
            demand=demand,
            shunt=np.array([bus.constant_load for bus in self.buses.values()], float),
            generators=generators,
            has_admittance=True,
            cost_problem=cost_problem,
            notes=tuple(self.notes),
            reference=self.reference if self.reference in self.buses else None,
            regions={
                kind: tuple(region_of.get(label, "") for label in labels)
                for kind, region_of in self.regions.items()
            },
            spare=self._at_kept_buses(self.spare),
            fixed=self._at_kept_buses(self.fixed),
            feeder=self._build_feeder(),
            currency=self.currency,
            coordinates=self.coordinates,
            own_storage=self.own_storage._replace(generators=stand_ins),
        )

    def _drop_self_loops(self) -> None:
        n_before = len(self.lines) + len(self.dc_lines)
        self.lines = [line for line in self.lines if line.start != line.end]
        self.dc_lines = [line for line in self.dc_lines if line.start != line.end]
        n_dropped = n_before - len(self.lines) - len(self.dc_lines)
        self.note_left_out(n_dropped, "line", "from a bus to itself")

    def _unconnected_buses(self) -> list[Hashable]:
        lines: list[DraftLine | DCLine] = [*self.lines, *self.dc_lines]
        connected = {label for line in lines for label in (line.start, line.end)}
        return [label for label in self.buses if label not in connected]

    def _keep_self_sufficient_buses(self) -> None:
        """Keep each bus that has no line but serves its own load, as an island.

        Every bus of a `Grid` needs a line, so such a bus gets a DC line that carries nothing.
        """
        supplied = {generator.bus for generator in self.generators}
        unconnected = self._unconnected_buses()
        alone = [
            label
            for label in unconnected
            if label in self.kept_alone or (label in supplied and self.buses[label].has_load)
        ]
        if not alone or len(self.buses) == 1:
            return
        dropped = set(unconnected) - set(alone)
        anchor = next(label for label in self.buses if label not in dropped)
        self.dc_lines += [DCLine(anchor, label, 0.0, 0.0) for label in alone if label != anchor]
        self.notes.append(
            f"Bus {listing(alone)} has no line. It is an island, which tables and maps show as "
            "joined by a DC line of 0 MW."
        )

    def _drop_unconnected_buses(self) -> None:
        """Leave out the buses without a line. Raise InputError if one of them has a load."""
        unconnected = self._unconnected_buses()
        for label in unconnected:
            bus = self.buses.pop(label)
            if bus.has_load:
                raise InputError(
                    f"{bus.where}: bus {label} has a load, but no line or generator in service. "
                    "Connect it, or take it out of service."
                )
        why = f"with no line and no load: {listing(unconnected)}"
        self.note_left_out(len(unconnected), "bus", why, "buses")

    def _at_kept_buses(self, generators: Sequence[Generator]) -> tuple[Generator, ...]:
        return tuple(generator for generator in generators if generator.bus in self.buses)

    def _bound_min_outputs(
        self, generators: tuple[Generator, ...], demand: Floats
    ) -> tuple[Generator, ...]:
        """Replace each minimum output of −∞ by minus the sum of the absolute loads."""
        n_unbounded = sum(generator.min_output == -np.inf for generator in generators)
        if not n_unbounded:
            return generators
        floor = -float(np.abs(demand).sum())
        self.notes.append(
            f"For {counted(n_unbounded, 'generator')} without a minimum output, it is {floor:g} MW."
        )
        return tuple(
            replace(generator, min_output=min(floor, generator.max_output))
            if generator.min_output == -np.inf
            else generator
            for generator in generators
        )

    def _build_grid(self) -> Grid:
        return Grid(
            [(line.start, line.end) for line in self.lines],
            np.array([line.limit for line in self.lines], float),
            np.array([line.admittance for line in self.lines], float),
            list(self.buses),
            shift=np.array([line.phase_shift for line in self.lines], float),
            dc_lines=self.dc_lines,
            excluded=[label for label in self.excluded if label in self.buses],
        )

    def _build_feeder(self) -> Feeder | None:
        if not self.ac_buses:
            return None
        return Feeder(
            lines=np.array([line.impedance for line in self.lines]),
            buses=np.array([self.ac_buses[label] for label in self.buses]),
        )
