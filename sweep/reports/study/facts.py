"""The numbers and labels that the sections of a study's report share, each computed once.

A cell is one combination of settings, and the summary has a row of means for each cell and method.
A design is a set of cells that were sampled from ranges of some settings. δ (`delta`) is the best
saving as a share of the cost without a battery. Theorem 8 of the paper by Sun, Wei and Yi gives an
upper bound on δ.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import polars as pl

from sweep.analysis import buses
from sweep.analysis.paper import compare_with_paper
from sweep.analysis.scaling import FITTED_METRICS, CellGroup, groups_along, scaling_of
from sweep.analysis.scan import Study
from sweep.analysis.sensitivity import sensitivity_of
from sweep.analysis.summary import (
    METHOD_INDEPENDENT,
    compares_speed,
    representative_rows,
    summary_of,
)
from sweep.reports.drawing import Palette
from sweep.reports.study import words
from sweep.store.labels import GROUPS

#: One row of a table, by column name.
Row = dict[str, Any]
#: A battery that achieves this share of an unlimited battery's saving counts as large enough.
SUFFICIENT_SHARE = 0.95
#: The report computes Sobol indices for at most this many pairs of a design and a metric. Each pair
#: requires a regression that takes seconds.
MAX_SENSITIVITY_FITS = 6


class SufficientSize(NamedTuple):
    """The smallest battery, in one group of cells, that saves nearly what an unlimited one does."""

    group_label: str
    #: "battery.energy" or "battery.power".
    key: str
    #: The smallest swept value that reaches `SUFFICIENT_SHARE`, or None if none does.
    size: float | None


class BoundCheck(NamedTuple):
    """How many of a study's rows have Theorem 8's bound on δ, and how many exceed it."""

    checked: int
    exceeded: int


class Facts:
    """A study's summary, with further analyses that are computed when first needed.

    Attributes:
        by_method: the summary's rows, by (cell, method).
        by_cell: one summary row per cell, for the metrics that do not depend on the method.
        methods: the methods that have rows, sorted by name.
        shows_times: whether the report shows solving times.
        palette: the colours and markers, which all figures share.
    """

    def __init__(self, study: Study) -> None:
        self.study = study
        self.summary = summary_of(study)
        self.by_method: dict[tuple[str, str], Row] = {
            (row["cell"], row["method"]): row for row in self.summary.iter_rows(named=True)
        }
        self.by_cell = representative_rows(self.summary)
        self.methods: list[str] = sorted({method for _, method in self.by_method})
        self.shows_times = compares_speed(study)
        self.palette = Palette()

    # Cells and their rows

    def groups_along(self, key: str) -> list[CellGroup]:
        """Return the groups of cells that differ only in `key`, leaving out sampled cells."""
        return groups_along(self.study, key, self.study.listed)

    def cells_with(self, metric: str) -> list[str]:
        """Return the cells that have a mean of this metric."""
        return [cell for cell, row in self.by_cell.items() if row[metric] is not None]

    def method_rows(self, method: str, cells: Iterable[str]) -> list[Row | None]:
        """Return the method's summary row in each cell, or None where it has none."""
        return [self.by_method.get((cell, method)) for cell in cells]

    def rows_by_method_name(self, metric: str) -> dict[str, dict[str, Row]]:
        """Return the summary rows that have this metric, by the method's display name and by cell.

        If the metric's means are the same for all methods, there is a single entry, named "".
        """
        differs = pl.max(metric) - pl.min(metric) > 1e-9 * pl.col(metric).abs().max()
        if (
            metric in METHOD_INDEPENDENT
            or not self.summary.group_by("cell").agg(differs)[metric].any()
        ):
            return {"": {cell: self.by_cell[cell] for cell in self.cells_with(metric)}}
        rows: dict[str, dict[str, Row]] = {}
        for (cell, method), row in self.by_method.items():
            if row[metric] is not None:
                rows.setdefault(words.name("method", method), {})[cell] = row
        return rows

    def is_time_limited(self, method: str) -> bool:
        """Return whether the method's settings include a time limit."""
        return any(key.startswith("time_limit") for key in self.study.methods.get(method, {}))

    def has_uniform_nodal_price(self, cell: str) -> bool:
        """Return whether the cell's settings give every bus the same nodal price in every trial."""
        settings = self.study.cells[cell]["settings"]
        scheme = settings["scheme"]
        if scheme.get("price") is None or scheme.get("cost") is not None or "market" in scheme:
            return False
        others = ("lost_load", "generators", "storage", "availability", "snapshots")
        return settings.get("flow") != "ac" and all(settings.get(key) is None for key in others)

    # Labels

    def phrase(self, settings: Mapping[str, Any], keys: Iterable[str]) -> str:
        """Describe the settings `keys` in words, leaving out the implied ones."""
        return words.phrase(settings, (key for key in keys if key not in self.implied_keys))

    @cached_property
    def implied_keys(self) -> list[str]:
        """The settings that labels omit: the admittance, if each grid has only one kind."""
        pairs = {(cell["grid"], cell["admittance"]) for cell in self.study.flat_settings.values()}
        grids = {grid for grid, _ in pairs}
        return ["admittance"] if len(pairs) == len(grids) else []

    @cached_property
    def differing_keys(self) -> list[str]:
        """The settings that are not the same in all cells."""
        keys, cells = (*GROUPS, *self.study.swept), self.study.flat_settings.values()
        return [key for key in keys if len({cell.get(key) for cell in cells}) > 1]

    @cached_property
    def labels(self) -> dict[str, str]:
        """Each cell's label in words, or the study's short labels if words would be ambiguous."""
        keys = self.differing_keys or ["grid"]
        labels = {
            cell: self.phrase(settings, keys) for cell, settings in self.study.flat_settings.items()
        }
        return labels if len(set(labels.values())) == len(labels) else self.study.labels

    @cached_property
    def group_labels(self) -> dict[str, str]:
        """A label in words for each value of the column `group` of `scaling`."""
        return {
            group.label: self.phrase(group.settings, group.label_keys)
            for group in self.groups_along("grid.n")
        }

    def design_label(self, index: int) -> str:
        """Describe the fixed settings and the ranges that tell a design from the others."""
        designs = self.study.designs
        design = designs[index]
        fixed = self.phrase(self.study.flat_settings[design.cells[0]], self.study.held)
        ranges = [
            words.describe_range(key, span)
            for key, span in design.ranges.items()
            if any(other.ranges.get(key) != span for other in designs)
        ]
        return ", ".join(filter(None, [fixed, *ranges]))

    def outcome_name(self, metric: str) -> str:
        """Return the name of a metric in `sensitivity`, with the method if that matters."""
        if "" in self.rows_by_method_name(metric):
            return words.noun(metric)
        return f"{words.noun(metric)} under {words.name('method', self._main_method)}"

    # Analyses

    @property
    def _main_method(self) -> str | None:
        """The one method whose sensitivity is analysed."""
        return "exact" if "exact" in self.methods else next(iter(self.methods), None)

    @cached_property
    def sensitivity(self) -> dict[str, pl.DataFrame]:
        """The Sobol indices of δ, and then of the metrics that the user asked for, by metric."""
        designs = self.study.designs[:MAX_SENSITIVITY_FITS]
        if not designs:
            return {}
        requested = [name for name in self.study.folder.all("metrics") if name in self.study.extras]
        metrics = ["delta", *requested][: MAX_SENSITIVITY_FITS // len(designs)]
        return {
            metric: sensitivity_of(self.study, designs, metric, self._main_method)
            for metric in metrics
        }

    @cached_property
    def scaling(self) -> pl.DataFrame:
        """The power laws in the number of buses, as from `sweep.scaling`."""
        return scaling_of(self.study, self.groups_along("grid.n"), [*FITTED_METRICS, "best_saving"])

    @cached_property
    def paper(self) -> pl.DataFrame:
        """The paper's published means beside ours."""
        return compare_with_paper(self.study, self.summary)

    @cached_property
    def has_per_bus(self) -> bool:
        """Whether any cell with results ran with `per_bus=true`."""
        return any(
            self.study.flat_settings[cell].get("per_bus") for cell in self.cells_with("saving")
        )

    @cached_property
    def by_bus(self) -> pl.DataFrame:
        """The table of `sweep.by_bus`."""
        return buses.by_bus_of(self.study)

    @cached_property
    def centrality(self) -> pl.DataFrame:
        """The table of `sweep.centrality`."""
        return buses.centrality_of(self.study)

    @cached_property
    def bound_check(self) -> BoundCheck:
        """The result of checking every row against Theorem 8's bound."""
        exceeds = pl.col("delta") > pl.col("delta_bound") + 1e-12
        counts = self.study.rows().select(checked=exceeds.count(), exceeded=exceeds.sum())
        return BoundCheck(**counts.collect(engine="streaming").row(0, named=True))

    @cached_property
    def sufficient_sizes(self) -> list[SufficientSize]:
        """An entry for each sweep of the battery's energy or power that includes "unlimited".

        A sweep of energy counts only if the power is unlimited, and a sweep of power only if the
        energy is unlimited.
        """
        with_delta = set(self.cells_with("delta"))
        sizes = []
        for key, other_key in (
            ("battery.energy", "battery.power"),
            ("battery.power", "battery.energy"),
        ):
            for group in self.groups_along(key):
                delta_by_size = {
                    self.study.flat_settings[cell][key]: self.by_cell[cell]["delta"]
                    for cell in group.cells
                    if cell in with_delta
                }
                unlimited_delta = delta_by_size.pop(None, None)
                other_is_limited = self.study.flat_settings[group.cells[0]][other_key] is not None
                if other_is_limited or not unlimited_delta or not delta_by_size:
                    continue
                sufficient = [
                    size
                    for size, delta in delta_by_size.items()
                    if delta / unlimited_delta >= SUFFICIENT_SHARE
                ]
                label_keys = [name for name in group.label_keys if name != other_key]
                label = words.phrase(group.settings, label_keys)
                sizes.append(SufficientSize(label, key, min(sufficient, default=None)))
        return sizes
