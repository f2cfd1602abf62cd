"""The types of a study's settings, and the rules on their values.

The defaults are in conf/, and docs/studies.md explains every key. The rules that depend on the grid
or the scheme are in `resolve`.
"""

import re
from dataclasses import dataclass
from typing import Any

from sweep.inputs.options import Adjustments
from sweep.solvers.task import SEARCHES
from sweep.support.errors import InputError, unknown
from sweep.support.schema import within

MOST_REPETITIONS = 1_000_000_000


@dataclass(frozen=True, kw_only=True)
class Settings(Adjustments):
    """The top-level settings of one combination. Each group is checked where it is used."""

    #: A path, or a group with `path` and the keys for reading it, or a list of those.
    availability: Any
    availability_unit: str | None
    #: A path, or a group with `path` and the keys for reading it.
    generators: Any
    #: Likewise, or "grid" or "none".
    storage: Any
    #: A list of the lower and the upper limit.
    voltage: Any
    study: str | None
    grid: dict[str, Any]
    scheme: dict[str, Any]
    admittance: dict[str, Any] | None
    executor: dict[str, Any]
    slurm: dict[str, Any]
    #: The settings of each chosen method and metric, by name.
    method: dict[str, Any]
    metric: dict[str, Any]
    #: The keys whose values advance in step, instead of being combined in every way.
    together: list[Any] | None
    #: Its one key, `points`, is the number of combinations to sample from any ranges.
    design: dict[str, Any]
    #: Whose line limits apply: "grid" or "scheme". None leaves that to `resolve`.
    limit: str | None
    periods: int
    seed: int
    #: The number of equally likely scenarios in each trial.
    scenarios: int
    #: "all" evaluates every bus. "best" evaluates only enough buses to identify the best one.
    search: str
    #: Whether each row also stores lists with a value for every bus.
    per_bus: bool
    battery: Any
    #: The buses at which a battery may be placed, or None for all.
    candidates: list[Any] | None
    #: The number of trials, or with `precision` the most that may be run.
    repetitions: int
    #: Stop once the 95% interval of the mean relative saving is within this share of that mean.
    precision: float | None
    #: The most seconds for one trial.
    timeout: float | None
    #: "K/N", to compute only share K of N. See `Shard`.
    shard: str | None
    output: str | None

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in self.design:
            if key != "points":
                raise unknown("setting", f"design.{key}", ["design.points"])
        within("periods", self.periods, 1)
        within("seed", self.seed, 0, 2**63 - 1)
        within("scenarios", self.scenarios, 1)
        within("repetitions", self.repetitions, 1, MOST_REPETITIONS)
        if self.precision is not None and not 0 < self.precision < 1:
            raise InputError(
                f"precision is {self.precision:g}. Give a fraction, such as 0.01 for 1%."
            )
        if self.timeout is not None and not self.timeout > 0:
            raise InputError(f"timeout is {self.timeout:g}. Give seconds above 0, or leave it out.")
        if not self.method:
            raise InputError("methods is empty. Give at least one, as in methods=[exact].")
        if self.search not in SEARCHES:
            raise unknown("search", self.search, SEARCHES)
        if self.limit not in (None, "scheme", "grid"):
            raise InputError(
                f"limit is {self.limit}. It must be scheme or grid. For a number, set "
                "scheme.limit.",
                setting="limit",
            )
        if self.per_bus and self.search == "best":
            raise InputError("per_bus needs every bus's cost. Use search=all with it.")
        if self.per_bus and self.candidates is not None:
            raise InputError("per_bus needs every bus's cost. Leave out candidates.")


@dataclass(frozen=True)
class BatterySettings:
    """The types of the group `battery`. `Battery` explains the fields, and checks their values."""

    power: float | None
    energy: float | None
    efficiency: float
    count: int
    duration: float | None = None
    wear: float | None = None
    power_cost: float | None = None
    energy_cost: float | None = None
    lifetime: float | None = None
    discount_rate: float | None = None
    cycles_per_day: float | None = None
    self_discharge: float | None = None
    total_power: float | None = None


@dataclass(frozen=True)
class ExecutorSettings:
    """The group `executor`, which says where trials run. None leaves a choice to the scheduler."""

    #: "serial" for this process, "ray", or "auto" to choose between the two.
    kind: str
    workers: int | None = None
    #: The address of an existing Ray cluster.
    address: str | None = None
    #: The number of trials that a worker is handed at once.
    batch_size: int | None = None

    def __post_init__(self) -> None:
        kinds = ("auto", "ray", "serial")
        if self.kind not in kinds:
            raise unknown("executor.kind", self.kind, kinds)
        for name in ("workers", "batch_size"):
            if getattr(self, name) is not None:
                within(f"executor.{name}", getattr(self, name), 1)
        if self.address and self.kind == "serial":
            raise InputError("executor=serial cannot use executor.address. Use executor=ray.")


@dataclass(frozen=True)
class Shard:
    """The share of a study's trials that one run takes: number `index` of `count`, from 0."""

    index: int = 0
    count: int = 1

    @classmethod
    def parse(cls, text: str | None) -> "Shard":
        """Return the shard written as K/N, or the whole study for None."""
        if text is None:
            return cls()
        match = re.fullmatch(r"([0-9]{1,7})/([0-9]{1,7})", text)
        if not match or not int(match[1]) < int(match[2]):
            raise InputError(f"shard is {text}. Write K/N with K from 0 to N − 1, as in shard=0/4.")
        return cls(int(match[1]), int(match[2]))
