"""The statistics that rows, stopping rules and summaries share."""

import math
from typing import Any, NamedTuple

import numpy as np

from sweep.support.arrays import Floats

WORST_SHARE = 0.05


def half_width(error: Any, count: Any) -> Any:
    """Half of Student's 95% interval, for a standard error from `count` values. NaN below two."""
    from scipy.special import stdtrit

    return stdtrit(np.asarray(count, float) - 1, 0.975) * error


class Risk(NamedTuple):
    """How one placement does over equally likely scenarios."""

    #: The 95% interval of the mean saving.
    saving_low: Any
    saving_high: Any
    #: The mean saving in the worst 5% of the scenarios.
    saving_worst: Any
    #: The mean loss against choosing the best bus anew for each scenario.
    regret: Any
    #: The share of scenarios in which no bus does better.
    best_share: Any


def wins(saved: Floats, best: Floats, tie: Any) -> Floats:
    """Along the last axis, the share of scenarios in which `saved` ties with `best`."""
    return np.asarray(np.where(np.isnan(best), np.nan, saved >= best * (1 - tie)).mean(axis=-1))


def risk(saved: Floats, best: Floats, tie: Any) -> Risk:
    """Along the last axis. `best` is each scenario's own best saving, and `tie` a share of it."""
    count = saved.shape[-1]
    mean, error = (
        saved.mean(axis=-1),
        half_width(saved.std(axis=-1, ddof=1) / math.sqrt(count), count),
    )
    # The last scenario of the tail counts in part, as in a conditional value at risk.
    weights = np.clip(WORST_SHARE * count - np.arange(count), 0, 1)
    worst = (np.sort(saved, axis=-1) * weights).sum(axis=-1) / weights.sum()
    regret = np.where(saved >= best * (1 - tie), 0.0, best - saved).mean(axis=-1)
    return Risk(mean - error, mean + error, worst, regret, wins(saved, best, tie))
