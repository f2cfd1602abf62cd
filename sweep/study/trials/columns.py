"""What some trials came to, as arrays, and the columns of their rows that follow from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.store.schema import Status
from sweep.support.arrays import Floats, Ints
from sweep.support.statistics import risk

STATUSES = list(Status)
OK = STATUSES.index(Status.OK)


@dataclass
class Truth:
    """The exact answer, for B trials of S scenarios. NaN or −1 stands for what is not known."""

    baseline: Floats  # (B, S)
    savings: Floats  # (B, S, n): of one battery
    best: Ints  # (B,)
    best_saving: Floats  # (B,)
    tolerance: Floats  # (B,)
    #: Theorem 8's bound on the saving.
    bound: Floats  # (B,)


class Picks:
    """One method's answers."""

    def __init__(self, trials: int, scenarios: int, batteries: int) -> None:
        self.status = np.full(trials, OK)
        self.message: dict[int, str] = {}
        self.rows = np.full((trials, batteries), -1)
        #: The true saving with these buses.
        self.saved = np.full((trials, scenarios), np.nan)
        self.claimed_cost, self.gap = np.full((2, trials), np.nan)
        self.seconds, self.build_seconds = np.zeros((2, trials))

    def fail(self, trial: int, status: Status, message: str) -> None:
        self.status[trial], self.message[trial] = STATUSES.index(status), message


def over_scenarios(values: Floats) -> Floats:
    return values[:, 0] if values.shape[1] == 1 else values.mean(axis=1)


def _share(part: Floats, whole: Floats) -> Floats:
    """Null where the denominator is not positive."""
    return part / np.where(whole > 0, whole, np.nan)


def _lost(truth: Truth, saving: Floats) -> Floats:
    """Exactly 0 for a tie."""
    lost = truth.best_saving - saving
    return np.where(np.abs(lost) <= truth.tolerance, 0.0, lost)


def trial_columns(truth: Truth, every_bus: bool) -> dict[str, Any]:
    """The columns that all methods share. Savings are subtracted, not costs, which keeps digits."""
    baseline = over_scenarios(truth.baseline)
    best_cost = baseline - truth.best_saving
    columns = {
        "best_bus": truth.best,
        "baseline_cost": baseline,
        "best_cost": best_cost,
        "delta": _share(truth.best_saving, baseline),
        "delta_bound": _share(truth.bound, baseline),
    }
    if every_bus:
        savings = over_scenarios(truth.savings)
        for name, saving in (("delta_m", savings.mean(axis=1)), ("delta_w", savings.min(axis=1))):
            columns[name] = _share(_lost(truth, saving), best_cost)
    return columns


def method_columns(truth: Truth, picks: Picks, shared: dict[str, Any]) -> dict[str, Any]:
    saved = over_scenarios(picks.saved)
    columns = {
        "status": picks.status,
        "buses": picks.rows,
        "cost": shared["baseline_cost"] - saved,
        "delta_a": _share(_lost(truth, saved), shared["best_cost"]),
        **{
            name: getattr(picks, name)
            for name in ("claimed_cost", "gap", "seconds", "build_seconds")
        },
    }
    if picks.saved.shape[1] > 1:
        best = (
            np.fmax.reduce(truth.savings, axis=2)
            if picks.rows.shape[1] == 1
            else picks.saved * np.nan
        )
        columns |= risk(picks.saved, best, tie_share(truth)[:, None])._asdict()
        columns["best_share"] = np.where(np.isnan(saved), np.nan, columns["best_share"])
    return shared | columns


def tie_share(truth: Truth) -> Floats:
    return np.nan_to_num(_share(truth.tolerance, truth.best_saving))
