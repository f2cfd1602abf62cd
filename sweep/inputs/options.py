"""The options that describe a problem, and the rules on their values.

Each field becomes an option of `sweep place` and a keyword of `sweep.pose`. A field of
`Adjustments` is a key of a study too, and needs a default in conf/config.yaml. An option takes
effect in `adjust` if it changes the case (the content of the grid's file), or in
`model.specification` if it modifies the loads, the supply or the limits.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sweep.formats.hints import FOR_ALL, FOR_GRIDS, HINTS, PER_FILE, Hints
from sweep.support.errors import InputError, unknown
from sweep.support.options import flag, option, spell

#: The quantities that a file can give over time.
SERIES = ("price", "demand", "max_generation")
#: All options that name files of time series.
FILES = (*SERIES, "availability")
#: The options that name a table with a row for each generator or storage unit.
TABLES = ("generators", "storage")

_CHOICES = {"demand_by": ("area", "zone"), "flow": ("dc", "ac")}


@dataclass(frozen=True)
class Adjustments:
    """The options that are also keys of a study, under the same names."""

    availability: list[str] | None = option(
        "FILE", "A column per generator: the MW that it can give. Repeatable."
    )
    generators: str | None = option(
        "FILE", "More generators: name, bus, max_output, and optionally cost and min_output."
    )
    storage: str | None = option(
        "FILE|grid|none", "Existing storage: a table with bus, power and energy, or the grid's own."
    )
    demand_by: str | None = option("area|zone", "The demand file has a column for each of these.")
    demand_scale: float | None = option("X", "Multiplies the demand, shunts aside.")
    limit_scale: float | None = option("X", "Multiplies the lines' limits, as 0.7 for outages.")
    ignore_minimum: bool = flag("Generators may go down to 0.")
    snapshots: bool = flag("Take a PyPSA network's own time series.")
    export: float | None = option("MW", "The reference bus may send this much back, at the price.")
    lost_load: float | None = option("PRICE", "Demand may go unserved, at this price per MWh.")
    flow: str | None = option(
        "dc|ac", "ac has losses and voltages, on a radial feeder. Default: dc."
    )
    voltage: str | None = option("LOW,HIGH", "Under ac: per unit, in place of the file's limits.")

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise unknown(f"value of {spell(name)}", getattr(self, name), choices)
        if self.voltage_limits() and self.flow != "ac":
            raise InputError(
                f"{spell('voltage')} needs the AC power flow. Set {spell('flow')} to ac."
            )
        for name in ("demand_scale", "limit_scale", "export", "lost_load"):
            value = getattr(self, name)
            if value is None or (name == "export" and value == math.inf):
                continue
            if not 0 <= value < math.inf:
                raise InputError(
                    f"{spell(name)} is {value:g}. It must be a number, 0 or more.", setting=name
                )

    def voltage_limits(self) -> tuple[float, float] | None:
        """Return the lower and upper voltage limits in per unit, or None if they are not given."""
        if self.voltage is None:
            return None
        try:  # the value is a list in a study, and otherwise text
            low, high = map(float, str(self.voltage).strip("[]()").split(","))
        except ValueError:
            low = high = math.nan
        if not 0 <= low < high <= 2:
            raise InputError(
                f"{spell('voltage')} is {self.voltage}. Give two limits per unit, as in "
                f"{spell('voltage', '0.95', '1.05')}.",
                setting="voltage",
            )
        return low, high

    def require_series(
        self, *, has_demand_file: bool, demand_remedy: str, has_price: bool, price_remedy: str
    ) -> None:
        """Raise InputError if an option needs a series that the problem does not have.

        A study names its series differently from `sweep place`, so the caller words the remedies.
        """
        if self.demand_by and not has_demand_file:
            raise InputError(
                f"{spell('demand_by')} says how to read a file of demand. {demand_remedy}"
            )
        if self.export and not has_price:
            raise InputError(
                f"{spell('export')} sells at the price. {price_remedy}", setting="export"
            )


@dataclass(frozen=True)
class _SeriesOptions:
    """The options in `SERIES`. They are a base class so that --help lists them first."""

    price: str | None = option(
        "FILE", "A uniform price for all generation. Without it, the generators' costs."
    )
    demand: str | None = option(
        "FILE|MW", "Per bus. One column is a shape that peaks at the case's load."
    )
    max_generation: str | None = option("FILE|MW", "Generation capacity per bus.")


@dataclass(frozen=True)
class ProblemOptions(Adjustments, _SeriesOptions):
    """All options of `sweep place` that describe the problem."""

    limit: float | None = option("MW", "For the lines that have no limit.")
    start: str | None = option("DATE", "Begin here, such as 2024-10-01.")
    end: str | None = option("DATE", "Stop after this day, or before this time.")
    per_day: bool = flag("Take each day as a scenario of its own.")
    scheme: str | None = option("NAME", "Draw the problem instead, as from case1.")
    seed: int | None = option("N", "The draw's seed. Default: 0.")
    #: How to read the files, under the names in `HINT_OPTIONS`.
    hints: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.hints:
            series = HINT_OPTIONS[name].series
            if series and not getattr(self, series):
                raise InputError(
                    f"{spell(name)} is for {spell(series)}, which is not given. "
                    f"Add {spell(series, 'FILE')}."
                )
        if self.limit is not None and not self.limit >= 0:
            raise InputError(f"{spell('limit')} is {self.limit:g}. It must be 0 or more.")
        if self.seed is not None and not self.scheme:
            raise InputError(
                f"{spell('seed')} only matters to a drawn problem. Add {spell('scheme', 'case1')}, "
                "or leave it out."
            )

    @property
    def series(self) -> dict[str, str]:
        """Those of `SERIES` that are given, each as a path or as a number of MW."""
        return {name: text for name in SERIES if (text := getattr(self, name)) is not None}

    def hints_for(self, series: str = "") -> Hints:
        """Return how to read the file of the option `series`, or by default the grid's file."""
        prefix = f"{series}_" if series else ""
        values: dict[str, Any] = {name: self.hints.get(name) for name in FOR_ALL}
        for name in PER_FILE:
            if prefix + name in self.hints:
                values[name] = self.hints[prefix + name]
        return Hints(**values, prefix=prefix)


class HintOption(NamedTuple):
    """An option that says how to read a file, such as `price_column` or `decimal`."""

    #: The option whose file it applies to. Empty if it applies to the grid or to all files.
    series: str
    #: The field of `Hints` that it sets.
    hint: str


HINT_OPTIONS = {
    **{hint: HintOption("", hint) for hint in HINTS if hint in (*FOR_GRIDS, *FOR_ALL)},
    **{f"{series}_{hint}": HintOption(series, hint) for series in FILES for hint in PER_FILE},
    **{
        f"{table}_{hint}": HintOption(table, hint)
        for table in TABLES
        for hint in PER_FILE
        if hint in FOR_GRIDS
    },
}
