"""Answers to a planner's next questions: does the place matter, and why does this bus win?"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from sweep.model.grid import line_name
from sweep.reports.placement import feeder
from sweep.reports.placement.currency import money, per_day
from sweep.solvers.solved import SolvedPlacement
from sweep.support.arrays import Floats
from sweep.support.errors import listing
from sweep.support.wording import amount, percent

_SHOWN_LINES = 3


@dataclass(frozen=True)
class Planning:
    """The comparison of the chosen bus with the others, and with the grid without a battery."""

    placement: SolvedPlacement

    @cached_property
    def _savings(self) -> dict[str, float]:
        """The saving at each evaluated bus, best first."""
        costs, baseline = self.placement.costs, self.placement.baseline_cost
        return {str(bus): baseline - costs[bus] for bus in sorted(costs, key=costs.__getitem__)}

    def within(self, share: float) -> list[str]:
        """Return the evaluated buses whose saving falls short of the best by at most this share."""
        floor = max(self._savings.values()) * (1 - share)
        return [bus for bus, saving in self._savings.items() if saving >= floor]

    @cached_property
    def by_month(self) -> pl.DataFrame | None:
        """A row per month and evaluated bus, or None unless one battery runs over several months.

        The battery's schedule at each bus is optimised over all periods at once. A month's saving
        is the part of the total saving that arises in that month's periods.
        """
        placement, totals = self.placement, dict[str, Floats]()
        months = [problem.months()[0] for problem in placement.problems]
        if len({name for names in months for name in names}) < 2 or len(placement.buses) > 1:
            return None
        for scenario, names in enumerate(months):
            if (savings := placement.savings_by_month(scenario)) is None:
                return None
            for name, by_bus in zip(names, savings.T, strict=True):
                totals[name] = totals.get(name, 0.0) + by_bus
        return pl.DataFrame(
            {
                "month": np.repeat(list(totals), len(placement.costs)),
                "bus": [str(bus) for bus in placement.costs] * len(totals),
                "saving": np.concatenate(list(totals.values())),
            }
        )

    def place_matters(self) -> Iterator[str]:
        """Yield sentences on how close the other buses come, overall and month by month."""
        placement, best_saving = self.placement, max(self._savings.values())
        n_candidates = len(placement.candidates)
        if len(placement.buses) > 1 or len(placement.ties) == n_candidates or best_saving <= 0:
            return
        if len(placement.costs) == n_candidates:
            worst_bus, worst_saving = list(self._savings.items())[-1]
            share = round(worst_saving / best_saving, 6) + 0.0
            yield (
                f"Within 1% of the best: {listing(self.within(0.01), 6)}. Within 5%: "
                f"{listing(self.within(0.05), 6)}. The worst bus, {worst_bus}, saves "
                f"{percent(share)} as much."
            )
        if self.by_month is not None:
            yield self._best_by_month(self.by_month)

    def _best_by_month(self, table: pl.DataFrame) -> str:
        placement = self.placement
        chosen = table.filter(pl.col("bus") == str(placement.bus)).select("month", chosen="saving")
        best = table.sort("saving").group_by("month").last().join(chosen, on="month").sort("month")
        beaten = best.filter(pl.col("saving") - pl.col("chosen") > 0.01 * pl.col("saving").abs())
        among = "" if len(placement.costs) == len(placement.candidates) else " of those evaluated"
        sentence = (
            f"Bus {placement.bus} is the best{among}, or within 1% of it, in "
            f"{len(best) - len(beaten)} of {len(best)} months."
        )
        winners = beaten.group_by("bus", maintain_order=True).agg("month").iter_rows()
        ahead = [f"{bus} in {listing(months, 3)}" for bus, months in winners]
        return f"{sentence} Ahead of it: {'; '.join(ahead)}." if ahead else sentence

    def why(self) -> Iterator[str]:
        """Yield sentences on the curtailment, congestion and price spread that the battery meets.

        Under a uniform price there are none: `Explanation.limits` says all that there is to say.
        """
        placement, first = self.placement, self.placement.problems[0]
        if first.feeder:
            yield from feeder.why(placement)
            return
        if first.has_uniform_nodal_price or placement.saving <= 0:
            return
        if round(placement.baseline_curtailment, 9) > 0:
            avoided = round(placement.baseline_curtailment - placement.curtailment, 9)
            yield (
                f"It {'avoids' if avoided >= 0 else 'adds'} {amount(abs(avoided))} MWh of "
                f"curtailment, of {amount(placement.baseline_curtailment)} MWh without "
                f"it{per_day(placement)}."
            )
        scenarios = range(len(placement.problems))
        prices, line_prices = zip(*map(placement.baseline_prices, scenarios), strict=True)
        # Each line's shadow price, summed over all periods of all scenarios.
        before, after = (
            np.sum([line_price.sum(axis=1) for line_price in by_scenario], axis=0)
            for by_scenario in (line_prices, (placement.dispatch(s).line_price for s in scenarios))
        )
        relief = before - after
        for line in np.argsort(-relief, kind="stable")[:_SHOWN_LINES].tolist():
            if relief[line] > 0.01 * before[line] > 1e-9 * before.sum():
                yield (
                    f"It relieves line {line_name(first.grid, line)}, whose shadow price falls by "
                    f"{percent(relief[line] / before[line])} over all periods."
                )
        spread = np.mean([daily_spread(price, first.hours) for price in prices], axis=0)
        bus = next(bus for bus in placement.buses if bus not in placement.redundant_buses)
        yield (
            f"Without it, the nodal price at bus {bus} spans "
            f"{money(placement, spread[first.grid.position[bus]])} per MWh in an average "
            f"day, against {money(placement, float(np.median(spread)))} at the median bus."
        )


def daily_spread(price: Floats, hours: float) -> Floats:
    """Return each bus's highest price of a day less its lowest, as a mean over the days.

    `price` has shape (buses, periods), and `hours` is the length of a period.
    """
    starts = np.arange(0, price.shape[1], max(round(24 / hours), 2))
    spans = np.maximum.reduceat(price, starts, axis=1) - np.minimum.reduceat(price, starts, axis=1)
    return np.asarray(np.average(spans, axis=1, weights=np.diff(starts, append=price.shape[1])))
