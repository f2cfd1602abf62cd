"""Settings, methods and metrics in a reader's words. A name that is not listed stands as it is."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from sweep.analysis.scaling import IN_STEP
from sweep.store.design import Range
from sweep.store.labels import GROUPS

_NAMES = {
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
_NOUNS = {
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
    "lost_load": ("price of lost load", "per MWh"),
    "export": ("export limit", "MW"),
}
#: By metric: what a sentence calls it, and its unit. An axis has both.
_METRICS = {
    "delta": ("saving δ", "% of the cost"),
    "delta_a": ("loss of the pick", "% of the best cost"),
    "delta_m": ("loss at a random bus", "% of the best cost"),
    "delta_w": ("loss at the worst bus", "% of the best cost"),
    "delta_bound": ("Theorem 8's bound on δ", "% of the cost"),
    "advantage": ("gain over a random bus", "% of the best cost"),
    "optimal": ("best placement found", "% of the trials"),
    "best_share": ("scenarios in which the pick is best", "%"),
    "best_saving": ("saving in money", "currency"),
    "saving": ("saving of the pick", "currency"),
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


def name(kind: str, value: Any) -> str:
    return _NAMES.get(kind, {}).get(value, str(value))


def noun(key: str) -> tuple[str, str]:
    """What a setting or a metric is called, and its unit."""
    if known := _NOUNS.get(key) or _METRICS.get(key):
        return known
    if "." not in key and key not in ("demand_scale", "limit_scale"):
        return key, ""
    whole, _, part = key.rpartition(".")
    if part in ("low", "high"):
        words, unit = noun(whole)
        return f"{part}est {words}", unit
    return re.sub(r"^(grid|scheme|battery)\.", "", key).replace(".", " ").replace("_", " "), ""


def axis(key: str) -> str:
    words, unit = noun(key)
    return f"{words} ({unit})" if unit else words


def scale(metric: str) -> int:
    """Shares are stored as fractions, and shown in percent."""
    return 100 if noun(metric)[1].startswith("%") else 1


def value_of(key: str, value: Any) -> str:
    if value is None:
        return "unlimited" if key in ("battery.power", "battery.energy", "scheme.limit") else "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return str(value) if key == "seed" else f"{value:,}"
    return f"{value:,.12g}" if isinstance(value, float) else str(value)


def sampled(key: str, own: Range) -> str:
    words, unit = noun(key)
    text = f"{words} from {own.low:,.12g} to {own.high:,.12g} {unit}".strip()
    return text + " on a log scale" * own.log


def setting(settings: Mapping[str, Any], key: str) -> str:
    """'random trees', '31 buses', 'power 4 MW'."""
    value, (words, unit) = settings[key], noun(key)
    if key == "grid" and "grid.path" in settings:  # a file may be called tree.csv
        return str(value)
    if key in _NAMES:
        return name(key, value)
    if isinstance(value, str) and value.startswith(IN_STEP):
        return f"{words} in step with the {noun(value.removeprefix(IN_STEP))[0]}"
    if key == "grid.n":
        return f"{value:,} buses"
    if value is None:
        return f"{value_of(key, None).replace('none', 'no')} {words}"
    return f"{words} {value_of(key, value)} {unit}".strip()


def phrase(settings: Mapping[str, Any], keys: Iterable[str]) -> str:
    """'random trees, 15 buses, Case I'."""
    keys = [key for key in keys if key in settings]
    if {"battery.power_cost", "battery.energy_cost"} & settings.keys():  # the size is chosen
        keys = [key for key in keys if settings[key] is not None]
    keys.sort(key=lambda key: (not key.startswith("grid"), key not in GROUPS))
    return ", ".join(filter(None, (setting(settings, key) for key in keys)))
