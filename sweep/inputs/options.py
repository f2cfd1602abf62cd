"""The options that pose a problem. A field here is an option of `sweep place`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from sweep.formats.hints import FOR_ALL, FOR_GRIDS, HINTS, PER_FILE, Hints
from sweep.support.errors import InputError, unknown
from sweep.support.options import flag, option, spelled

#: The quantities that a file can give over time.
SERIES = ("price", "demand", "max_generation")
#: All options that name such files.
FILES = (*SERIES, "availability")


@dataclass(frozen=True)
class Adjustments:
    """The options that are also keys of a study, under the same names."""

    availability: list[str] | None = option(
        "FILE", "A column per generator: the MW that it can give. Repeatable."
    )
    generators: str | None = option(
        "FILE", "More generators: name, bus, max_output, and optionally cost and min_output."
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

    def check(self, spell: Callable[[str], str]) -> None:
        """`spell` writes an option's name as the user does."""
        if self.demand_by not in (None, "area", "zone"):
            raise unknown(f"value of {spell('demand_by')}", self.demand_by, ("area", "zone"))
        if self.flow not in (None, "dc", "ac"):
            raise unknown(f"value of {spell('flow')}", self.flow, ("dc", "ac"))
        if self.voltage_limits(spell) and self.flow != "ac":
            raise InputError(
                f"{spell('voltage')} needs the AC power flow. Set {spell('flow')} to ac."
            )
        for name in ("demand_scale", "limit_scale", "export", "lost_load"):
            value = getattr(self, name)
            if value is not None and not (value >= 0 and (value < math.inf or name == "export")):
                raise InputError(f"{spell(name)} is {value:g}. It must be a number, 0 or more.")

    def voltage_limits(self, spell: Callable[[str], str] = str) -> tuple[float, float] | None:
        if self.voltage is None:
            return None
        try:
            low, high = map(float, str(self.voltage).strip("[]()").split(","))
        except ValueError:
            low = high = math.nan
        if not 0 <= low < high <= 2:
            example = "[0.95,1.05]" if spell is str else "0.95,1.05"
            raise InputError(
                f"{spell('voltage')} is {self.voltage}. Give two limits per unit, as in {example}."
            )
        return low, high


@dataclass(frozen=True)
class _Series:
    price: str | None = option(
        "FILE", "One price for all generation. Without it, the generators' own costs."
    )
    demand: str | None = option(
        "FILE|MW", "Per bus. One column is a shape that peaks at the case's load."
    )
    max_generation: str | None = option("FILE|MW", "Generation capacity per bus.")


@dataclass(frozen=True)
class ProblemOptions(Adjustments, _Series):
    limit: float | None = option("MW", "For the lines that have no limit.")
    start: str | None = option("DATE", "Begin here, such as 2024-10-01.")
    end: str | None = option("DATE", "Stop after this day, or before this time.")
    per_day: bool = flag("Take each day as a scenario of its own.")
    scheme: str | None = option("NAME", "Draw the problem instead, as from case1.")
    seed: int | None = option("N", "The draw's seed. Default: 0.")
    #: How to read the files, under the names of `hint_options`.
    hints: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.check(spelled)
        for key in self.hints:
            if (series := hint_options()[key][0]) and not getattr(self, series):
                raise InputError(
                    f"{spelled(key)} is for {spelled(series)}, which is not given. "
                    f"Add {spelled(series)} FILE."
                )
        if self.limit is not None and not self.limit >= 0:
            raise InputError(f"--limit is {self.limit:g}. It must be 0 or more.")
        if self.seed is not None and not self.scheme:
            raise InputError(
                "--seed only matters to a drawn problem. Add --scheme case1, or leave it out."
            )

    @property
    def series(self) -> dict[str, str]:
        """The quantities that are given: as a path, or as a number of MW."""
        return {name: text for name in SERIES if (text := getattr(self, name)) is not None}

    def hints_for(self, series: str = "") -> Hints:
        """For one of FILES, or else for the grid's file."""
        prefix = f"{series}_" if series else ""
        given = {name: self.hints.get(name) for name in FOR_ALL}
        given |= {
            name: self.hints[prefix + name] for name in PER_FILE if prefix + name in self.hints
        }
        return Hints(**given, spelling="--{} ", own_spelling=spelled(prefix + "{} "))


def hint_options() -> dict[str, tuple[str, str]]:
    """For each option such as `price_column` or `decimal`: its series, if any, and its hint."""
    bare = {name: ("", name) for name in HINTS if name in (*FOR_GRIDS, *FOR_ALL)}
    return bare | {f"{series}_{name}": (series, name) for series in FILES for name in PER_FILE}
