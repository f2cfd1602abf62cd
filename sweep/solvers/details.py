"""What a Placement works out only when it is asked: schedules, the dispatch, what limits them."""

from dataclasses import dataclass, field, replace

import numpy as np

from sweep.model.dispatch import Dispatch
from sweep.model.placement import Limits
from sweep.solvers.exchange.flows import blocking_lines, max_flows
from sweep.solvers.methods.catalogue import Method
from sweep.solvers.room import GIVE, TAKE
from sweep.solvers.route import Route
from sweep.solvers.savings.costing import Costing, settle
from sweep.solvers.savings.one_price import IntervalCosting
from sweep.solvers.task import Task
from sweep.support.arrays import Floats

_NEAR = 1 - 1e-7


@dataclass(frozen=True)
class Details:
    task: Task
    sites: tuple[int, ...]
    method: Method
    _dispatches: dict[int, Dispatch] = field(default_factory=dict)

    def _settled(self, scenario: int) -> Costing:
        """The costing that knows the chosen sites' schedule."""
        if self.task.route(scenario) is Route.SEVERAL:
            return self.task.joint[scenario]
        settle(costing := self.task.costing(scenario), np.array(self.sites))
        return costing

    def dispatch(self, scenario: int) -> Dispatch:
        if scenario not in self._dispatches:
            self._dispatches.clear()
            dispatcher = self.task.dispatchers(scenario).grid
            self._dispatches[scenario] = dispatcher.explain(self.task.battery, self.sites)
        return self._dispatches[scenario]

    def discharge(self, scenario: int) -> Floats:
        return self._settled(scenario).discharge(np.array(self.sites))

    def saving_with(self, count: int) -> float:
        task = replace(self.task, battery=replace(self.task.battery, count=count), search="best")
        return float(task.savings_at(self.method(task).sites).mean())

    def max_flows(self, scenario: int) -> tuple[Floats, Floats]:
        return max_flows(self.task.problems[scenario], self.sites[0])

    def limits(self, scenario: int) -> Limits:
        problem, discharge = self.task.problems[scenario], self.discharge(scenario)
        at_power = np.abs(discharge).max(axis=0) >= _NEAR * self.task.battery.power
        if not isinstance(costing := self._settled(scenario), IntervalCosting):
            lines = np.zeros((len(problem.grid.ends), problem.periods), bool)
            if np.isfinite(problem.grid.flow_bounds).any():
                dispatch = self.dispatch(scenario)
                priced = dispatch.line_price > 1e-7 * np.abs(dispatch.nodal_price).max()
                lines = priced & dispatch.congested
            return Limits(lines, at_power, *np.zeros((2, problem.periods), bool))
        room, u = costing.intervals.room[self.sites[0]], discharge[0]
        direction = np.sign(u) * (np.abs(u) >= _NEAR * np.where(u > 0, room[TAKE], room[GIVE]))
        lines = blocking_lines(problem, self.sites[0], direction)
        free = ~lines.any(axis=0)
        return Limits(lines, at_power, free & (direction < 0), free & (direction > 0))
