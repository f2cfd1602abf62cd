"""PyPSA networks, with the meaning that its `optimize` gives them.

The reader lists the attributes that it models and those that cannot change a dispatch. Any other
component, and any other attribute that is off its default, is named in a note.
"""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sweep.formats.grids.draft import Draft
from sweep.formats.grids.pypsa_snapshots import with_snapshots
from sweep.formats.text import read_bytes, require_extra
from sweep.model.case import Case
from sweep.model.generator import Generator
from sweep.model.grid import DCLine
from sweep.support.errors import InputError, listing
from sweep.support.logs import quiet

_BRANCH = "bus0 bus1 type x r s_nom s_max_pu length num_parallel"
_MODELLED = {
    "Bus": "v_nom carrier",
    "Load": "bus p_set sign",
    "Generator": "bus p_nom p_min_pu p_max_pu p_set sign marginal_cost marginal_cost_quadratic",
    "Line": _BRANCH,
    "Transformer": f"{_BRANCH} tap_ratio tap_side tap_position phase_shift",
    "Link": "bus0 bus1 p_nom p_min_pu p_max_pu p_set",
    "Process": "bus0 bus1 p_nom p_min_pu p_max_pu p_set",
}
#: Labels, the AC power flow's inputs, and what matters only to extendable or committable assets.
_HARMLESS = re.compile(
    r"active|build_year|lifetime|type|carrier|control|unit|location|[xygb]|length|terrain_factor"
    r"|weight|q_set|v_mag_.*|._nom_(mod|min|max|set)|(capital|overnight|fom)_cost|discount_rate"
    r"|(start_up|shut_down|stand_by)_cost|.*_time(_before)?|ramp_limit_(start_up|shut_down)"
    r"|p_init|cyclic_delay\d*|(efficiency|rate|delay)([2-9]|\d\d+)"
)
_NO_DISPATCH = ("Carrier", "LineType", "TransformerType", "Shape", "SubNetwork")


def read_pypsa(path: Path, snapshots: bool = False) -> Case:
    """A netCDF file or a folder of CSV files. HDF5 is not read, as it can hold pickles."""
    pypsa = require_extra("pypsa", path)
    if path.is_file():
        read_bytes(path)  # for its limit on size
    try:
        # Otherwise PyPSA asks the internet for its newest version.
        with (
            pypsa.option_context("general.allow_network_requests", False),
            warnings.catch_warnings(action="ignore"),
            quiet("pypsa"),
        ):
            network = pypsa.Network(path.resolve())
    except Exception as error:
        raise InputError(f"{path} is not a PyPSA network ({error}). Export it again.") from None
    return from_pypsa(network, str(path), snapshots)


def from_pypsa(network: Any, source: str = "The PyPSA network", snapshots: bool = False) -> Case:
    """At the snapshot of the highest load. With `snapshots`, its series come along too."""
    if network.has_scenarios:
        raise InputError(
            f"{source} has the scenarios {listing(network.scenarios)}, and one is needed. Take it "
            "out with network.get_scenario(NAME)."
        )
    with warnings.catch_warnings(action="ignore"):
        model = getattr(network, "_model", None)
        try:
            network._model = None  # a solved model cannot be copied
            net = network.copy()
        finally:
            network._model = model
        net.calculate_dependent_values()
        reader = _Reader(net, Draft(source), snapshots)
        reader.name_what_is_ignored()
        reader.add_buses()
        reader.add_lines()
        reader.add_links()
        reader.add_generators()
        case = reader.draft.finish()
        return with_snapshots(case, net, source) if snapshots else case


class _Reader:
    def __init__(self, net: Any, draft: Draft, snapshots: bool) -> None:
        self.net, self.draft = net, draft
        loads = net.loads[net.loads.active]
        total = (self._over_time("Load", "p_set")[loads.index] * -loads.sign).sum(axis=1)
        self._peak = int(np.argmax(total.to_numpy()))
        if len(net.snapshots) > 1 and not snapshots:
            draft.notes.append(
                "Loads, limits and costs are those of the peak snapshot, "
                f"{', '.join(map(str, np.atleast_1d(net.snapshots[self._peak])))}. For all, use "
                "--snapshots."
            )

    def _over_time(self, kind: str, name: str) -> Any:
        return self.net.get_switchable_as_dense(kind, name)

    def _active(self, kind: str, *varying: str) -> Any:
        """The components in service, with their `varying` attributes at the peak."""
        net, table = self.net, self.net.components[kind].static
        table = table.assign(**{a: self._over_time(kind, a).iloc[self._peak] for a in varying})
        self.draft.left_out((~table.active).sum(), kind.lower(), "out of service")
        table = table[table.active]
        if len(net.periods) and "build_year" in table:  # PyPSA heeds them only over such periods
            year = net.snapshots[self._peak][0]
            standing = (table.build_year <= year) & (year < table.build_year + table.lifetime)
            why = f"whose build_year and lifetime do not cover {year}"
            self.draft.left_out((~standing).sum(), kind.lower(), why)
            table = table[standing]
        for column in table.columns.intersection(["bus", "bus0", "bus1"]):
            for name in table.index[~table[column].isin(net.buses.index)]:
                raise InputError(
                    f"{self.draft.source}: {kind} {name} is at a bus that the network lacks. Add "
                    "it."
                )
        return table

    def name_what_is_ignored(self) -> None:
        for component in self.net.components.values():
            kind, table = component.name, component.static
            if "active" in table:
                table = table[table.active]
            if kind not in (*_MODELLED, *_NO_DISPATCH):
                self.draft.ignored(f"the {kind}", table.index)
            elif kind in _MODELLED:
                for attribute, names in self._off_default(component, table):
                    self.draft.ignored(f"{attribute} of the {kind}", names)

    def _off_default(self, component: Any, table: Any) -> Iterator[tuple[str, Any]]:
        kind, defaults = component.name, component.defaults
        inputs = defaults[defaults.status.str.startswith("Input")]
        ports = [name for name in table.columns if re.fullmatch(r"bus([2-9]|\d\d+)", name)]
        for name in dict.fromkeys([*table.columns.intersection(inputs.index), *ports]):
            fuel = (kind, name) == ("Generator", "efficiency")  # it only counts emissions
            if fuel or name in _MODELLED[kind].split() or _HARMLESS.fullmatch(name):
                continue
            default = "" if name in ports else inputs.default[name]
            varies = name not in ports and inputs.varying[name]
            values = self._over_time(kind, name)[table.index] if varies else table[[name]].T
            yield name, table.index[((values != default) & values.notna()).any()]

    def add_buses(self) -> None:
        loads = self._active("Load", "p_set")
        demand = (-loads.sign * loads.p_set).groupby(loads.bus).sum()
        source = self.draft.source
        self.draft.buses = {str(b): (demand.get(b, 0.0), 0.0, source) for b in self.net.buses.index}
        places = self.net.buses[["x", "y"]].itertuples()  # PyPSA's default is 0, 0
        self.draft.coordinates = {str(bus): (x, y) for bus, x, y in places if x or y}

        for name in ("area", "zone"):
            for column in self.net.buses.columns.intersection(
                [name, "country"][: 1 + (name == "area")]
            )[:1]:
                self.draft.regions[name] = self.net.buses[column].astype(str).to_dict()
        slacks = self.net.generators.bus[self.net.generators.control == "Slack"]
        self.draft.reference = next(iter(slacks), None)

    def add_lines(self) -> None:
        for kind in ("Line", "Transformer"):
            for _, row in self._active(kind, "s_max_pu").iterrows():
                direct = self.net.buses.carrier[row.bus0] == "DC"
                impedance = row.r_pu_eff if direct else row.x_pu_eff
                admittance = 1 / impedance if impedance else np.inf
                shift = np.radians(row.get("phase_shift", 0.0))
                limit = row.s_nom * row.s_max_pu
                self.draft.lines.append((row.bus0, row.bus1, limit, admittance, shift))
        if closed := sum(line[2] == 0 for line in self.draft.lines):
            self.draft.notes.append(f"Lines with s_nom = 0 ({closed}) carry nothing, as in PyPSA.")

    def add_links(self) -> None:
        for kind in ("Link", "Process"):
            for _, row in self._active(kind, "p_min_pu", "p_max_pu", "p_set").iterrows():
                self.draft.dc_lines.append(DCLine(row.bus0, row.bus1, *_range(row)))

    def add_generators(self) -> None:
        varying = ("p_min_pu", "p_max_pu", "p_set", "marginal_cost", "marginal_cost_quadratic")
        for name, row in self._active("Generator", *varying).iterrows():
            where = f"{self.draft.source}, generator {name}"
            if row.sign != 1:
                raise InputError(f"{where} has sign {row.sign:g}. Restate it in MW with sign 1.")
            low, high = _range(row)
            costs = float(row.marginal_cost), float(row.marginal_cost_quadratic)
            self.draft.add_generator(Generator(row.bus, high, low, *costs, name=str(name)), where)


def _range(row: Any) -> tuple[float, float]:
    """The least and the most MW. What is committable can be off, and may then run anywhere."""
    if not np.isnan(row.p_set):
        return float(row.p_set), float(row.p_set)
    low, high = (
        float(row.p_nom * share) if share else 0.0 for share in (row.p_min_pu, row.p_max_pu)
    )
    return (min(low, 0.0), max(high, 0.0)) if row.committable else (low, high)
