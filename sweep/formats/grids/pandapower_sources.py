"""What injects power in a pandapower network, apart from its loads, and what that costs."""

from typing import Any, NamedTuple

import numpy as np

from sweep.formats.grids.draft import Draft

#: Whether each kind is dispatched unless `controllable` says otherwise, and +1 if it generates.
_KINDS = {
    "ext_grid": (True, 1), "gen": (True, 1), "sgen": (False, 1), "load": (False, -1),
    "storage": (False, -1),
}  # fmt: skip
#: The columns that add up to the power of the kinds that are never dispatched, and their sign.
_FIXED = {
    "asymmetric_sgen": (("p_a_mw", "p_b_mw", "p_c_mw"), 1),
    "ward": (("ps_mw",), -1),
    "xward": (("ps_mw",), -1),
}


class Source(NamedTuple):
    name: str
    bus: int
    #: MW given to the grid.
    low: float
    high: float
    #: Arguments of Generator.
    cost: dict[str, Any]
    #: If not, it is a constant injection and costs nothing.
    dispatched: bool
    #: Its own name, and its rating in MW, if it has them.
    title: str = ""
    rating: float = np.nan


def known(row: Any, name: str, default: Any) -> Any:
    value = row.get(name)
    return default if value is None or str(value) in ("nan", "<NA>") else value


def take_out_sources(net: Any, draft: Draft) -> list[Source]:
    """Their power is set to 0 in `net`, so that what remains there follows a load shape."""
    costs, sources = _costs(net), []
    if not costs:
        draft.cost_problem = "it has no poly_cost or pwl_cost"
    for kind, (usually, sign) in _KINDS.items():
        for index, row in net[kind][net[kind].in_service.astype(bool)].iterrows():
            name, free = f"{kind} {index}", bool(known(row, "controllable", usually))
            if kind == "load" and not free:
                continue
            if free or kind == "ext_grid":  # for which `controllable` is about the voltage
                low, high = _range(row, name, sign, draft)
            else:
                low = high = sign * _set_point(row, kind, name, draft)
            dispatched = free or usually
            cost = costs.pop((kind, index), {}) if dispatched else {}
            title, rating = (
                str(known(row, "name", "")),
                float(known(row, "max_p_mw", known(row, "sn_mva", high))),
            )
            sources.append(Source(name, int(row.bus), low, high, cost, dispatched, title, rating))
            if not usually:
                net[kind].loc[index, "p_mw"] = 0.0
            if free and kind == "storage":
                draft.ignored("the energy limits (max_e_mwh) of the controllable", [name])
    for kind, (names, sign) in _FIXED.items():
        for index, row in net[kind][net[kind].in_service.astype(bool)].iterrows():
            power = float(sign * row[list(names)].sum() * known(row, "scaling", 1))
            sources.append(Source(f"{kind} {index}", int(row.bus), power, power, {}, False))
        net[kind][list(names)] = 0.0
    used = [(kind, k) for kind, k in costs if kind in net and k in net[kind].index]
    draft.ignored("the cost of", (f"{kind} {k}" for kind, k in used if net[kind].in_service[k]))
    return sources


def _range(row: Any, name: str, sign: int, draft: Draft) -> tuple[float, float]:
    if known(row, "min_p_mw", None) is None:  # pandapower would let it take any power back
        draft.notes.append(f"{name} has no min_p_mw, so its power does not fall below 0.")
    low, high = float(known(row, "min_p_mw", 0)), float(known(row, "max_p_mw", np.inf))
    return (low, high) if sign > 0 else (-high, 0.0 - low)


def _set_point(row: Any, kind: str, name: str, draft: Draft) -> float:
    """As in rundcopp, a gen is not scaled, and an sgen stays within its limits."""
    power, scaling = float(row.p_mw), float(known(row, "scaling", 1))
    if kind == "gen":
        if scaling != 1:
            draft.notes.append(f"The scaling of {name} does not apply, as in rundcopp.")
        return power
    if kind == "sgen":
        power = min(max(power, known(row, "min_p_mw", -np.inf)), known(row, "max_p_mw", np.inf))
    return power * scaling


def _costs(net: Any) -> dict[tuple[str, int], dict[str, Any]]:
    """By element, in terms of the power that it gives. pandapower negates a consumer's costs."""
    costs: dict[tuple[str, int], dict[str, Any]] = {}
    terms = {"constant": "cp0_eur", "linear": "cp1_eur_per_mw", "quadratic": "cp2_eur_per_mw2"}
    for _, row in net.poly_cost.iterrows():
        sign = _KINDS.get(row.et, (False, 1))[1]
        costs[row.et, row.element] = {
            key: sign * float(known(row, name, 0)) + 0.0 for key, name in terms.items()
        }
    for _, row in net.pwl_cost[net.pwl_cost.power_type == "p"].iterrows():
        sign, (first, _, slope) = _KINDS.get(row.et, (False, 1))[1], row.points[0]
        points = [(float(first), float(first * slope * sign))]
        for start, end, slope in row.points:
            points.append((float(end), points[-1][1] + (end - start) * slope * sign))
        costs[row.et, row.element] = {"points": points}
    return costs
