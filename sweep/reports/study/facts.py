"""Everything that a report knows about a study, worked out once."""

from functools import cached_property
from typing import Any, NamedTuple

import polars as pl

from sweep.analysis import buses
from sweep.analysis.paper import beside_the_paper
from sweep.analysis.scaling import along, scaling_of
from sweep.analysis.scan import Study
from sweep.analysis.summary import fullest_rows, summary_of

Row = dict[str, Any]
#: A battery that saves this share of the unlimited one's saving is fairly modelled by it.
FAIR = 0.95


class Sizing(NamedTuple):
    group: str
    key: str
    #: The least size swept that reaches FAIR, or None.
    size: float | None
    share: float


class Facts:
    def __init__(self, study: Study) -> None:
        self.study, self.summary = study, summary_of(study)
        self.by_method: dict[tuple[str, str], Row] = {
            (r["cell"], r["method"]): r for r in self.summary.iter_rows(named=True)
        }
        self.by_cell = fullest_rows(self.summary)
        self.methods: list[str] = sorted({method for _, method in self.by_method})

    def is_time_limited(self, method: str) -> bool:
        return any(key.startswith("time_limit") for key in self.study.methods.get(method, {}))

    def cells_with(self, metric: str) -> list[str]:
        return [cell for cell, row in self.by_cell.items() if row[metric] is not None]

    @cached_property
    def scaling(self) -> pl.DataFrame:
        return scaling_of(self.study)

    @cached_property
    def paper(self) -> pl.DataFrame:
        return beside_the_paper(self.study, self.summary)

    @cached_property
    def has_per_bus(self) -> bool:
        return any(self.study.flat[cell].get("per_bus") for cell in self.cells_with("saving"))

    @cached_property
    def by_bus(self) -> pl.DataFrame:
        return buses.by_bus_of(self.study)

    @cached_property
    def centrality(self) -> pl.DataFrame:
        return buses.centrality_of(self.study)

    @cached_property
    def over_bound(self) -> tuple[int, int]:
        """How many rows exceed Theorem 8's bound, and how many have one."""
        over = pl.col("delta") > pl.col("delta_bound") + 1e-12
        counts = (
            self.study.rows()
            .select(over=over.sum(), bounded=over.count())
            .collect(engine="streaming")
        )
        return int(counts["over"][0]), int(counts["bounded"][0])

    @cached_property
    def sizing(self) -> list[Sizing]:
        """Along each of the battery's two sizes, with the other unlimited."""
        found = []
        for key, other in (
            ("battery.energy", "battery.power"),
            ("battery.power", "battery.energy"),
        ):
            for label, cells in along(self.study, key):
                saving = {
                    self.study.flat[c][key]: self.by_cell[c]["delta"]
                    for c in cells
                    if c in self.cells_with("delta")
                }
                if (
                    self.study.flat[cells[0]][other] is None
                    and saving.get(None)
                    and len(saving) > 1
                ):
                    shares = sorted(
                        (size, value / saving[None])
                        for size, value in saving.items()
                        if size is not None
                    )
                    size, share = next(
                        ((s, v) for s, v in shares if v >= FAIR), (None, shares[-1][1])
                    )
                    found.append(
                        Sizing(label.replace(f"{other}=unlimited", "").strip(), key, size, share)
                    )
        return found
