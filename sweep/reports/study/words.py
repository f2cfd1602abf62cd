"""The words and units in which the report names settings, methods and metrics.

Anything that is not listed here, such as a user's own metric, is shown under its own name.

A cell is one combination of a study's settings, and a metric is a result of each of its trials.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from sweep.analysis.scaling import IN_STEP
from sweep.store.design import Range
from sweep.store.labels import GROUPS

#: By setting: the display name of each of its values. An empty name is left out of labels.
_VALUE_NAMES = {
    "grid": {
        **{f"ieee{n}": f"IEEE {n}-bus feeder" for n in (15, 33, 85, 123)},
        **{f"ieee{n}m": f"IEEE {n}-bus with rings" for n in (15, 33, 85)},
        "ieee123m": "IEEE 123-bus with one ring",
        "baran_wu": "Baran and Wu's feeder",
        "path": "path grids", "star": "star grids", "ring": "ring grids",
        "lattice": "lattice grids", "triangles": "chains of triangles",
        "tree": "random trees", "preferential_tree": "preferential trees", "cactus": "random cacti",
        "small_world": "small worlds", "delaunay": "Delaunay meshes",
        "transmission": "transmission grids", "feeder": "distribution feeders",
    },
    "scheme": {
        "case1": "Case I", "case2": "Case II", "case3": "Case III",
        "costs": "Case I with local costs", "own": "the grid's own data",
        "measured": "measured days", "market": "a drawn market",
    },
    "admittance": {
        "unit": "equal admittances", "random": "random admittances", "grid": "own admittances",
    },
    "method": {
        "exact": "the exact method", "algorithm1": "Algorithm 1", "lp": "an LP per bus",
        "degree": "the highest-degree rule", "price_taker": "the price taker", "milp": "the MILP",
        "milp_10x": "the MILP in 10× Algorithm 1's time", "milp_3ms": "the MILP in 3 ms a bus",
    },
    "search": {"all": "", "best": ""},
    "flow": {"ac": "AC power flow", "dc": "DC power flow"},
    "limit": {"grid": "own line limits", "scheme": "drawn line limits"},
}  # fmt: skip
#: By setting: what a sentence calls it, and its unit.
_SETTINGS = {
    "grid.n": ("number of buses", ""),
    "grid.path": ("file", ""),
    "grid.data": ("version of the file", ""),
    "scheme": ("prices and loads", ""),
    "scheme.data": ("version of the series", ""),
    "scheme.limit": ("line limit", "MW"),
    "scheme.demand": ("demand", "MW"),
    "battery.power": ("power", "MW"),
    "battery.energy": ("energy", "MWh"),
    "battery.duration": ("duration", "h"),
    "battery.count": ("number of batteries", ""),
    "battery.efficiency": ("round-trip efficiency", ""),
    "battery.wear": ("wear", "per MWh"),
    "battery.power_cost": ("power cost", "per kW"),
    "battery.energy_cost": ("energy cost", "per kWh"),
    "battery.lifetime": ("lifetime", "years"),
    "battery.cycles_per_day": ("cycles per day", ""),
    "battery.self_discharge": ("self-discharge", "per hour"),
    "battery.total_power": ("total power", "MW"),
    "scheme.storage_share": ("existing storage, as a share of the peak load", ""),
    "lost_load": ("price of lost load", "per MWh"),
    "export": ("export limit", "MW"),
}
#: By metric: what a sentence calls it, and its unit. A unit that starts with % marks a share.
_METRICS = {
    "delta": ("saving δ", "% of the cost"),
    "delta_a": ("loss at the chosen bus", "% of the best cost"),
    "delta_m": ("loss at a random bus", "% of the best cost"),
    "delta_w": ("loss at the worst bus", "% of the best cost"),
    "delta_bound": ("Theorem 8's bound on δ", "% of the cost"),
    "advantage": ("gain over a random bus", "% of the best cost"),
    "optimal": ("best placement found", "% of the trials"),
    "best_share": ("scenarios in which the chosen bus is best", "%"),
    "best_saving": ("saving in money", "currency"),
    "saving": ("saving at the chosen bus", "currency"),
    "seconds": ("solving time per trial", "s"),
    "n_buses": ("number of buses", ""),
    "power": ("chosen power", "MW"),
    "energy": ("chosen energy", "MWh"),
    "capital_cost": ("capital cost", "currency"),
    "unserved": ("unserved energy", "MWh"),
    "baseline_unserved": ("unserved energy without a battery", "MWh"),
    "losses": ("energy lost in lines", "MWh"),
    "baseline_losses": ("energy lost in lines without a battery", "MWh"),
    "curtailment": ("curtailment", "MWh"),
    "mean_degree": ("degree of a bus", ""),
    "leaf_share": ("share of leaves", ""),
    "congested_share": ("share of congested lines", ""),
    "price_spread": ("spread of nodal prices", "per MWh"),
}


def name(key: str, value: Any) -> str:
    """Return the display name of a setting's value, such as 'Case I' for the scheme 'case1'."""
    return _VALUE_NAMES.get(key, {}).get(value, str(value))


def noun(key: str) -> str:
    """Return what a sentence calls a setting or a metric."""
    return _noun_and_unit(key)[0]


def unit(key: str) -> str:
    """Return the unit of a setting or a metric, or "" if it has none."""
    return _noun_and_unit(key)[1]


def _noun_and_unit(key: str) -> tuple[str, str]:
    """Look a key up, or else derive its words: 'scheme.price.high' gives 'highest price'."""
    if entry := _SETTINGS.get(key) or _METRICS.get(key):
        return entry
    if "." not in key and key not in ("demand_scale", "limit_scale"):
        return key, ""
    parent, _, last = key.rpartition(".")
    if last in ("low", "high"):
        return f"{last}est {noun(parent)}", unit(parent)
    return re.sub(r"^(grid|scheme|battery)\.", "", key).replace(".", " ").replace("_", " "), ""


def axis_label(key: str) -> str:
    """Return the noun with its unit, as in 'power (MW)'."""
    return f"{noun(key)} ({unit(key)})" if unit(key) else noun(key)


def scale(metric: str) -> int:
    """Return 100 for a share, which is stored as a fraction and shown in percent, and else 1."""
    return 100 if unit(metric).startswith("%") else 1


def format_value(key: str, value: Any) -> str:
    """Format a setting's value, without its unit."""
    if value is None:
        return "unlimited" if key in ("battery.power", "battery.energy", "scheme.limit") else "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return str(value) if key == "seed" else f"{value:,}"
    return f"{value:,.12g}" if isinstance(value, float) else str(value)


def describe_range(key: str, span: Range) -> str:
    """Describe a sampled setting, as in 'line limit from 0.1 to 1 MW'."""
    text = f"{noun(key)} from {span.low:,.12g} to {span.high:,.12g} {unit(key)}".strip()
    return f"{text} on a log scale" if span.log else text


def describe_setting(settings: Mapping[str, Any], key: str) -> str:
    """Describe one of a cell's settings, as in 'random trees', '31 buses' or 'power 4 MW'."""
    value = settings[key]
    if key == "grid" and "grid.path" in settings:  # a file named tree.csv is not "random trees"
        return str(value)
    if key in _VALUE_NAMES:
        return name(key, value)
    # The value IN_STEP + KEY marks a setting that changes together with the setting KEY.
    if isinstance(value, str) and value.startswith(IN_STEP):
        return f"{noun(key)} in step with the {noun(value.removeprefix(IN_STEP))}"
    if key == "grid.n":
        return f"{value:,} buses"
    if value is None:
        return f"{format_value(key, None).replace('none', 'no')} {noun(key)}"
    return f"{noun(key)} {format_value(key, value)} {unit(key)}".strip()


def size_is_chosen(settings: Mapping[str, Any]) -> bool:
    """Return whether a cell's battery has a capital cost, so that the solver chooses its size."""
    return "battery.power_cost" in settings or "battery.energy_cost" in settings


def phrase(settings: Mapping[str, Any], keys: Iterable[str]) -> str:
    """Describe several settings, the grid's first, as in 'random trees, 15 buses, Case I'."""
    keys = [key for key in keys if key in settings]
    if size_is_chosen(settings):  # a null power or energy then does not mean "unlimited"
        keys = [key for key in keys if settings[key] is not None]
    keys.sort(key=lambda key: (not key.startswith("grid"), key not in GROUPS))
    return ", ".join(filter(None, (describe_setting(settings, key) for key in keys)))
