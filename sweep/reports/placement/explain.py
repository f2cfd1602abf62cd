"""The sentences that explain one placement, which the console, the page and a notebook share.

A placement is the answer to one problem: the buses chosen for the batteries, and the saving. A
problem may have several scenarios, which the sentences call days. `placement.risk` describes how
the saving varies between scenarios, and is None if there is only one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape

import numpy as np
import polars as pl

from sweep.model.dispatch import Limits
from sweep.model.grid import line_name
from sweep.reports.placement import feeder, fleet, frames
from sweep.reports.placement.currency import money, money_digits, money_unit, per_day
from sweep.reports.placement.planning import Planning
from sweep.solvers.answers import SPLIT_ACCURACY
from sweep.solvers.solved import SolvedPlacement
from sweep.support.arrays import Bools
from sweep.support.errors import listing
from sweep.support.html import html_table, without_mathematics
from sweep.support.options import spell
from sweep.support.wording import amount, counted, percent

#: The most congested lines that are named, and the most buses in a notebook's table.
_SHOWN_LINES, _NOTEBOOK_ROWS = 5, 5
#: If a limit binds in more runs of consecutive periods than this, a sentence gives the share of
#: periods in which it binds, instead of listing the runs.
_MAX_SPANS = 6
#: The cost at zero output is mentioned if it is more than this share of the whole.
_NOTABLE_SHARE = 0.001


@dataclass(frozen=True)
class Explanation:
    """A placement, with the tables and sentences that describe it."""

    placement: SolvedPlacement

    @cached_property
    def times(self) -> list[list[str]]:
        """For each scenario, when its periods start."""
        return [problem.labels() for problem in self.placement.problems]

    @cached_property
    def planning(self) -> Planning:
        """The comparison of the chosen bus with the others."""
        return Planning(self.placement)

    @cached_property
    def ranking(self) -> pl.DataFrame:
        """The evaluated buses, best first."""
        return frames.ranking(self.placement)

    @cached_property
    def schedule(self) -> pl.DataFrame:
        """The batteries' schedules in all scenarios, with the periods' times."""
        placement, leading = self.placement, ("bus", "scenario", "period", "time")
        by_scenario = [
            frames.schedule(placement, scenario).with_columns(
                scenario=scenario, time=pl.Series(times * len(placement.buses))
            )
            for scenario, times in enumerate(self.times)
        ]
        return pl.concat(by_scenario).select(*leading, pl.exclude(*leading))

    @cached_property
    def added_savings(self) -> list[tuple[float, float]]:
        """The saving with 1, 2, … batteries, each with what its last battery adds."""
        return fleet.added_savings(self.placement)

    @cached_property
    def binding_limits(self) -> Limits:
        """The limits that bind, with the periods of all scenarios one after another."""
        by_scenario = map(self.placement.limits, range(len(self.times)))
        return Limits(*(np.concatenate(kind, axis=-1) for kind in zip(*by_scenario, strict=True)))

    @property
    def nothing_pays(self) -> bool:
        """Whether the size was to be chosen, and the best is no battery at all."""
        return self.placement.battery.chooses_size and not self.placement.power

    def headline(self) -> list[str]:
        """Return the opening sentences: the bus, the saving, and whether it is proved optimal."""
        placement, baseline = self.placement, self.placement.baseline_cost
        if placement.risk:
            span = f"on average over {counted(len(self.times), 'day')}"
        else:
            span = f"over {counted(len(self.times[0]), 'period')}"
        if self.nothing_pays:
            verdict = "No battery pays"
            if placement.status == "time_limit":
                verdict = "No battery that pays was found by the time limit"
            elif placement.gap:
                verdict = "No size that pays was found"
            sentences = [f"{verdict}. The cost stays {money(placement, baseline)}, {span}."]
        else:
            name = "Net saving" if placement.battery.chooses_size else "Saving"
            share = f" ({placement.saving / baseline:.3%})" if baseline > 0 else ""
            saving = f"{money(placement, placement.saving)}{share} of {money(placement, baseline)}"
            sentences = [self._chosen_buses(), f"{name}: {saving}, {span}."]
            sentences += self._fixed_cost()
        sentences += [*self._investment(), *fleet.shares(placement)]
        if any(problem.lost_load is not None for problem in placement.problems):
            sentences.append(
                f"Energy not served{per_day(placement)}: {amount(round(placement.unserved, 9))} "
                f"MWh, against {amount(round(placement.baseline_unserved, 9))} MWh without a "
                "battery."
            )
        if placement.saving > 0:
            # Round to the saving's last digit, so that a revenue of 1e-11 reads as 0.
            revenue = round(placement.revenue, max(2, 3 - math.floor(math.log10(placement.saving))))
            sentences.append(
                f"Revenue at nodal prices: {money(placement, revenue)}, in "
                f"{amount(placement.cycles)} cycles{per_day(placement)}."
            )
        return sentences + self._optimality()

    def _fixed_cost(self) -> list[str]:
        """Return a sentence on the cost at zero output, if that changes the saving's share."""
        placement, fixed = self.placement, self.placement.fixed_cost
        if not _NOTABLE_SHARE * placement.baseline_cost < fixed < placement.baseline_cost:
            return []
        share = placement.saving / (placement.baseline_cost - fixed)
        return [
            f"Of that cost, {money(placement, fixed)} is what generators cost even at zero output. "
            f"Without it, the saving is {share:.3%}."
        ]

    def _chosen_buses(self) -> str:
        placement, count = self.placement, len(self.placement.candidates)
        is_single = len(placement.buses) == 1
        is_best = placement.proved or self._is_best_split
        everyone = f"{count:,} {self._noun_for_candidates}"
        if is_single and count > 1 and len(placement.ties) == count:
            return (
                f"All {everyone} tie, so the place does not matter. This is for bus "
                f"{placement.bus}."
            )
        title = f"{'Best' if is_best else 'Chosen'} {'bus' if is_single else 'buses'}"
        sentence = f"{title}: {', '.join(map(str, placement.buses))}"
        if is_single and count > 1 and len(placement.ties) + len(placement.may_tie) == count:
            return f"{sentence}, but all {everyone} may tie."
        return sentence

    @property
    def _is_best_split(self) -> bool:
        """Whether a total power has been split to the accuracy that is promised."""
        placement = self.placement
        if placement.battery.total_power is None or placement.gap is None:
            return False
        return placement.gap <= 2 * SPLIT_ACCURACY * (placement.saving + placement.capital_cost)

    @property
    def _noun_for_candidates(self) -> str:
        all_buses = len(self.placement.candidates) == self.placement.problems[0].grid.n_buses
        return "buses" if all_buses else "candidates"

    def _investment(self) -> list[str]:
        """Return sentences on the chosen size and its payback, or on why no size pays."""
        placement, battery = self.placement, self.placement.battery
        if self.nothing_pays and (factor := placement.break_even_factor) is not None:
            if factor == math.inf:
                return ["Even a free one would save nothing."]
            return [f"For one to pay, its capital cost must fall by a factor of {factor:.3g}."]
        if self.nothing_pays or not battery.chooses_size:
            return []
        sentences = []
        for bus, (power, energy) in zip(placement.buses, placement.sizes.tolist(), strict=True):
            title = f"Size at bus {bus}" if len(placement.buses) > 1 else "Size"
            remark = f"or {energy / power:.3g} hours" if power else "as no battery pays there"
            sentences.append(f"{title}: {amount(power)} MW and {amount(energy)} MWh, {remark}.")
        is_at_total = np.isclose(placement.power, battery.total_power or np.inf)
        if is_at_total or np.isclose(placement.sizes, [battery.power, battery.energy]).any():
            sentences.append("That is at its cap, so a larger battery may save more.")
        sentences.append(
            f"It saves {money(placement, placement.saving + placement.capital_cost)} before "
            f"capital of {money(placement, placement.capital_cost)}, and pays back in "
            f"{placement.payback_years:.3g} years without interest."
        )
        return sentences

    def _optimality(self) -> list[str]:
        """Return a sentence on how the choice compares with the optimum, unless that is obvious."""
        placement = self.placement
        if placement.gap == np.inf:
            return ["Not proved optimal: the time ran out before every bus had a bound."]
        if placement.gap:
            gap = money(placement, placement.gap)
            if self._is_best_split:
                return [f"No other split saves over {gap} more."]
            sentences = [f"Not proved optimal: the best placement saves at most {gap} more."]
            if placement.battery.has_free_sizes and placement.status == "ok":
                sentences.append(f"On a small problem, {spell('method', 'milp')} closes that gap.")
            return sentences
        if placement.battery.is_fleet:
            noun = "set of buses" if placement.battery.total_power is None else "split"
            is_stated = placement.proved and not self.nothing_pays
            return [f"This {noun} is proved optimal."] if is_stated else []
        if placement.proved:
            return []
        if placement.bus in placement.ties:
            return ["It is the best bus."]
        shortfall = placement.cost - min(placement.costs.values())
        return [f"The best bus saves {money(placement, shortfall)} more."]

    def remarks(self) -> list[str]:
        """Return sentences on why buses tie, or on why the answer was never in doubt."""
        placement, problem = self.placement, self.placement.problems[0]
        grid, n_candidates, remarks = problem.grid, len(placement.candidates), []
        if self.nothing_pays:
            return []
        if placement.saving <= 1e-9 * abs(placement.baseline_cost) and placement.proved:
            if 0 in (placement.battery.cycles_per_day, placement.battery.total_power):
                return []
            return [
                "A battery saves nothing here: prices never differ by enough, or the grid cannot "
                "supply or take its power."
            ]
        if redundant := placement.redundant_buses:
            which = "battery at bus" if len(redundant) == 1 else "batteries at the buses"
            remarks.append(
                f"The saving is the same without the {which} {listing(redundant)}, so that part "
                "of the placement and of the schedule is arbitrary."
            )
        if np.isinf(grid.flow_bounds).all() and not problem.feeder:
            remarks.append(
                "No line has a limit, so all connected buses tie. Give the lines one with "
                f"{spell('limit', 'MW')}."
            )
        elif len(placement.ties) > 1 and len(placement.buses) == 1:
            remarks.append(self._why_buses_tie())
        all_may_tie = len(placement.ties) + len(placement.may_tie) == n_candidates > 1
        if placement.origin.could_be_ac and all_may_tie:
            option = spell("flow", "ac")
            remarks.append(f"Losses and voltages would tell these buses apart. Use {option}.")
        sources = np.flatnonzero(problem.max_generation.any(axis=1))
        if problem.has_uniform_nodal_price and len(sources) == 1:
            remarks.append(
                f"All generation is at bus {grid.buses[sources[0]]} at a uniform price, so that "
                f"bus always wins or ties. To let other buses generate, use "
                f"{spell('max_generation')}."
            )
        if len(placement.buses) > 1:
            return remarks  # the rest is about the ranking for one battery
        if len(placement.costs) < n_candidates and placement.status == "time_limit":
            n_evaluated = len(placement.costs)
            remarks.append(
                f"By the time limit, {n_evaluated:,} of {n_candidates:,} buses were evaluated."
            )
        elif len(placement.costs) < n_candidates:
            undecided = len(placement.may_tie)
            ties = f"but {undecided:,} of them may tie too" if undecided else "or tie"
            remarks.append(
                f"Only {len(placement.costs):,} of {n_candidates:,} buses were evaluated. None of "
                f"the others can save more, {ties}."
            )
        return remarks

    def _why_buses_tie(self) -> str:
        placement = self.placement
        if len(placement.ties) == len(placement.candidates):
            subject, reason = f"All {self._noun_for_candidates}", "no line holds the battery back"
        else:
            subject = f"The buses {listing(placement.ties)}"
            reason = "no line between them holds the battery back, or their lines allow the same"
        if placement.problems[0].feeder:
            reason = "their losses and voltages are alike"
        return f"{subject} tie, because {reason}. The first of them is given."

    def risk(self) -> list[str]:
        """Return sentences on how the saving varies between scenarios, if there are several."""
        placement, risk = self.placement, self.placement.risk
        if risk is None:
            return []
        sentences = [
            f"The mean saving's 95% interval is {money(placement, risk.saving_low)} to "
            f"{money(placement, risk.saving_high)}, if days are independent. The worst 5% of days "
            f"save {money(placement, risk.saving_worst)} on average."
        ]
        if risk.regret is not None:
            sentences.append(
                f"This bus is best on {risk.best_share:.0%} of the days. Choosing anew each day "
                f"would save {money(placement, risk.regret)} more a day."
            )
        return sentences

    def size(self) -> list[str]:
        """Return a sentence on each battery's energy and power, unless it is idle and redundant."""
        used = self.schedule.group_by("bus", maintain_order=True).agg(
            pl.col("charge").max().clip(lower_bound=0).alias("in"),
            (-pl.col("charge").min()).clip(lower_bound=0).alias("out"),
            pl.col("state_of_charge").max(),
        )
        return [
            f"At bus {bus}, the schedule uses {amount(energy)} MWh. It charges at up to "
            f"{amount(charge)} MW and discharges at up to {amount(discharge)} MW."
            for bus, charge, discharge, energy in used.iter_rows()
            if round(energy, 9) or bus not in map(str, self.placement.redundant_buses)
        ]

    def reasons(self) -> dict[str, list[str]]:
        """Return the further sentences, under the question that they answer."""
        if self.nothing_pays:
            return {}
        answers = {
            "Does the place matter?": list(self.planning.place_matters()),
            "Why here?": list(self.planning.why()),
            "What limits it?": self.limits(),
            "What happens to the existing storage?": list(fleet.existing_storage(self.placement)),
        }
        return {question: sentences for question, sentences in answers.items() if sentences}

    def limits(self) -> list[str]:
        """Return sentences on the limits that bind and when, starting with the congested lines."""
        placement, limits, grid = (
            self.placement,
            self.binding_limits,
            self.placement.problems[0].grid,
        )
        times = [time for scenario_times in self.times for time in scenario_times]
        counts = limits.lines.sum(axis=1)
        congested = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        unit = "MVA" if placement.problems[0].feeder else "MW"
        sentences = [
            f"Line {line_name(grid, line)} is congested at {amount(grid.capacity[line])} {unit} "
            f"{_when(limits.lines[line], times)}."
            for line in congested[:_SHOWN_LINES]
        ]
        if len(congested) > _SHOWN_LINES:
            others = counted(len(congested) - _SHOWN_LINES, "other line")
            sentences.append(f"{others} can be congested too.")
        causes = {
            "A battery runs at full power": limits.power,
            "It takes all spare generation": limits.generation,
            "It serves all the demand that generators can give up": limits.demand,
            "A voltage is at its limit": feeder.voltage_at_limit(placement),
        }
        sentences += [
            f"{cause} {_when(flags, times)}." for cause, flags in causes.items() if flags.any()
        ]
        by_battery = self.schedule.group_by("bus", maintain_order=True)
        highest = by_battery.agg(pl.col("state_of_charge").max())["state_of_charge"].to_numpy()
        energy = placement.sizes[:, 1]  # the columns are MW and MWh
        if (np.isclose(highest, energy, rtol=1e-6) & (energy > 0)).any():
            sentences.append("A battery fills up completely.")
        return sentences

    def as_html(self) -> str:
        """Return the headline and the best buses, as a notebook shows them."""
        placement, table = self.placement, ""
        first, *rest = (escape(line) for line in self.headline() + self.remarks())
        if not self.nothing_pays:
            best = self.ranking.head(_NOTEBOOK_ROWS).select("rank", "bus", "saving").iter_rows()
            rows = ((str(rank), bus, money_digits(placement, saving)) for rank, bus, saving in best)
            table = html_table(rows, ("rank", "bus", f"saving ({money_unit(placement)})"))
        return without_mathematics(f"<p><b>{first}</b><br>{'<br>'.join(rest)}</p>{table}")


def _when(flags: Bools, times: Sequence[str]) -> str:
    """Return the flagged periods in words, such as 'in 4 periods (03:00 to 05:00, 14:00)'."""
    periods = np.flatnonzero(flags)
    runs = np.split(periods, np.flatnonzero(np.diff(periods) != 1) + 1)
    if len(runs) > _MAX_SPANS:
        detail = f"{percent(flags.mean())} of all"
    else:
        spans = (times[r[0]] if len(r) == 1 else f"{times[r[0]]} to {times[r[-1]]}" for r in runs)
        detail = listing(spans, 3)
    return f"in {counted(len(periods), 'period')} ({detail})"
