"""The paper's LP P for one placement after another, as the method `lp` needs it.

P is the least-cost dispatch over all periods with batteries at given buses, and a placement is one
such set of buses. Building a Pyomo model is slow. So `formulation` builds one with a battery at
every bus, and each placement switches on only its own batteries, by changing their bounds.
"""

from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter

import numpy as np

from sweep.model.battery import Battery
from sweep.model.problem import Problem
from sweep.solvers.injection_limits import power_ceiling
from sweep.solvers.lp.optimise import Optimiser, Solution
from sweep.solvers.opf.dispatch import Dispatcher
from sweep.solvers.opf.formulation import formulate
from sweep.support.arrays import Floats
from sweep.support.errors import NotApplicableError, SolverError
from sweep.support.resources import require_memory

#: The memory to allow in Pyomo for each bus and each line, in each period.
_BYTES_PER_ELEMENT = 6000


def require_formulation_fits(problems: Sequence[Problem]) -> None:
    """Raise an error if the problems use the AC model, or are too large for a Pyomo model."""
    if any(problem.feeder for problem in problems):
        raise NotApplicableError("lp and milp take the DC model only. Use the method exact.")
    elements = sum(
        (problem.grid.n_buses + len(problem.grid.ends)) * problem.periods for problem in problems
    )
    require_memory(
        _BYTES_PER_ELEMENT * elements,
        "The Pyomo model",
        "Use fewer periods, or exact with one battery.",
    )


class SwitchedLp:
    """An LP with a battery at every bus, solved once with all of them switched off.

    It holds all of `problems` as scenarios, because a size that is to be chosen couples them. The
    constructor raises InfeasibleError if a scenario is infeasible without a battery.
    """

    def __init__(self, problems: Sequence[Problem], battery: Battery, solver: str) -> None:
        require_formulation_fits(problems)
        began, self._solver = perf_counter(), solver
        bus_limits = []
        for problem in problems:
            power = min(battery.device.power, power_ceiling(problem, battery.device, battery.count))
            bus_limits.append(np.full((problem.grid.n_buses, 2, problem.periods), power))
        self._formulation = formulate(problems, battery, bus_limits, siting=False)
        self.build_seconds = perf_counter() - began

        model, battery_columns = self._formulation.model, self._formulation.battery_columns
        all_off = model.program.with_bounds(battery_columns.ravel(), 0, 0)
        idle = Optimiser(solver).solve(replace(model, program=all_off))
        if idle is None:
            for problem in problems:
                Dispatcher(problem)  # raises an error that names the period and the buses
            raise SolverError(f"{solver} calls a feasible problem infeasible. Check the units.")
        self._idle_model, self._basis, self.accuracy = idle.model, idle.solver.basis, idle.accuracy
        total_hours = np.array([problem.periods * problem.hours for problem in problems])
        self._fixed_costs = total_hours * [problem.fleet.constant.sum() for problem in problems]
        self._annuities = np.array([battery.rates(hours) for hours in total_hours])
        #: Each scenario's cost without a battery.
        self.baselines = self._scenario_costs(idle, np.zeros(2))

    def _scenario_costs(self, solution: Solution, total_size: Floats) -> Floats:
        """Return each scenario's cost, with the capital for `total_size`, which is (MW, MWh)."""
        cost, scenarios = solution.model.program.cost, self._formulation.scenarios
        shares = np.array([cost[columns] @ solution.values[columns] for columns in scenarios])
        costs = shares * len(scenarios) + self._fixed_costs + self._annuities @ total_size
        # The LP approximates quadratic costs from below by tangents, while `solution.cost` has
        # their true value. Shift the scenarios' costs so that their mean equals it.
        return np.asarray(costs - costs.mean() + solution.cost)

    def solve(self, bus_indices: tuple[int, ...]) -> tuple[Floats, Floats]:
        """Return the saving in each scenario with batteries at these buses, and their sizes.

        The sizes are (len(bus_indices), 2) powers and energies, and are 0 unless they are chosen.
        """
        formulation = self._formulation
        columns = formulation.battery_columns[list(bus_indices)].ravel()
        low, high = formulation.model.program.columns[columns].T
        program = self._idle_model.program.with_bounds(columns, low, high)
        model = replace(self._idle_model, program=program)
        solution = Optimiser(self._solver).optimum(model, self._basis)
        sizes = np.zeros((len(bus_indices), 2))
        if formulation.sizes.size:
            sizes = np.maximum(solution.values[formulation.sizes[list(bus_indices)]], 0)
        return self.baselines - self._scenario_costs(solution, sizes.sum(axis=0)), sizes
