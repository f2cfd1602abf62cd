"""The elements that inject power in a pandapower network, with their limits and costs.

That is everything with an active power except the ordinary loads: external grids, generators,
static generators, storage, controllable loads and wards. `pandapower.py` removes their power from
the network first, so that the power left in pandapower's own model is the load. Elements are
interpreted as in `rundcopp`, pandapower's DC optimal power flow.
"""

from typing import Any, NamedTuple

import numpy as np

from sweep.formats.grids.draft import Draft
from sweep.model.storage import Storage


class _ElementKind(NamedTuple):
    """How `rundcopp` treats the rows of one of pandapower's tables."""

    #: Whether an element is controllable if its column `controllable` does not say.
    controllable_by_default: bool
    #: +1 if the table counts generation as positive, and −1 if it counts consumption so.
    sign: int


_DISPATCHABLE_KINDS = {
    "ext_grid": _ElementKind(True, 1),
    "gen": _ElementKind(True, 1),
    "sgen": _ElementKind(False, 1),
    "load": _ElementKind(False, -1),
    "storage": _ElementKind(False, -1),
}
#: For the tables that are never dispatched, the columns that add up to the power, and its sign.
_CONSTANT_KINDS = {
    "asymmetric_sgen": (["p_a_mw", "p_b_mw", "p_c_mw"], 1),
    "ward": (["ps_mw"], -1),
    "xward": (["ps_mw"], -1),
}
#: The column of poly_cost for each argument of `Generator`.
_COST_COLUMNS = {"constant": "cp0_eur", "linear": "cp1_eur_per_mw", "quadratic": "cp2_eur_per_mw2"}


class InjectingElement(NamedTuple):
    """An element of a pandapower network that injects power, or draws it other than as a load."""

    #: Its table and its index there, such as 'sgen 3'.
    key: str
    #: pandapower's index of its bus.
    bus: int
    #: In MW given to the grid.
    min_output: float
    max_output: float
    #: Arguments of `Generator`.
    cost: dict[str, Any]
    #: True if it becomes a generator. Otherwise it is a constant injection, and costs nothing.
    dispatched: bool
    #: The name that the user gave it, if any.
    name: str = ""
    #: In MW: its max_p_mw, or else its sn_mva, or else `max_output`. NaN for `_CONSTANT_KINDS`.
    rating: float = np.nan
    #: For the table `storage`, the element as a storage unit at pandapower's bus.
    storage: Storage | None = None


def value_or(row: Any, column: str, default: Any) -> Any:
    """Return a value in a row of a pandapower table, or `default` if it is absent or missing."""
    value = row.get(column)
    return default if value is None or str(value) in ("nan", "<NA>") else value


def in_service(table: Any) -> Any:
    """Return the rows of a pandapower table that are in service."""
    return table[table.in_service.astype(bool)]


def take_out_injections(net: Any, draft: Draft) -> list[InjectingElement]:
    """Return the injecting elements in service, and take their power out of `net`.

    Only ext_grid and gen keep their set points, since those do not count as load in pandapower's
    model. The load that remains in `net` is the part that varies over time with a load shape.
    """
    costs = _read_costs(net)
    if not costs:
        draft.cost_problem = "it has no poly_cost or pwl_cost"
    elements = []
    for kind in _DISPATCHABLE_KINDS:
        elements += _take_out_dispatchable(net, kind, costs, draft)
    for kind, (columns, sign) in _CONSTANT_KINDS.items():
        for index, row in in_service(net[kind]).iterrows():
            power = float(sign * row[columns].sum() * value_or(row, "scaling", 1))
            key = f"{kind} {index}"
            elements.append(InjectingElement(key, int(row.bus), power, power, {}, dispatched=False))
        net[kind][columns] = 0.0
    unused_costs = [
        f"{kind} {index}"
        for kind, index in costs
        if kind in net and index in net[kind].index and net[kind].in_service[index]
    ]
    draft.note_ignored("the cost of", unused_costs)
    return elements


def _take_out_dispatchable(
    net: Any, kind: str, costs: dict[tuple[str, int], dict[str, Any]], draft: Draft
) -> list[InjectingElement]:
    """Take out the elements of one of `_DISPATCHABLE_KINDS`. Remove the costs used from `costs`."""
    controllable_by_default, sign = _DISPATCHABLE_KINDS[kind]
    elements = []
    for index, row in in_service(net[kind]).iterrows():
        key = f"{kind} {index}"
        controllable = bool(value_or(row, "controllable", controllable_by_default))
        if kind == "load" and not controllable:
            continue
        if controllable or kind == "ext_grid":  # for which `controllable` is about the voltage
            low, high = _output_range(row, key, sign, draft)
        else:
            low = high = sign * _set_point(row, kind, key, draft)
        # A gen that is not controllable is still a generator with a cost, at a fixed output.
        dispatched = controllable or controllable_by_default
        elements.append(
            InjectingElement(
                key,
                int(row.bus),
                min_output=low,
                max_output=high,
                cost=costs.pop((kind, index), {}) if dispatched else {},
                dispatched=dispatched,
                name=str(value_or(row, "name", "")),
                rating=float(value_or(row, "max_p_mw", value_or(row, "sn_mva", high))),
                storage=_as_storage(row, key) if kind == "storage" else None,
            )
        )
        if not controllable_by_default:
            net[kind].loc[index, "p_mw"] = 0.0
        if controllable and kind == "storage":
            draft.note_ignored("the energy limits (max_e_mwh) of the controllable", [key])
    return elements


def _as_storage(row: Any, key: str) -> Storage:
    """Return a lossless unit. Without limits on its power, it has its sn_mva, or else NaN."""
    rating = float(value_or(row, "sn_mva", np.nan))
    return Storage(
        int(row.bus),
        power=0.0 - float(value_or(row, "min_p_mw", -rating)),
        charge_power=float(value_or(row, "max_p_mw", rating)),
        energy=float(value_or(row, "max_e_mwh", np.nan) - value_or(row, "min_e_mwh", 0)),
        name=str(value_or(row, "name", "")) or key,
    )


def _output_range(row: Any, key: str, sign: int, draft: Draft) -> tuple[float, float]:
    """Return the least and the most MW that a controllable element gives to the grid."""
    if value_or(row, "min_p_mw", None) is None:  # pandapower would set no lower limit at all
        draft.notes.append(f"{key} has no min_p_mw, so its power does not fall below 0.")
    low, high = float(value_or(row, "min_p_mw", 0)), float(value_or(row, "max_p_mw", np.inf))
    return (low, high) if sign > 0 else (-high, 0.0 - low)  # as -low could be −0


def _set_point(row: Any, kind: str, key: str, draft: Draft) -> float:
    """Return the MW of an element that is not controllable, with its table's sign.

    As in rundcopp, a gen is not scaled, and an sgen is clipped to its limits and then scaled.
    """
    power, scaling = float(row.p_mw), float(value_or(row, "scaling", 1))
    if kind == "gen":
        if scaling != 1:
            draft.notes.append(f"The scaling of {key} does not apply, as in rundcopp.")
        return power
    if kind == "sgen":
        low, high = value_or(row, "min_p_mw", -np.inf), value_or(row, "max_p_mw", np.inf)
        power = min(max(power, low), high)
    return power * scaling


def _read_costs(net: Any) -> dict[tuple[str, int], dict[str, Any]]:
    """Return the arguments of `Generator` for each element's cost, by its table and its index.

    A cost is a function of the power that the element injects. As in pandapower, a consumer's costs
    are negated.
    """
    costs: dict[tuple[str, int], dict[str, Any]] = {}
    for _, row in net.poly_cost.iterrows():
        costs[row.et, row.element] = {
            term: _cost_sign(row.et) * float(value_or(row, column, 0)) + 0.0  # never −0
            for term, column in _COST_COLUMNS.items()
        }
    for _, row in net.pwl_cost[net.pwl_cost.power_type == "p"].iterrows():
        costs[row.et, row.element] = {"points": _cost_points(row.points, _cost_sign(row.et))}
    return costs


def _cost_sign(kind: str) -> int:
    return _DISPATCHABLE_KINDS[kind].sign if kind in _DISPATCHABLE_KINDS else 1


def _cost_points(segments: Any, sign: int) -> list[tuple[float, float]]:
    """Turn pandapower's segments (from MW, to MW, slope) into the corners (MW, cost per hour)."""
    first_power, _, first_slope = segments[0]
    cost = float(first_power * first_slope * sign)
    points = [(float(first_power), cost)]
    for start, end, slope in segments:
        cost = cost + (end - start) * slope * sign
        points.append((float(end), cost))
    return points
