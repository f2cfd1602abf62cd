"""Turn a pandapower network into a `Case`, interpreting it as pandapower's `rundcopp` does.

A `Case` is a grid with its loads and generators, and `rundcopp` is pandapower's DC optimal power
flow.

pandapower itself converts the lines, transformers and switches into MATPOWER's matrices, which it
calls the "ppc". Before that, `pandapower_sources` takes out everything that injects power. Every
table and numeric column is either listed in the constants below or named in a note to the user.

A bus has three identities: its index in pandapower's table, its row in the ppc, and its label in
the case. Buses that a closed switch joins share one row, and their label is the index of the first
of those buses.
"""

import contextlib
import copy
import json
import re
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from sweep.formats.grids import matpower
from sweep.formats.grids.draft import Draft, DraftBus, DraftLine
from sweep.formats.grids.extras import version_notes
from sweep.formats.grids.pandapower_sources import (
    InjectingElement,
    in_service,
    take_out_injections,
    value_or,
)
from sweep.formats.tables.labels import tidy_label
from sweep.model.case import Case, OwnStorage
from sweep.model.feeder import FIXED_REACTIVE, V_MAX, V_MIN, V_SETPOINT
from sweep.model.generator import Generator
from sweep.model.grid import DCLine
from sweep.support.errors import InputError, listing
from sweep.support.logs import quiet

#: The label of each bus in service, by pandapower's index.
_Labels = dict[int, Hashable]

_MODELLED_TABLES = (
    "bus", "line", "trafo", "trafo3w", "impedance", "switch", "dcline", "shunt", "ward", "xward",
    "load", "motor", "asymmetric_load", "ext_grid", "gen", "sgen", "asymmetric_sgen", "storage",
    "poly_cost", "pwl_cost", "trafo_characteristic_table", "shunt_characteristic_table",
)  # fmt: skip
#: Tables that cannot change the dispatch: results, drawings, measurements and reactive power.
_HARMLESS_TABLES = re.compile(r"res_.*|_.*|.*geodata|.*_spline|q_capa.*|measurement|group|svc|ssc")
#: Optional columns that need no note: those modelled, and those of voltages, short circuits and
#: reactive power.
_KNOWN_COLUMNS = re.compile(
    r"(min|max)_(p_mw|q_mvar|vm_pu|loading_percent)|controllable|tap2?_.*|id_characteristic_table"
    r"|.*(0|_sc|rx|r0x0|x0x|xdss|rdss|vk|_n_|vn_kv|endtemp|kappa|cos_phi).*|k|oltc|p[tg]_percent"
    r"|power_station_.*|leakage_.*|reactive_.*|id_q_.*|sn_mva|alpha|temperature.*|tdpf"
)
#: Reactive power that follows no load shape: the table, the column, and +1 if it counts as drawn.
_FIXED_REACTIVE_COLUMNS = (("sgen", "q_mvar", -1), ("storage", "q_mvar", 1), ("ward", "qs_mvar", 1))


def from_pandapower(
    network: Any, source: str = "The pandapower network", unread_tables: Iterable[str] = ()
) -> Case:
    """Return the case that a pandapower network describes. The network is left unchanged.

    `source` names the network in messages. `unread_tables` are the tables of the network's file
    that were not loaded, so that a note can name them.
    """
    draft = Draft(source, currency="EUR", notes=version_notes("pandapower", source))
    net = copy.deepcopy(network)
    _drop_unmodelled_tables(net, draft, unread_tables)
    elements = take_out_injections(net, draft)
    dc_lines = in_service(net.dcline)
    net.dcline = net.dcline.iloc[:0]
    fixed_reactive = _take_out_fixed_reactive(net)

    labels = _add_buses_and_lines(net, _build_ppc(net, draft), draft)
    _add_ac_data(net, fixed_reactive, labels, draft)
    _add_dc_lines(dc_lines, labels, draft)
    _add_injections(elements, labels, draft)
    _add_zones(net, labels, draft)
    _note_fixed_angles(net, labels, draft)
    _add_coordinates(net, labels, draft)
    draft.drop_unsupplied_islands()
    return draft.finish()


def _drop_unmodelled_tables(net: Any, draft: Draft, unread_tables: Iterable[str]) -> None:
    """Empty pandapower's tables of elements that are not modelled, and note all that is ignored."""
    import pandapower
    import pandas as pd

    ignored_tables, standard = list(unread_tables), pandapower.create_empty_network()
    for name, table in net.items():
        if not isinstance(table, pd.DataFrame) or table.empty:
            continue
        if name not in _MODELLED_TABLES:
            in_use = "in_service" not in table or not in_service(table).empty
            if in_use and not _HARMLESS_TABLES.fullmatch(name):
                ignored_tables.append(name)
            if "in_service" in table and name in standard:
                net[name] = table.iloc[:0]
        elif name in standard:
            extra = table.drop(columns=standard[name].columns, errors="ignore")
            numeric = extra.dropna(axis=1, how="all").select_dtypes(["number", "bool"])
            unknown = [column for column in numeric if not _KNOWN_COLUMNS.fullmatch(str(column))]
            draft.note_ignored(f"in {name} the columns", unknown)
    for name in ignored_tables:
        draft.note_ignored("the table", [name])


def _take_out_fixed_reactive(net: Any) -> list[tuple[int, float]]:
    """Return the bus and the MVAr drawn for each element that follows no load shape.

    A load shape is the time series that multiplies the loads. These elements' reactive power is set
    to 0 in `net`, so that only the loads' reactive power remains.
    """
    drawn = []
    for kind, column, sign in _FIXED_REACTIVE_COLUMNS:
        for _, row in in_service(net[kind]).iterrows():
            mvar = sign * value_or(row, column, 0) * value_or(row, "scaling", 1)
            drawn.append((int(row.bus), mvar))
        net[kind][column] = 0.0
    return drawn


def _build_ppc(net: Any, draft: Draft) -> Any:
    """Have pandapower convert the network into MATPOWER's matrices."""
    from pandapower.converter.pypower import to_ppc

    for name in ("line", "trafo", "trafo3w"):
        # `reindex` gives NaN if the table has no such column.
        loading = net[name].reindex(columns=["max_loading_percent"]).iloc[:, 0].astype(float)
        if loading.isna().any():
            draft.notes.append(f"A {name} without max_loading_percent is limited to its rating.")
        net[name]["max_loading_percent"] = loading.fillna(100.0)
    try:
        with warnings.catch_warnings(action="ignore"), quiet("pandapower"):
            return to_ppc(
                net, calculate_voltage_angles=True, init="flat", check_connectivity=False, mode="pf"
            )
    except Exception as error:
        raise InputError(
            f"{draft.source}: pandapower cannot build its model ({error}). Check it with rundcpp."
        ) from None


def _add_buses_and_lines(net: Any, ppc: Any, draft: Draft) -> _Labels:
    """Add the buses and the branches of the ppc, and return the label of each bus in service."""
    ppc_rows = net._pd2ppc_lookups["bus"]
    row_of = {int(bus): int(ppc_rows[int(bus)]) for bus in in_service(net.bus).index}
    label_of_row: dict[int, Hashable] = {}
    for bus, row in row_of.items():
        label_of_row.setdefault(row, bus)
    if joined := [bus for bus, row in row_of.items() if label_of_row[row] != bus]:
        draft.notes.append(
            f"Closed switches join the buses {listing(joined)} to buses of lower position."
        )
    is_used = ppc["branch"].real[:, matpower.BR_STATUS] > 0
    branches = ppc["branch"].real[is_used]
    conductances = ppc.get("branch_g", np.zeros(len(is_used)))[is_used]
    ends = branches[:, [matpower.F_BUS, matpower.T_BUS]].astype(int)

    # pandapower adds buses of its own. The star point of a three-winding transformer has several
    # branches, and is kept, though not as a place for a battery. The loose end of a line at an open
    # switch has one branch, and is not kept.
    degree = np.bincount(ends.ravel(), minlength=len(ppc["bus"]))
    for row, values in enumerate(ppc["bus"]):
        if row in label_of_row or degree[row] > 1:
            label = label_of_row.setdefault(row, f"internal {row}")
            if isinstance(label, str):
                draft.excluded.append(label)
            draft.buses[label] = DraftBus(values[matpower.PD], values[matpower.GS], draft.source)
            # The voltage limits are left off here. `_add_ac_data` takes them from the network.
            matpower.add_ac_bus(draft, label, values[: matpower.BUS_AREA])
    for (start, end), branch, conductance in zip(
        ends.tolist(), branches, conductances, strict=True
    ):
        start, end = label_of_row.get(start), label_of_row.get(end)
        _add_branch(draft, start, end, branch, ppc["baseMVA"], conductance)
    return {bus: label_of_row[row] for bus, row in row_of.items()}


def _add_branch(
    draft: Draft,
    start: Hashable | None,
    end: Hashable | None,
    branch: Any,
    base_power: float,
    conductance: float,
) -> None:
    """Add a row of the ppc's `branch`. If an end is None, at an open switch, it is only a shunt."""
    impedance = matpower.add_ac_line(draft, start, end, branch, base_power, conductance)
    if start is None or end is None:
        return
    with np.errstate(divide="ignore"):
        admittance = base_power / (branch[matpower.BR_X] * (branch[matpower.TAP] or 1))
    limit = branch[matpower.RATE_A] if branch[matpower.RATE_A] > 0 else np.inf
    phase_shift = np.radians(branch[matpower.SHIFT])
    draft.lines.append(DraftLine(start, end, limit, admittance, phase_shift, impedance))


def _slack_tables(net: Any) -> tuple[Any, Any]:
    """Return the external grids, and the generators marked as slack, that are in service."""
    return in_service(net.ext_grid), in_service(net.gen[net.gen.slack.astype(bool)])


def _add_ac_data(
    net: Any, fixed_reactive: list[tuple[int, float]], labels: _Labels, draft: Draft
) -> None:
    """Add the fixed reactive power, the voltage limits and the substations' voltages."""
    ac_buses = {bus: draft.ac_buses[label] for bus, label in labels.items()}
    for bus, mvar in fixed_reactive:
        if bus in ac_buses:
            ac_buses[bus][FIXED_REACTIVE] += mvar
    voltage_limits = net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"]).astype(float)
    for bus, low, high in voltage_limits.itertuples():
        if bus in ac_buses:  # joined buses share a row, which gets the tightest of their limits
            ac_buses[bus][V_MIN] = np.fmax(ac_buses[bus][V_MIN], low)
            ac_buses[bus][V_MAX] = np.fmin(ac_buses[bus][V_MAX], high)
    for slacks in _slack_tables(net):
        for _, slack in slacks[slacks.bus.isin(ac_buses)].iterrows():
            ac_buses[slack.bus][V_SETPOINT] = slack.vm_pu


def _add_dc_lines(dc_lines: Any, labels: _Labels, draft: Draft) -> None:
    """Add the DC lines. Each carries power in one direction only, that of its set point."""
    for index, line in dc_lines.iterrows():
        if line.from_bus not in labels or line.to_bus not in labels:
            continue
        capacity = value_or(line, "max_p_mw", np.inf)
        min_flow, max_flow = (0.0, float(capacity)) if line.p_mw > 0 else (float(-capacity), 0.0)
        draft.dc_lines.append(
            DCLine(labels[line.from_bus], labels[line.to_bus], min_flow, max_flow)
        )
        for column in ("loss_percent", "loss_mw", "min_p_mw"):
            if value_or(line, column, 0):
                draft.note_ignored(f"the {column} of dcline", [index])


def _add_injections(elements: list[InjectingElement], labels: _Labels, draft: Draft) -> None:
    """Add each element as a generator, or else as a negative constant load."""
    units, stand_ins, set_points = [], [], []
    for element in elements:
        if element.bus not in labels:
            continue
        label, name = labels[element.bus], element.name or element.key
        if element.key.startswith("ext_grid") and draft.reference is None:
            draft.reference = label
        if element.storage:
            units.append(replace(element.storage, bus=label))
        if element.dispatched:
            generator = Generator(
                label, element.max_output, element.min_output, name=name, **element.cost
            )
            draft.add_generator(generator, f"{draft.source}, {element.key}")
            if element.storage:
                stand_ins.append(draft.generators[-1])
            continue
        bus, output = draft.buses[label], element.max_output
        draft.buses[label] = bus._replace(constant_load=bus.constant_load - output)
        if element.storage:
            set_points.append((label, output))
        if element.key.startswith("sgen"):  # a series of availability can replace its set point
            draft.fixed.append(Generator(label, max(element.rating, output), output, name=name))
    note = (
        "pandapower's storage runs between min_p_mw and max_p_mw, or else within sn_mva. It is "
        "lossless and free, and ends as it began. Its p_mw, costs and soc_percent are not used."
    )
    lapsed = tuple(text for text in draft.notes if "(max_e_mwh)" in text)
    draft.own_storage = OwnStorage(
        tuple(units), (note,), lapsed, tuple(stand_ins), tuple(set_points)
    )
    if any(not element.dispatched for element in elements):
        draft.notes.append(
            "Static generators, storage and wards that are not controllable keep their set points, "
            "whatever the loads do."
        )


def _add_zones(net: Any, labels: _Labels, draft: Draft) -> None:
    zones = net.bus.zone.dropna()
    if len(zones):
        draft.regions["zone"] = {
            labels[bus]: tidy_label(str(zone)) for bus, zone in zones.items() if bus in labels
        }


def _note_fixed_angles(net: Any, labels: _Labels, draft: Draft) -> None:
    """Add a note if several slack buses share an island.

    pandapower fixes the voltage angle at every slack bus, so two in one island constrain the flows.
    We do not model that.
    """
    island = draft.find_islands(draft.lines)
    slack_buses = {
        labels[bus] for slacks in _slack_tables(net) for bus in slacks.bus if bus in labels
    }
    n_slacks = Counter(island[bus] for bus in slack_buses)
    sharing = [bus for bus in draft.buses if bus in slack_buses and n_slacks[island[bus]] > 1]
    what = "the fixed angles (va_degree) of the ext_grid or slack at the buses"
    draft.note_ignored(what, sharing)


def _add_coordinates(net: Any, labels: _Labels, draft: Draft) -> None:
    """Add the buses' GeoJSON points. They serve only the map, so anything else is passed over."""
    for bus, geo in net.bus.get("geo", {}).items():
        with contextlib.suppress(TypeError, ValueError, KeyError):
            geometry = json.loads(geo) if isinstance(geo, str) else geo
            x, y = geometry["coordinates"][:2]
            draft.coordinates[labels[bus]] = float(x), float(y)
