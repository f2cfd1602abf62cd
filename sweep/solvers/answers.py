"""What solving yields: the exact `Costs` at all buses, and a method's `Choice` among them.

A method is a way to choose the batteries' buses, and a trial is one placement problem with its
scenarios. `Costs` and `Choice` describe either one trial or a stack, which is many trials of one
size in shared arrays. In a stack, every field has a leading axis with an entry per trial, and NaN
or −1 stands for what is not known.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sweep.solvers.savings.evaluator import TIE
from sweep.support.arrays import Floats, Ints

#: The split of a total power stops at this gap, as a share of the saving before capital costs.
SPLIT_ACCURACY = 1e-4

#: A plain value for one trial, or an array with an entry per trial for a stack.
PerTrial = Any


def first_best(savings: Floats, tolerance: PerTrial) -> Ints:
    """Return the first index along the last axis that ties for the highest saving."""
    floor = np.fmax.reduce(savings, axis=-1) - tolerance
    return np.asarray(np.argmax(savings >= floor[..., None], axis=-1))


def over_scenarios(values: Floats, axis: int = -1) -> Floats:
    """Return the mean over the scenarios' axis. For one scenario that is a view, not a copy."""
    return values.squeeze(axis) if values.shape[axis] == 1 else values.mean(axis=axis)


@dataclass(frozen=True)
class Costs:
    """The exact result of one battery at each of n buses in turn, in each of S scenarios."""

    #: (…, S): the cost without a battery.
    baseline: Floats
    #: (…, S, n): the saving, or NaN at a bus that was not evaluated.
    savings: Floats
    #: How close a mean saving must be to the best one to tie with it.
    tolerance: PerTrial

    @classmethod
    def in_closed_form(cls, baseline: Floats, savings: Floats) -> "Costs":
        """Return these costs with a tie tolerance that allows only for rounding error."""
        return cls(baseline, savings, TIE * np.fmax.reduce(over_scenarios(savings, -2), axis=-1))

    @property
    def mean_savings(self) -> Floats:
        """The (…, n) mean saving over the scenarios."""
        return over_scenarios(self.savings, -2)

    @property
    def best(self) -> PerTrial:
        """The index of the best bus, or of the first of those that tie."""
        return first_best(self.mean_savings, self.tolerance)[()]


class SearchResult(NamedTuple):
    """How far the search over the buses for one battery has come, in one trial."""

    costs: Costs
    #: The most by which any bus could beat the best of `costs`. It may be infinite.
    gap: float = 0.0
    timed_out: bool = False


@dataclass(frozen=True)
class Choice:
    """A method's answer: the buses that it chooses, and what it claims about them."""

    #: One index into `grid.buses` for each battery.
    bus_indices: PerTrial
    #: The cost that the method itself computed, if any.
    claimed_cost: PerTrial = None
    #: How far the claimed cost may lie above the optimum, in money. None if nothing is proved.
    gap: PerTrial = None
    timed_out: bool = False
    #: The time to solve and the time to build the model, from a method that tells them apart.
    seconds: PerTrial = None
    build_seconds: PerTrial = 0.0
    #: The true costs at all buses, from a method that computes them independently.
    costs: Costs | None = None

    @classmethod
    def blank(cls, trials: int, batteries: int) -> "Choice":
        """Return the choices of a stack of trials, to be filled in by `put`."""
        claimed_cost, gap = np.full((2, trials), np.nan)
        seconds, build_seconds = np.zeros((2, trials))
        bus_indices = np.full((trials, batteries), -1)
        return cls(bus_indices, claimed_cost, gap, seconds=seconds, build_seconds=build_seconds)

    def put(self, trials: Any, choice: "Choice") -> None:
        """Enter `choice` for some trials of a stack, given as an index, a slice or a mask."""
        if isinstance(choice.bus_indices, tuple):  # a total power may go to fewer buses
            padding = (-1,) * (self.bus_indices.shape[1] - len(choice.bus_indices))
            choice = replace(choice, bus_indices=choice.bus_indices + padding)
        for name, values in vars(self).items():
            if isinstance(values, np.ndarray):
                values[trials] = getattr(choice, name)
