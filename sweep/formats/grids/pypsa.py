"""Turn a PyPSA network into a `Case`, interpreting it as PyPSA's `Network.optimize` does.

A `Case` is a grid with its loads and generators. The values are those of the snapshot (PyPSA's time
step) with the highest total load. If the user asks for all snapshots, `pypsa_snapshots` adds the
time series. Buses, lines and generators are collected in a `Draft`, which checks them and builds
the case.

The constants below list the components and attributes that this package models, and the harmless
ones, which cannot change the dispatch. A note to the user names any other component, and any other
attribute whose value differs from PyPSA's default.
"""

import contextlib
import csv
import logging
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sweep.formats.grids import pypsa_storage
from sweep.formats.grids.draft import Draft, DraftBus, DraftLine
from sweep.formats.grids.extras import minor_version, require_extra, version_notes
from sweep.formats.grids.pypsa_snapshots import add_snapshots, load_series
from sweep.formats.text import read_bytes
from sweep.model.case import Case, OwnStorage
from sweep.model.generator import Generator
from sweep.model.grid import DCLine
from sweep.support.errors import InputError, listing
from sweep.support.logs import quiet
from sweep.support.options import spell

_BRANCH_ATTRIBUTES = "bus0 bus1 type x r s_nom s_max_pu length num_parallel"
_MODELLED_ATTRIBUTES = {
    "Bus": "v_nom carrier",
    "Load": "bus p_set sign",
    "Generator": "bus p_nom p_min_pu p_max_pu p_set sign marginal_cost marginal_cost_quadratic",
    "Line": _BRANCH_ATTRIBUTES,
    "Transformer": f"{_BRANCH_ATTRIBUTES} tap_ratio tap_side tap_position phase_shift",
    "Link": "bus0 bus1 p_nom p_min_pu p_max_pu p_set",
    "Process": "bus0 bus1 p_nom p_min_pu p_max_pu p_set",
    "StorageUnit": pypsa_storage.ATTRIBUTES,
}
#: Attributes that need no note: labels, the AC power flow's inputs, and what matters only to
#: extendable or committable assets.
_HARMLESS_ATTRIBUTES = re.compile(
    r"active|build_year|lifetime|type|carrier|control|unit|location|[xygb]|length|terrain_factor"
    r"|weight|q_set|v_mag_.*|._nom_(mod|min|max|set)|(capital|overnight|fom)_cost|discount_rate"
    r"|(start_up|shut_down|stand_by)_cost|.*_time(_before)?|ramp_limit_(start_up|shut_down)"
    r"|maintenance_.*|p_init|cyclic_delay\d*|.*_per_period"
    r"|(efficiency|rate|delay)([2-9]|\d\d+)"
)
#: Components that are not dispatched, and so need no note.
_HARMLESS_COMPONENTS = ("Carrier", "LineType", "TransformerType", "Shape", "SubNetwork")
#: For each kind of region, the columns of `network.buses` that may name a bus's region. The first
#: that the network has is used.
_REGION_COLUMNS = {"area": ["area", "country"], "zone": ["zone"]}
#: The carriers of electrical buses. A bus at a line or a transformer is electrical in any case.
_ELECTRICAL = re.compile(r"(?i)|[ad]c|el|.*elec.*|power|strom|.*voltage|[lmh]v|hv[ad]c")
#: The attribute that gives each component's capacity.
_CAPACITIES = {
    "Generator": "p_nom",
    "Link": "p_nom",
    "Process": "p_nom",
    "StorageUnit": "p_nom",
    "Line": "s_nom",
    "Transformer": "s_nom",
}


def read_pypsa(path: Path, snapshots: bool = False) -> Case:
    """Return the case in a netCDF file or a folder of CSV files, as `from_pypsa` reads it.

    PyPSA's third format, HDF5, is not read, because it can hold pickles.
    """
    pypsa = require_extra("pypsa", path)
    if path.is_file():
        read_bytes(path)  # only to enforce the limit on a file's size
    written_by = _version_of_file(path)
    is_newer = minor_version(written_by) > minor_version(pypsa.__version__)
    mismatch = f"{path} was written by PyPSA {written_by}, and {pypsa.__version__} is installed"
    try:
        with (
            _root_logger_kept(),
            # Otherwise PyPSA asks the internet for its newest version.
            pypsa.option_context("general.allow_network_requests", False),
            warnings.catch_warnings(action="ignore"),
            quiet("pypsa"),
        ):
            network = pypsa.Network(path.resolve())
    except Exception as error:
        if is_newer:
            raise InputError(f"{mismatch}, which cannot read it. Upgrade PyPSA.") from None
        raise InputError(f"{path} is not a PyPSA network ({error}). Export it again.") from None
    case = from_pypsa(network, str(path), snapshots)
    if not is_newer:
        return case
    note = f"{mismatch}, which ignores any newer features. To have them read, upgrade PyPSA."
    return replace(case, notes=(note, *case.notes))


def _version_of_file(path: Path) -> str:
    """Return the version of PyPSA that wrote a file or a folder, or '' if that cannot be read."""
    import xarray

    with contextlib.suppress(Exception):  # loading the network will say what is wrong
        if path.is_dir():
            with (path / "network.csv").open(encoding="utf-8-sig") as file:
                return next(csv.DictReader(file))["pypsa_version"]
        with xarray.open_dataset(path) as dataset:
            return str(dataset.attrs["network_pypsa_version"])
    return ""


@contextlib.contextmanager
def _root_logger_kept() -> Iterator[None]:
    """Undo PyPSA's call of `logging.basicConfig`, which makes every library log to the terminal."""
    root = logging.getLogger()
    level, handlers = root.level, root.handlers[:]
    try:
        yield
    finally:
        root.setLevel(level)
        root.handlers[:] = handlers


def from_pypsa(network: Any, source: str = "The PyPSA network", snapshots: bool = False) -> Case:
    """Return the case at a network's snapshot of highest load. The network is left unchanged.

    `source` names the network in messages. With `snapshots`, the case gets its time series too.
    """
    draft = Draft(source, notes=version_notes("pypsa", source))
    if network.has_scenarios:
        raise InputError(
            f"{source} has the scenarios {listing(network.scenarios)}, and one is needed. Take it "
            "out with network.get_scenario(NAME)."
        )
    with warnings.catch_warnings(action="ignore"), _root_logger_kept(), quiet("pypsa"):
        net = _copy_without_model(network)
        net.calculate_dependent_values()
        _use_optimised_capacities(net, draft)
        reader = _PeakReader(net, draft)
        if not snapshots:
            reader.note_peak()
        reader.note_unmodelled()
        reader.add_buses()
        reader.add_lines()
        reader.add_links()
        reader.add_generators()
        reader.add_storage()
        reader.exclude_other_carriers()
        case = draft.finish()
        return add_snapshots(case, net, source) if snapshots else case


def _copy_without_model(network: Any) -> Any:
    """Copy a network. PyPSA cannot copy a solved optimisation model, so that is set aside."""
    model = getattr(network, "_model", None)
    try:
        network._model = None
        return network.copy()
    finally:
        network._model = model


def _use_optimised_capacities(net: Any, draft: Draft) -> None:
    """In a network that has been solved, fix each extendable capacity at its optimum."""
    tables = {kind: net.components[kind].static for kind in _CAPACITIES}
    if not any(tables[kind][f"{name}_opt"].any() for kind, name in _CAPACITIES.items()):
        return
    for kind, name in _CAPACITIES.items():
        table = tables[kind]
        extendable = table.index[table[f"{name}_extendable"]]
        if len(extendable):
            table.loc[extendable, name] = table.loc[extendable, f"{name}_opt"].clip(lower=0)
            table.loc[extendable, f"{name}_extendable"] = False
            draft.notes.append(
                f"The network has been solved, so the {kind} {listing(extendable, 4)} has its "
                f"optimised capacity, {name}_opt. Its capital cost does not count."
            )


def _cost_curves(component: Any) -> dict[str, Any]:
    """Return a component's piecewise attributes, which PyPSA has from 1.4, without empty ones."""
    curves = getattr(component, "piecewise", {})
    return {name: table for name, table in curves.items() if not table.empty}


class _PeakReader:
    """A reader that fills a draft from a network at its snapshot of highest load."""

    def __init__(self, net: Any, draft: Draft) -> None:
        self.net, self.draft = net, draft
        #: The index of the snapshot of highest load.
        self._peak = int(np.argmax(load_series(net).sum(axis=1).to_numpy()))

    def note_peak(self) -> None:
        """Tell the user which snapshot is read, if there are several."""
        if len(self.net.snapshots) > 1:
            # With investment periods, a snapshot is a pair of a period and a time.
            snapshot = ", ".join(map(str, np.atleast_1d(self.net.snapshots[self._peak])))
            self.draft.notes.append(
                f"Loads, limits and costs are those of the peak snapshot, {snapshot}. For all, use "
                f"{spell('snapshots')}."
            )

    def note_unmodelled(self) -> None:
        """Add notes that name the unmodelled components in service, and unmodelled attributes."""
        for component in self.net.components.values():
            kind, table = component.name, component.static
            if "active" in table:
                table = table[table.active]
            if kind == "StorageUnit":
                continue  # see `add_storage`
            if kind in _MODELLED_ATTRIBUTES:
                for attribute, names in self._unmodelled_attributes(component, table):
                    self.draft.note_ignored(f"{attribute} of the {kind}", names)
            elif kind not in _HARMLESS_COMPONENTS:
                self.draft.note_ignored(f"the {kind}", table.index)

    def _unmodelled_attributes(self, component: Any, table: Any) -> Iterator[tuple[str, Any]]:
        """Yield each unmodelled input attribute, and the components that change its default."""
        kind, defaults = component.name, component.defaults
        inputs = defaults[defaults.status.str.startswith("Input")]
        extra_ports = [name for name in table.columns if re.fullmatch(r"bus([2-9]|\d\d+)", name)]
        for name in dict.fromkeys([*table.columns.intersection(inputs.index), *extra_ports]):
            if name in _MODELLED_ATTRIBUTES[kind].split() or _HARMLESS_ATTRIBUTES.fullmatch(name):
                continue
            if kind == "Generator" and name == "efficiency":  # it only serves to count emissions
                continue
            default = "" if name in extra_ports else inputs.default[name]
            if name not in extra_ports and inputs.varying[name]:
                values = self.net.get_switchable_as_dense(kind, name)[table.index]
            else:
                values = table[[name]].T
            yield name, table.index[((values != default) & values.notna()).any()]
        for name, curves in _cost_curves(component).items():
            if kind != "Generator" and name != "capital_cost":
                yield f"the piecewise {name}", table.index.intersection(curves.columns.unique(0))

    def _in_service(self, kind: str, *varying: str) -> Any:
        """Return a kind's components in service, with their `varying` attributes at the peak."""
        net, draft = self.net, self.draft
        at_peak = {
            name: net.get_switchable_as_dense(kind, name).iloc[self._peak]
            for name in varying
            if name in net.components[kind].dynamic
        }
        table = net.components[kind].static.assign(**at_peak)
        draft.note_left_out((~table.active).sum(), kind.lower(), "out of service")
        table = table[table.active]
        # PyPSA heeds build_year and lifetime only in a network with investment periods.
        if len(net.periods) and "build_year" in table:
            year = net.snapshots[self._peak][0]
            exists = (table.build_year <= year) & (year < table.build_year + table.lifetime)
            why = f"whose build_year and lifetime do not cover {year}"
            draft.note_left_out((~exists).sum(), kind.lower(), why)
            table = table[exists]
        for column in table.columns.intersection(["bus", "bus0", "bus1"]):
            at_unknown_bus = table.index[~table[column].isin(net.buses.index)]
            if len(at_unknown_bus):
                raise InputError(
                    f"{draft.source}: {kind} {at_unknown_bus[0]} is at a bus that the network "
                    "lacks. Add it."
                )
        return table

    def add_buses(self) -> None:
        """Add the buses with their loads, coordinates and regions, and the reference bus."""
        buses, draft = self.net.buses, self.draft
        loads = self._in_service("Load", "p_set")
        demand = (-loads.sign * loads.p_set).groupby(loads.bus).sum()
        for bus in buses.index:
            draft.buses[str(bus)] = DraftBus(demand.get(bus, 0.0), 0.0, draft.source)
        series = load_series(self.net)
        draft.kept_alone.update(self.net.loads.bus[series.columns[series.any()]])
        for bus, x, y in buses[["x", "y"]].itertuples():
            if x or y:  # a bus without coordinates is at PyPSA's default of (0, 0)
                draft.coordinates[str(bus)] = x, y
        for kind, candidates in _REGION_COLUMNS.items():
            if columns := [name for name in candidates if name in buses]:
                draft.regions[kind] = buses[columns[0]].astype(str).to_dict()
        slack_buses = self.net.generators.bus[self.net.generators.control == "Slack"]
        draft.reference = next(iter(slack_buses), None)

    def add_lines(self) -> None:
        """Add the lines and transformers.

        PyPSA uses resistance for reactance wherever an island's first bus has a carrier other than
        "AC".
        """
        rows = [
            row
            for kind in ("Line", "Transformer")
            for _, row in self._in_service(kind, "s_max_pu", "phase_shift").iterrows()
        ]
        island = self.draft.find_islands(DCLine(row.bus0, row.bus1, 0, 0) for row in rows)
        carrier_of_island: dict[int, str] = {}
        for bus, carrier in self.net.buses.carrier.items():
            carrier_of_island.setdefault(island[bus], carrier)
        for row in rows:
            impedance = (
                row.x_pu_eff if carrier_of_island[island[row.bus0]] == "AC" else row.r_pu_eff
            )
            line = DraftLine(
                row.bus0,
                row.bus1,
                limit=row.s_nom * row.s_max_pu,
                admittance=1 / impedance if impedance else np.inf,
                phase_shift=np.radians(row.get("phase_shift", 0.0)),
            )
            self.draft.lines.append(line)
        if odd := {carrier_of_island[island[row.bus0]] for row in rows} - {"AC", "DC"}:
            self.draft.notes.append(
                f"Between buses of the carrier {listing(sorted(odd))}, flows follow r and not x, "
                "as in PyPSA. For a power grid, set the carrier to AC."
            )
        if n_zero := sum(line.limit == 0 for line in self.draft.lines):
            self.draft.notes.append(f"Lines with s_nom = 0 ({n_zero}) carry nothing, as in PyPSA.")

    def add_links(self) -> None:
        """Add the links and processes, as lossless DC lines."""
        for kind in ("Link", "Process"):
            for _, row in self._in_service(kind, "p_min_pu", "p_max_pu", "p_set").iterrows():
                self.draft.dc_lines.append(DCLine(row.bus0, row.bus1, *_power_range(row)))

    def add_generators(self) -> None:
        """Add the generators, with their linear or piecewise-linear costs, and quadratic ones."""
        curves = _cost_curves(self.net.components["Generator"]).get("marginal_cost", {})
        varying = ("p_min_pu", "p_max_pu", "p_set", "marginal_cost", "marginal_cost_quadratic")
        for name, row in self._in_service("Generator", *varying).iterrows():
            where = f"{self.draft.source}, generator {name}"
            if row.sign != 1:
                raise InputError(f"{where} has sign {row.sign:g}. Restate it in MW with sign 1.")
            min_output, max_output = _power_range(row)
            if name in curves:  # the output cannot leave the curve
                max_output = min(max_output, float(curves[name].p_pu.max() * row.p_nom))
            generator = Generator(
                row.bus,
                max_output,
                min_output,
                linear=0.0 if name in curves else float(row.marginal_cost),
                points=_cost_points(curves[name], row.p_nom) if name in curves else (),
                quadratic=float(row.marginal_cost_quadratic),
                name=str(name),
            )
            self.draft.add_generator(generator, where)
            self.draft.kept_alone.add(row.bus)

    def add_storage(self) -> None:
        """Add the storage units, with the notes for when they are dispatched and when not."""
        draft, n_notes = self.draft, len(self.draft.notes)
        table = self._in_service("StorageUnit", *pypsa_storage.VARYING, *pypsa_storage.HELD_AT_PEAK)
        for attribute, names in self._unmodelled_attributes(
            self.net.components["StorageUnit"], table
        ):
            draft.note_ignored(f"{attribute} of the StorageUnit", names)
        notes, draft.notes = tuple(draft.notes[n_notes:]), draft.notes[:n_notes]
        draft.note_ignored("the StorageUnit", table.index)
        units = tuple(pypsa_storage.read_unit(str(name), row) for name, row in table.iterrows())
        draft.own_storage = OwnStorage(units, notes, tuple(draft.notes[n_notes:]))

    def exclude_other_carriers(self) -> None:
        """Keep the battery from the buses of heat, hydrogen and the like."""
        at_lines = {bus for line in self.draft.lines for bus in (line.start, line.end)}
        carriers = self.net.buses.carrier
        others = [
            bus
            for bus, carrier in carriers.items()
            if bus not in at_lines and not _ELECTRICAL.fullmatch(carrier)
        ]
        if 0 < len(others) < len(carriers):
            self.draft.excluded += others
            self.draft.notes.append(
                f"The buses of the carrier {listing(carriers[others].unique(), 4)} are not "
                f"electrical, and get no battery unless {spell('candidates')} names them."
            )


def _cost_points(curve: Any, capacity: float) -> tuple[tuple[float, float], ...]:
    """Return (MW, cost per hour) pairs. In PyPSA a breakpoint prices the segment that it ends."""
    curve = curve.dropna()
    outputs = curve.p_pu.to_numpy(float) * capacity
    costs = np.append(0.0, np.cumsum(np.diff(outputs) * curve.marginal_cost.to_numpy(float)[1:]))
    return tuple(zip(outputs.tolist(), costs.tolist(), strict=True))


def _power_range(row: Any) -> tuple[float, float]:
    """Return the least and the most MW of a generator, a link or a process.

    Unit commitment is relaxed: the range of a committable component is widened to include 0.
    """
    if not np.isnan(row.p_set):
        return float(row.p_set), float(row.p_set)
    # A share of 0 gives 0 MW, even if the capacity is infinite.
    low = float(row.p_nom * row.p_min_pu) if row.p_min_pu else 0.0
    high = float(row.p_nom * row.p_max_pu) if row.p_max_pu else 0.0
    if row.committable:
        return min(low, 0.0), max(high, 0.0)
    return low, high
