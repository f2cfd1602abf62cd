"""pandapower networks. pandapower itself works out the branches, with switches and transformers."""

import copy
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from sweep.formats.grids import matpower as columns
from sweep.formats.grids.draft import Draft
from sweep.formats.text import decode, read_bytes, require_extra
from sweep.model.case import Case
from sweep.model.generator import Generator
from sweep.model.grid import DCLine
from sweep.support.errors import InputError, listing


def read_json(path: Path) -> Case:
    """Only the tables are read. pandapower's own reader imports whatever the file names."""
    pandapower = require_extra("pandapower", path)
    import pandas as pd

    net = pandapower.create_empty_network()
    try:
        stored = json.loads(decode(read_bytes(path), path, []))["_object"]
        for name, value in (json.loads(stored) if isinstance(stored, str) else stored).items():
            if name in ("sn_mva", "f_hz"):
                net[name] = float(value)
            elif isinstance(value, dict) and value.get("_class") == "DataFrame" and name in net:
                split = json.loads(value["_object"])
                if split["data"] and not name.startswith(("res_", "_", "controller")):
                    table = pd.DataFrame(split["data"], split["index"], split["columns"])
                    plain = {
                        key: kind
                        for key, kind in value.get("dtype", {}).items()
                        if kind in ("float64", "bool")
                    }
                    net[name] = net[name].reindex(table.index).assign(**table.astype(plain))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a pandapower network ({error!r}). Write it with to_json."
        ) from None
    return from_pandapower(net, str(path))


def _value(row: Any, name: str, default: Any) -> Any:
    value = row.get(name)
    return default if value is None or str(value) in ("nan", "<NA>") else value


def from_pandapower(network: Any, source: str = "The pandapower network") -> Case:
    from pandapower.converter.pypower import to_ppc

    net, draft = copy.deepcopy(network), Draft(source)
    generators = _take_out_generators(net, draft)
    links, net.dcline = net.dcline[net.dcline.in_service.astype(bool)], net.dcline.iloc[:0]
    for table in (net.line, net.trafo, net.trafo3w):
        table["max_loading_percent"] = [
            _value(row, "max_loading_percent", 100.0) for _, row in table.iterrows()
        ]
    try:
        with warnings.catch_warnings(action="ignore"):
            case = to_ppc(
                net, calculate_voltage_angles=True, init="flat", check_connectivity=False, mode="pf"
            )
    except Exception as error:
        raise InputError(
            f"{source}: pandapower cannot build its model ({error}). Check it with rundcpp."
        ) from None

    position, label = net._pd2ppc_lookups["bus"], dict[int, Any]()
    live = [int(bus) for bus in net.bus.index[net.bus.in_service.astype(bool)]]
    for bus in live:
        label.setdefault(int(position[bus]), bus)
    if fused := [bus for bus in live if label[int(position[bus])] != bus]:
        draft.notes.append(
            f"Closed switches join the buses {listing(fused)} to buses of lower position."
        )
    branches = case["branch"].real
    branches = branches[branches[:, columns.BR_STATUS] > 0]
    ends = branches[:, [columns.F_BUS, columns.T_BUS]].astype(int)
    degree = np.bincount(ends.ravel(), minlength=len(case["bus"]))
    for row, bus in enumerate(case["bus"]):
        # The other buses are stars of three-winding transformers, or loose ends at open switches.
        if row in label or degree[row] > 1:
            name = label.setdefault(row, f"internal {row}")
            draft.buses[name] = (bus[columns.PD], bus[columns.GS], source)
    closed = np.isin(ends, list(label)).all(axis=1)
    for (start, end), row in zip(ends[closed].tolist(), branches[closed], strict=True):
        with np.errstate(divide="ignore"):
            admittance = case["baseMVA"] / (row[columns.BR_X] * (row[columns.TAP] or 1))
        limit = row[columns.RATE_A] if row[columns.RATE_A] > 0 else np.inf
        draft.lines.append(
            (label[start], label[end], limit, admittance, np.radians(row[columns.SHIFT]))
        )
    at = {bus: label[int(position[bus])] for bus in live}
    for _, link in links.iterrows():
        if link.from_bus in at and link.to_bus in at:
            low, high = (
                float(_value(link, "min_p_mw", 0)),
                float(_value(link, "max_p_mw", link.p_mw)),
            )
            draft.dc_lines.append(
                DCLine(at[link.from_bus], at[link.to_bus], min(low, high), max(low, high))
            )
    for where, bus, own in generators:
        if bus in at:
            draft.add_generator(Generator(at[bus], **own), f"{source}, {where}")
    draft.notes.append(
        "Loads, storage and generators that are not controllable keep their set points."
    )
    return draft.finish()


def _take_out_generators(net: Any, draft: Draft) -> list[tuple[str, int, dict[str, Any]]]:
    costs: dict[tuple[str, int], dict[str, Any]] = {}
    for _, row in net.poly_cost.iterrows():
        terms = {"constant": "cp0_eur", "linear": "cp1_eur_per_mw", "quadratic": "cp2_eur_per_mw2"}
        costs[row.et, row.element] = {
            key: float(_value(row, name, 0)) for key, name in terms.items()
        }
    for _, row in net.pwl_cost[net.pwl_cost.power_type == "p"].iterrows():
        points = [(float(row.points[0][0]), float(row.points[0][0] * row.points[0][2]))]
        for start, end, slope in row.points:
            points.append((float(end), points[-1][1] + (end - start) * slope))
        costs[row.et, row.element] = {"points": points}
    if not costs:
        draft.cost_problem = "it has no poly_cost or pwl_cost"
    generators = []
    for kind in ("ext_grid", "gen", "sgen"):
        for index, row in net[kind][net[kind].in_service.astype(bool)].iterrows():
            free = kind == "ext_grid" or bool(_value(row, "controllable", kind == "gen"))
            if kind == "sgen" and not free:
                continue  # pandapower counts it as a negative load
            fixed = np.inf if kind == "ext_grid" else float(row.p_mw * _value(row, "scaling", 1))
            low, high = (
                (_value(row, "min_p_mw", 0), _value(row, "max_p_mw", fixed))
                if free
                else (fixed, fixed)
            )
            if kind == "ext_grid" and _value(row, "min_p_mw", None) is None:
                draft.notes.append(
                    f"External grid {index} has no min_p_mw, so it takes no power back."
                )
            own = {
                "min_output": float(low),
                "max_output": float(high),
                **costs.get((kind, index), {}),
            }
            generators.append((f"{kind} {index}", int(row.bus), own))
            if kind == "sgen":
                net.sgen.loc[index, "p_mw"] = 0.0
    return generators
