"""One placement in a planner's words."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from sweep.model.grid import line_name
from sweep.model.placement import Limits, Placement
from sweep.reports.placement import economics
from sweep.reports.placement.planning import Planning
from sweep.support.arrays import Bools
from sweep.support.errors import listing
from sweep.support.wording import amount, counted

_SHOWN_LINES = 5


def _stretches(periods: Sequence[int], times: Sequence[str]) -> str:
    """'03:00 to 05:00, 14:00'."""
    runs = np.split(np.array(periods), np.flatnonzero(np.diff(periods) != 1) + 1)
    return listing((times[r[0]] + (f" to {times[r[-1]]}" if len(r) > 1 else "") for r in runs), 3)


@dataclass(frozen=True)
class Explanation:
    placement: Placement
    #: Whether the AC power flow could take this grid, and was not asked for.
    could_be_ac: bool = False

    @cached_property
    def times(self) -> list[list[str]]:
        """For each scenario, when its periods start."""
        return [problem.labels() for problem in self.placement.problems]

    @cached_property
    def planning(self) -> Planning:
        return Planning(self.placement)

    @cached_property
    def ranking(self) -> pl.DataFrame:
        """The solved buses, best first, for one battery. Buses that tie share a rank."""
        p = self.placement
        tied = set(p.ties)
        buses = sorted(p.costs, key=lambda bus: -np.inf if bus in tied else p.costs[bus])
        cost = np.array([p.costs[bus] for bus in buses])
        saving = p.baseline_cost - cost
        falls = np.append(True, -np.diff(saving) > 1e-8 * saving.max()) & (
            np.arange(len(buses)) >= len(tied)
        )
        rank = np.maximum.accumulate(np.where(falls, np.arange(1, len(buses) + 1), 1))
        table = pl.DataFrame(
            {"rank": rank, "bus": [str(bus) for bus in buses], "saving": saving, "cost": cost}
        )
        if p.risk:
            table = table.with_columns(
                best_share=pl.Series([p.wins.get(bus, 0.0) for bus in buses])
            )
        return table

    @cached_property
    def schedule(self) -> pl.DataFrame:
        p = self.placement
        parts = [
            p.schedule(s).with_columns(scenario=s, time=pl.Series(times * len(p.buses)))
            for s, times in enumerate(self.times)
        ]
        return pl.concat(parts).select(
            "bus", "scenario", "period", "time", pl.exclude("bus", "scenario", "period", "time")
        )

    def headline(self) -> list[str]:
        p = self.placement
        proved = "Best" if p.proved else "Chosen"
        share = f" ({p.saving / p.baseline_cost:.3%})" if p.baseline_cost > 0 else ""
        span = counted(sum(map(len, self.times)), "period")
        span = f"on average over {counted(len(self.times), 'day')}" if p.risk else f"over {span}"
        lines = [
            f"{proved} bus{'es' * (len(p.buses) > 1)}: {', '.join(map(str, p.buses))}",
            f"{'Net saving' if p.battery.chooses_size else 'Saving'}: {amount(p.saving)}{share} "
            f"of {amount(p.baseline_cost)}, {span}.",
        ]
        if p.battery.chooses_size and not p.power:
            lines = [f"No battery pays. The cost stays {amount(p.baseline_cost)}, {span}."]
        lines += economics.capital(p) + economics.lost_load(p)
        if p.saving > 0:
            lines.append(
                f"Revenue at nodal prices: {amount(p.revenue)}, in {amount(p.cycles)} cycles"
                f"{' a day' * bool(p.risk)}."
            )
        if p.gap:
            lines.append(
                f"Not proved optimal: the best placement saves at most {amount(p.gap)} more."
            )
        elif p.proved and len(p.buses) > 1:
            lines.append("This set of buses is proved optimal.")
        elif not p.proved and len(p.buses) == 1:
            lost = p.cost - min(p.costs.values())
            lines.append(
                "It is the best bus."
                if p.bus in p.ties
                else f"The best bus saves {amount(lost)} more."
            )
        return lines

    def risk(self) -> list[str]:
        if not (risk := self.placement.risk):
            return []
        lines = [
            f"The mean saving's 95% interval is {amount(risk.saving_low)} to "
            f"{amount(risk.saving_high)}, if "
            f"days are independent. The worst 5% of days save {amount(risk.saving_worst)} on "
            "average."
        ]
        if risk.regret is not None:
            lines.append(
                f"This bus is best on {risk.best_share:.0%} of the days. Choosing anew each day "
                f"would save {amount(risk.regret)} more a day."
            )
        return lines

    def size(self) -> list[str]:
        needs = self.schedule.group_by("bus", maintain_order=True).agg(
            pl.col("charge").max().clip(lower_bound=0).alias("in"),
            (-pl.col("charge").min()).clip(lower_bound=0).alias("out"),
            pl.col("state_of_charge").max(),
        )
        return [
            f"At bus {bus}, the schedule uses {amount(energy)} MWh. It charges at up to "
            f"{amount(charge)} MW and discharges at up to {amount(discharge)} MW."
            for bus, charge, discharge, energy in needs.iter_rows()
        ]

    def limits(self) -> list[str]:
        p = self.placement
        each = [p.limits(s) for s in range(len(p.problems))]
        limits = Limits(*(np.concatenate(parts, axis=-1) for parts in zip(*each, strict=True)))
        times, grid = [time for own in self.times for time in own], p.problems[0].grid
        highest = self.schedule.group_by("bus", maintain_order=True).agg(pl.max("state_of_charge"))
        energy = p.sizes[:, 1]
        full = (np.isclose(highest["state_of_charge"], energy, rtol=1e-6) & (energy > 0)).any()

        def when(flags: Bools) -> str:
            periods = np.flatnonzero(flags).tolist()
            return f"in {counted(len(periods), 'period')} ({_stretches(periods, times)})"

        counts = limits.lines.sum(axis=1)
        order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        lines = [
            f"Line {line_name(grid, line)} is full at "
            f"{amount(grid.capacity[line])} {'MVA' if p.problems[0].feeder else 'MW'} "
            f"{when(limits.lines[line])}."
            for line in order[:_SHOWN_LINES]
        ]
        if len(order) > _SHOWN_LINES:
            lines.append(f"{counted(len(order) - _SHOWN_LINES, 'other line')} can be full too.")
        causes = {
            "A battery runs at full power": limits.power,
            "It takes all spare generation": limits.generation,
            "It serves all the demand that generators can give up": limits.demand,
        }
        lines += [f"{cause} {when(flags)}." for cause, flags in causes.items() if flags.any()]
        return lines + ["A battery fills up completely."] * bool(full)

    def remarks(self) -> list[str]:
        """Why buses tie, or why the answer was never in doubt."""
        p, problem = self.placement, self.placement.problems[0]
        grid, remarks = problem.grid, []
        if p.battery.chooses_size and not p.power:
            return []
        if p.saving <= 1e-9 * abs(p.baseline_cost) and p.proved:
            return [
                "A battery saves nothing here: prices never differ by enough, or there is no room "
                "to use it."
            ]
        if np.isinf(grid.flow_bounds).all() and not problem.feeder:
            remarks.append(
                "No line has a limit, so all connected buses tie. Give the lines one with "
                "--limit MW."
            )
        elif len(p.ties) > 1:
            everyone = len(p.ties) == len(p.candidates)
            why = (
                "no line holds the battery back"
                if everyone
                else "no line between them holds the battery back, or their lines allow the same"
            )
            why = "their losses and voltages are alike" if problem.feeder else why
            noun = "buses" if len(p.candidates) == grid.n_buses else "candidates"
            who = f"All {noun}" if everyone else f"The buses {listing(p.ties)}"
            remarks.append(f"{who} tie, because {why}. The first of them is given.")
        if self.could_be_ac and len(p.ties) + len(p.may_tie) == len(p.candidates) > 1:
            remarks.append("Losses and voltages would tell these buses apart. Use --flow ac.")
        sources = np.flatnonzero(problem.max_generation.any(axis=1))
        if problem.price is not None and len(sources) == 1 and not problem.feeder:
            remarks.append(
                f"All generation is at bus {grid.buses[sources[0]]} and has one price, so that bus "
                "always wins "
                "or ties. To let other buses generate, use --max-generation."
            )
        if len(p.costs) < len(p.candidates):
            remarks.append(
                f"Only {len(p.costs):,} of {len(p.candidates):,} buses were costed. None of the "
                "others can save more"
                + (f", but {len(p.may_tie):,} of them may tie too." if p.may_tie else ", or tie.")
            )
        return remarks
