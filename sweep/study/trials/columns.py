"""Hold the results of a stack of trials in arrays, and derive the columns of their stored rows.

A stack is B trials in shared arrays, each with S scenarios. With J0 the cost without a battery, J*
the cost with the best placement, and J(b) the cost with the battery at bus b, the main columns are:

    delta    δ   = (J0 − J*) / J0             the best placement's relative saving
    delta_a  δ_a = (cost − J*) / J*           the loss from the method's choice
    delta_m  δ_m = (mean J(b) − J*) / J*      the loss at the average bus
    delta_w  δ_w = (max J(b) − J*) / J*       the loss at the worst bus
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.solvers.answers import Choice, Costs, over_scenarios
from sweep.store.schema import Status
from sweep.support.arrays import Bools, Floats, Ints
from sweep.support.statistics import risk

STATUSES = list(Status)
OK = STATUSES.index(Status.OK)


@dataclass(frozen=True)
class Optimum:
    """The exact answers to a stack of B trials, by which every method is judged."""

    costs: Costs
    #: (B,): the index of the best bus, or −1 if the trial has no answer.
    best: Ints
    #: (B,): the mean saving of the best placement of all the batteries.
    best_saving: Floats
    #: (B,): the upper bound on that saving from the paper's Theorem 8.
    bound: Floats

    def put(self, trial: int, costs: Costs, best: int, savings: Floats) -> None:
        """Enter one trial's answer. `savings` are those of the best placement, by scenario."""
        for name, values in vars(self.costs).items():
            values[trial] = getattr(costs, name)
        self.best[trial], self.best_saving[trial] = best, over_scenarios(savings)

    def clear(self, trial: int) -> None:
        """Mark a trial as having no answer."""
        self.best[trial] = -1
        for values in (self.costs.baseline, self.costs.savings, self.best_saving, self.bound):
            values[trial] = np.nan

    def shortfall(self, saving: Floats) -> Floats:
        """Return how far these (B,) savings fall short of the best. A tie gives exactly 0."""
        shortfall = self.best_saving - saving
        return np.where(np.abs(shortfall) <= self.costs.tolerance, 0.0, shortfall)

    @property
    def tie_share(self) -> Floats:
        """The (B,) tolerance for ties, as a share of the best saving."""
        return np.nan_to_num(_share(self.costs.tolerance, self.best_saving))


class Outcome:
    """How one method did on a stack of trials."""

    def __init__(self, trials: int, scenarios: int, batteries: int) -> None:
        self.choice = Choice.blank(trials, batteries)
        #: (B, S): the true saving at the chosen buses.
        self.savings = np.full((trials, scenarios), np.nan)
        #: (B,): indices into STATUSES.
        self.status = np.full(trials, OK)
        self.message: dict[int, str] = {}
        #: By name, the columns that only some studies have, such as metrics. They are stored in a
        #: side table, apart from the standard columns.
        self.extras: dict[str, Floats] = {}

    def put_extras(self, trial: int, extras: dict[str, float]) -> None:
        """Enter one trial's numbers for the side table."""
        for name, value in extras.items():
            self.extras.setdefault(name, np.full(len(self.status), np.nan))[trial] = value

    def mark(self, trial: int, status: Status, message: str) -> None:
        """Give a trial a status, with the reason for it or a remark."""
        self.status[trial], self.message[trial] = STATUSES.index(status), message

    def clear(self, trial: int) -> None:
        """Remove a trial's choice and savings."""
        self.choice.put(trial, Choice(-1, seconds=0.0))
        self.savings[trial] = np.nan


def _share(part: Floats, whole: Floats) -> Floats:
    """Return part ÷ whole, or NaN where the whole is not positive."""
    return part / np.where(whole > 0, whole, np.nan)


def trial_columns(optimum: Optimum, every_bus: bool, allowed: Bools | None) -> dict[str, Any]:
    """Return the columns that all methods share.

    `every_bus` says whether every bus's saving is known, which δ_m and δ_w require. `allowed` is a
    mask of the candidate buses, or None for all buses.

    Differences are taken between savings, which keeps more digits than between costs.
    """
    baseline = over_scenarios(optimum.costs.baseline)
    best_cost = baseline - optimum.best_saving
    columns = {
        "best_bus": optimum.best,
        "baseline_cost": baseline,
        "best_cost": best_cost,
        "delta": _share(optimum.best_saving, baseline),
        "delta_bound": _share(optimum.bound, baseline),
    }
    if every_bus:
        savings = optimum.costs.mean_savings[:, slice(None) if allowed is None else allowed]
        columns["delta_m"] = _share(optimum.shortfall(savings.mean(axis=1)), best_cost)
        columns["delta_w"] = _share(optimum.shortfall(savings.min(axis=1)), best_cost)
    return columns


def method_columns(optimum: Optimum, outcome: Outcome, shared: dict[str, Any]) -> dict[str, Any]:
    """Return all columns of one method's rows, given the `shared` ones of `trial_columns`."""
    choice, saving = outcome.choice, over_scenarios(outcome.savings)
    columns = {
        "status": outcome.status,
        "buses": choice.bus_indices,
        "cost": shared["baseline_cost"] - saving,
        "delta_a": _share(optimum.shortfall(saving), shared["best_cost"]),
        "claimed_cost": choice.claimed_cost,
        "gap": choice.gap,
        "seconds": choice.seconds,
        "build_seconds": choice.build_seconds,
    }
    if outcome.savings.shape[1] > 1:
        # The best saving of each scenario by itself is known for one battery only.
        best_by_scenario = np.full(outcome.savings.shape, np.nan)
        if choice.bus_indices.shape[1] == 1:
            best_by_scenario = np.fmax.reduce(optimum.costs.savings, axis=2)
        columns |= risk(outcome.savings, best_by_scenario, optimum.tie_share[:, None])._asdict()
        columns["best_share"] = np.where(np.isnan(saving), np.nan, columns["best_share"])
    return shared | columns | outcome.extras
