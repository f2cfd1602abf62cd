"""Every bus's saving on a network model that has residual supply curves: the DC or the AC model.

A residual supply curve is the nodal price at a bus as a function of a battery's power there, in one
period. To evaluate a bus is to find its exact saving: the model computes the bus's curves and the
best schedule on them, in time linear in the number of periods. If only the best bus is wanted and
the model has upper bounds, buses are evaluated in order of their bounds.
"""

from typing import Protocol

import numpy as np

from sweep.model.battery import StorageDevice
from sweep.model.problem import Problem
from sweep.support.arrays import Bools, Floats, Ints
from sweep.support.spread import Spread


class CurveModel(Protocol):
    """What `CurveEvaluator` needs of a network model."""

    problem: Problem
    spread: Spread
    #: (n,): each bus's group. The buses of a group share their curves, and so their saving.
    group_of: Ints

    def baseline_cost(self, device: StorageDevice) -> float:
        """Return the cost without a battery."""

    def saving_bounds(self, device: StorageDevice) -> Floats | None:
        """Return an upper bound on each bus's saving, or None if all buses should be evaluated."""

    def monthly_savings(self, device: StorageDevice, groups: Ints) -> Floats:
        """Return the (len(groups), months) savings at these groups, given in ascending order."""

    def tie_tolerance(self, baseline: float, saving: float) -> float:
        """Return how close another saving must be to `saving` to tie with it."""


class CurveEvaluator:
    """An `Evaluator` for the `wanted` buses. With `every_bus`, it evaluates them all at once."""

    def __init__(
        self, model: CurveModel, device: StorageDevice, wanted: Ints, every_bus: bool
    ) -> None:
        self._model, self._device, n_buses = model, device, len(model.group_of)
        self._by_month = np.zeros((n_buses, len(model.problem.months()[0])))
        is_timed = model.spread.has_deadline
        #: How many buses with high bounds the next `refine` evaluates besides those asked for.
        self._extra_buses = 1 if is_timed else 8
        bounds = None if every_bus or not len(wanted) else model.saving_bounds(device)
        self.savings: Floats = np.full(n_buses, np.inf) if bounds is None else bounds
        self.exact: Bools = np.zeros(n_buses, bool)
        if bounds is None and len(wanted) and not is_timed:
            self._evaluate(wanted)
        self.baseline = model.baseline_cost(device)

    def refine(self, bus_indices: Ints) -> None:
        """Evaluate these buses, and also some of those with the highest bounds.

        Each call dispatches all periods again, so the number of extra buses grows with each call.
        """
        likeliest = np.argsort(np.where(self.exact, np.inf, -self.savings), kind="stable")
        can_win = self.savings[likeliest] >= self.savings[self.exact].max(initial=-np.inf)
        bus_indices = np.append(bus_indices, likeliest[can_win][: self._extra_buses])
        self._extra_buses *= 4
        self._evaluate(bus_indices[~self.exact[bus_indices]])

    def _evaluate(self, bus_indices: Ints) -> None:
        group_of = self._model.group_of
        groups = np.unique(group_of[bus_indices])
        by_month = self._model.monthly_savings(self._device, groups)
        evaluated = np.isin(group_of, groups) & ~self.exact
        self._by_month[evaluated] = by_month[np.searchsorted(groups, group_of[evaluated])]
        self.savings[evaluated] = np.maximum(self._by_month[evaluated].sum(axis=1), 0)
        self.exact |= evaluated

    def tolerance(self, saving: float) -> float:
        """Return how close another saving must be to this one to tie with it."""
        return self._model.tie_tolerance(self.baseline, saving)

    def by_month(self, bus_indices: Ints) -> Floats:
        """Return the (len(bus_indices), months) savings of buses that have been evaluated."""
        return self._by_month[bus_indices]
