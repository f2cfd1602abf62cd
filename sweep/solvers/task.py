"""One placement to solve: what a method is given, and the exact costs by which it is judged.

A method is a function that chooses the batteries' buses. For each scenario, the task builds a
network model, which solves that scenario's grid, and an evaluator, which keeps an upper bound on
each bus's saving and refines it on request. To evaluate a bus is to refine its bound until it is
the exact saving.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from sweep.model.battery import Battery
from sweep.model.grid import Grid, candidate_mask
from sweep.model.problem import Problem
from sweep.model.stack import Stack
from sweep.solvers.answers import Costs, SearchResult
from sweep.solvers.route import Route, network_model, require_supported, route_of
from sweep.solvers.savings import cactus
from sweep.solvers.savings.evaluator import (
    Evaluator,
    MeanBounds,
    evaluate,
    find_best,
    in_growing_chunks,
    restrict,
)
from sweep.support.arrays import Bools, Floats, Ints
from sweep.support.errors import InfeasibleError, InputError, unknown
from sweep.support.spread import Spread

if TYPE_CHECKING:
    from sweep.solvers.curves.network import DcNetwork
    from sweep.solvers.fleet.sites import SiteSearch
    from sweep.solvers.network.base import BatteryOperation, NetworkModel
    from sweep.solvers.sizes import SizeSearch

SEARCHES = ("all", "best")


@dataclass(frozen=True)
class Task:
    """The placement of `battery`, once for all of `problems`, which are equally likely scenarios.

    Everything that a task computes is kept, so several methods can share it.
    """

    problems: Sequence[Problem]
    battery: Battery = field(default_factory=Battery)
    #: "all" evaluates every candidate, and "best" only enough of them to prove which is optimal.
    search: str = "all"
    #: Runs independent pieces of work, in this process or on workers.
    spread: Spread = field(default_factory=Spread)
    #: The labels of the buses at which a battery may stand. None allows all.
    candidates: Iterable[Hashable] | None = None
    #: Returns the random number generator that a user's method may ask for.
    new_rng: Callable[[], np.random.Generator] = partial(np.random.default_rng, 0)
    # These do not depend on the number of batteries, so `with_count` shares them.
    _models: dict[int, "NetworkModel"] = field(default_factory=dict, repr=False)
    _networks: dict[Grid, "DcNetwork"] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        battery = self.battery
        if not self.problems or not all(isinstance(p, Problem) for p in self.problems):
            raise InputError("Give a sweep.Problem, or a list of them as scenarios.")
        if any(problem.grid.buses != self.grid.buses for problem in self.problems):
            raise InputError("All scenarios must have the same buses, in the same order.")
        if len({problem.feeder is None for problem in self.problems}) > 1:
            raise InputError("All scenarios must have the same model of flows, AC or DC.")
        if len({tuple(unit.bus for unit in p.storage) for p in self.problems}) > 1:
            raise InputError("All scenarios must have their existing storage at the same buses.")
        if not isinstance(battery, Battery):
            raise InputError("battery must be a sweep.Battery.")
        battery.require_buses(self.grid.n_buses)
        battery.require_buses(int(self.allowed.sum()), "candidates")
        if self.search not in SEARCHES:
            raise unknown("search", self.search, SEARCHES)
        require_supported(battery, ac=self.problems[0].feeder is not None)
        device = battery.device
        can_waste_any_amount = device.efficiency < 1 and device.power == device.energy == np.inf
        if (
            battery.count > 1
            and can_waste_any_amount
            and any(problem.fleet.linear.min() < 0 for problem in self.problems)
        ):
            raise InputError(
                "At a negative price, lossy batteries of unlimited size would earn without end "
                "by passing energy to and fro. Give them a power or an energy."
            )

    @property
    def grid(self) -> Grid:
        """The grid of the first scenario. All scenarios have its buses."""
        return self.problems[0].grid

    @property
    def scenarios(self) -> range:
        """The scenarios' numbers."""
        return range(len(self.problems))

    @cached_property
    def allowed(self) -> Bools:
        """Whether each bus is a candidate."""
        return candidate_mask(self.grid.buses, self.candidates, self.grid.excluded)

    def model(self, scenario: int) -> "NetworkModel":
        """Return the scenario's network model, which is built on first use."""
        if scenario not in self._models:
            problem = self.problems[scenario]
            with self._naming_scenario(scenario):
                self._models[scenario] = network_model(
                    problem, self.battery.device, self.spread, self._networks
                )
        return self._models[scenario]

    @cached_property
    def _evaluators(self) -> dict[int, Evaluator]:
        return {}

    def evaluator(self, scenario: int) -> Evaluator:
        """Return the evaluator of one battery in this scenario, restricted to the candidates."""
        if scenario not in self._evaluators:
            wanted = np.flatnonzero(self.allowed)
            if self.battery.chooses_size:
                # The search for a size computes its own savings, so no bus is evaluated here. That
                # search needs only the evaluator's baseline cost and its tolerance for ties.
                wanted = wanted[:0]
            model, every_bus = (
                self.model(scenario),
                self.search == "all" and not self.spread.has_deadline,
            )
            with self._naming_scenario(scenario):
                evaluator = model.evaluator(self.battery.device, wanted, every_bus)
            restrict(evaluator, self.allowed)
            self._evaluators[scenario] = evaluator
        return self._evaluators[scenario]

    @contextmanager
    def _naming_scenario(self, scenario: int) -> Iterator[None]:
        """Add the scenario's number to an InfeasibleError, if there are several scenarios."""
        try:
            yield
        except InfeasibleError as error:
            error.scenario = scenario
            if len(self.problems) > 1:
                error.args = (f"Scenario {scenario}: {error}",)
            raise

    @cached_property
    def fleet(self) -> "SiteSearch":
        """The search by cutting planes: for several batteries, and for sizes without curves."""
        from sweep.solvers.fleet.cuts import Cuts
        from sweep.solvers.fleet.sites import SiteSearch

        dispatchers = []
        for scenario in self.scenarios:
            with self._naming_scenario(scenario):
                dispatchers.append(self.model(scenario).whole_lp.dispatcher)
        return SiteSearch(Cuts(dispatchers, self.battery, self.spread), self.allowed)

    def with_count(self, count: int) -> "Task":
        """Return this task with fewer batteries. It starts from all that this one has found."""
        task = replace(self, battery=replace(self.battery, count=count))
        for name in ("_evaluators", "search_result", "size_search", "fleet"):
            if name in vars(self):
                vars(task)[name] = vars(self)[name]
        return task

    @cached_property
    def size_search(self) -> "SizeSearch":
        """The search for the best sizes, for a battery with a capital cost."""
        from sweep.solvers.sizes import SizeSearch

        evaluators = [self.evaluator(scenario) for scenario in self.scenarios]
        models = [self.model(scenario) for scenario in self.scenarios]
        return SizeSearch(models, evaluators, self.battery, self.spread, lambda: self.fleet)

    @property
    def costs(self) -> Costs:
        """The exact costs with one battery, at as many of the candidates as `search` asks for."""
        return self.search_result.costs

    @cached_property
    def search_result(self) -> SearchResult:
        """The search over the buses for one battery, which stops at any deadline of `spread`.

        Whatever the deadline, it finds the cost without a battery, and evaluates one bus.
        """
        if self.battery.chooses_size:
            return self.size_search.search(self.allowed)
        if (costs := self._closed_form_costs()) is not None:
            return SearchResult(costs)
        evaluators = [self.evaluator(scenario) for scenario in self.scenarios]
        if self.spread.has_deadline:
            mean = MeanBounds(evaluators)
            evaluate(mean, np.argmax(mean.savings, keepdims=True))
        timed_out = True
        with self.spread.until_deadline():
            self._evaluate_buses(evaluators)
            timed_out = False
        mean = MeanBounds(evaluators)
        best_saving = float(mean.savings[mean.exact].max())
        gaps = sum(self.model(scenario).gaps for scenario in self.scenarios) / len(evaluators)
        tolerance, gap = (
            mean.tolerance(best_saving),
            float((mean.savings + gaps).max()) - best_saving,
        )
        is_proved = gap <= tolerance or not (timed_out or np.any(gaps))
        return SearchResult(
            _exact_costs(evaluators, tolerance), 0.0 if is_proved else gap, timed_out
        )

    def _evaluate_buses(self, evaluators: list[Evaluator]) -> None:
        """Evaluate as `search` asks. Under a time limit, the best bus is proved first."""
        if self.spread.has_deadline:
            find_best(MeanBounds(evaluators))
        for evaluator in evaluators:
            if self.search == "best":
                # Each scenario's own best bus is needed too, to report how much more it would save.
                find_best(evaluator)
                continue
            for chunk in in_growing_chunks(np.flatnonzero(~evaluator.exact), self.spread):
                evaluate(evaluator, chunk)
        find_best(MeanBounds(evaluators))  # the bus with the highest mean saving over the scenarios

    def _closed_form_costs(self) -> Costs | None:
        """Return the costs by the closed forms for trees and cacti, or None if none applies."""
        one_battery = Battery(**self.battery.device._asdict())
        if any(route_of(p, one_battery) is not Route.CLOSED_FORM for p in self.problems):
            return None
        results = [cactus.exact(Stack.of(p), self.battery.device) for p in self.problems]
        if any(result.verdict[0] != cactus.SOLVED for result in results):
            return None
        # The closed forms solve stacks, and each of these holds one trial of one scenario.
        baseline = np.array([result.baseline[0, 0] for result in results])
        savings = np.array([result.savings[0, 0] for result in results])
        return Costs.in_closed_form(baseline, np.where(self.allowed, savings, np.nan))

    def costs_and_possible_ties(self) -> tuple[Costs, Ints]:
        """Return the costs, and the indices of the unevaluated buses that may tie for the best.

        The search "best" stops at the first of the buses that tie, which would then look unique. So
        buses are evaluated until a second one ties, or none is left that could. After a deadline,
        no more are evaluated.
        """
        is_unknown = self.allowed & np.isnan(self.costs.savings).any(axis=0)
        if self.battery.chooses_size or not is_unknown.any():  # a chosen size has no bounds
            return self.costs, np.flatnonzero(is_unknown)
        evaluators = [self.evaluator(scenario) for scenario in self.scenarios]
        mean = MeanBounds(evaluators)
        floor = mean.savings[mean.exact].max() - self.costs.tolerance
        while True:
            may_tie = mean.savings >= floor
            undecided = np.flatnonzero(may_tie & ~mean.exact)
            has_tie = np.count_nonzero(may_tie & mean.exact) > 1
            if not undecided.size or has_tie or self.search_result.timed_out:
                return _exact_costs(evaluators, self.costs.tolerance), undecided
            mean.refine(undecided[:1])

    @property
    def tolerance(self) -> float:
        """How close the savings of two placements must be to tie."""
        if not self.battery.is_fleet:
            return float(self.costs.tolerance)
        return max(float(self.costs.tolerance), self.fleet.cuts.tolerance)

    def savings_at(self, bus_indices: tuple[int, ...]) -> Floats:
        """Return the exact saving in each scenario, with a battery at each of these buses."""
        if len(bus_indices) == 1:
            savings = self.costs.savings[:, bus_indices[0]].copy()
            if self.battery.chooses_size and np.isnan(savings).any():  # the time ran out before it
                return self.size_search.best_at_each(np.array(bus_indices))[bus_indices[0]].savings
            for scenario in np.flatnonzero(np.isnan(savings)).tolist():
                evaluate(self.evaluator(scenario), np.array(bus_indices))
                savings[scenario] = self.evaluator(scenario).savings[bus_indices[0]]
            return savings
        return self.fleet.result_at(bus_indices).savings

    def sizes_at(self, bus_indices: tuple[int, ...]) -> Floats:
        """Return the (batteries, 2) MW and MWh of batteries at these buses, given or chosen."""
        if len(bus_indices) > 1 and self.battery.has_free_sizes:
            return self.fleet.result_at(bus_indices).sizes
        if not self.battery.chooses_size:
            device = self.battery.device
            return np.tile([device.power, device.energy], (len(bus_indices), 1))
        self.savings_at(bus_indices)  # runs the search, if the method did not need it
        return self.size_search.best_at(bus_indices[0]).sizes

    def adopt(self, bus_indices: tuple[int, ...], sizes: Floats) -> None:
        """Take the (batteries, 2) sizes that a method has found, unless better ones are known."""
        if len(bus_indices) > 1:
            self.fleet.adopt(bus_indices, sizes)
        elif self.battery.chooses_size and self.search_result.gap:
            self.size_search.adopt(bus_indices[0], sizes)
            vars(self)["search_result"] = self.size_search.result(self.allowed)

    def operations_at(self, bus_indices: tuple[int, ...]) -> list["BatteryOperation"]:
        """Return the operation of batteries at these buses, in each scenario."""
        from sweep.solvers.network.base import BatteryOperation

        device, sizes = self.battery.device, None
        models = [self.model(scenario) for scenario in self.scenarios]
        if self.battery.has_free_sizes:
            sizes = self.sizes_at(bus_indices)
            device = device.resized(*sizes.max(axis=0))
        if len(bus_indices) == 1:
            return [BatteryOperation(model, device, bus_indices) for model in models]
        return [BatteryOperation(model.whole_lp, device, bus_indices, sizes) for model in models]


def _exact_costs(evaluators: Sequence[Evaluator], tolerance: float) -> Costs:
    """Return what the evaluators know exactly, with NaN for the other buses."""
    savings = [np.where(e.exact & (e.savings > -np.inf), e.savings, np.nan) for e in evaluators]
    return Costs(np.array([e.baseline for e in evaluators]), np.array(savings), tolerance)
