"""The columns of every part."""

from enum import StrEnum

import pyarrow as pa

#: Raised when the folder's layout or columns change.
FORMAT_VERSION = 1
#: Raised when a release changes draws or corrects answers.
RESULTS_VERSION = 1


class Status(StrEnum):
    OK = "ok"
    TIME_LIMIT = "time_limit"
    NOT_APPLICABLE = "not_applicable"
    INFEASIBLE = "infeasible"
    ERROR = "error"


KEY = ("cell", "repetition", "method")
TIMINGS = ("seconds", "build_seconds")
NUMBERS = (
    *("cost", "claimed_cost", "best_cost", "baseline_cost", "gap"),
    *("delta", "delta_a", "delta_m", "delta_w", "delta_bound"),
    *("saving_low", "saving_high", "saving_worst", "regret", "best_share"),
    *TIMINGS,
)
PER_BUS = ("bus_costs", "bus_degree", "bus_betweenness", "bus_wins")
#: Numbers that only some studies have. They stand in a side table, so a part's columns never
#: change.
EXTRAS = (
    "power",
    "energy",
    "capital_cost",
    "unserved",
    "baseline_unserved",
    "losses",
    "baseline_losses",
)

SCHEMA = pa.schema(
    [
        ("cell", pa.string()),
        ("repetition", pa.int64()),
        *((name, pa.string()) for name in ("method", "grid", "scheme", "admittance")),
        *((name, pa.int64()) for name in ("n_buses", "n_lines")),
        *((name, pa.string()) for name in ("status", "message", "bus")),
        ("buses", pa.list_(pa.string())),
        ("best_bus", pa.string()),
        *((name, pa.float64()) for name in NUMBERS),
        *((name, pa.list_(pa.float64())) for name in PER_BUS),
    ]
)
