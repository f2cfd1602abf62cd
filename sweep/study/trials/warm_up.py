"""Compile the kernels that a cell needs before its trials are timed, by solving tiny problems.

A kernel is a function that Numba compiles. A cell is one combination of a study's settings.
"""

from collections.abc import Iterable
from functools import cache

import numpy as np

from sweep.model.battery import Battery
from sweep.model.feeder import V_SETPOINT, Feeder, plain_bus
from sweep.model.generator import Generator
from sweep.model.grid import Grid
from sweep.model.problem import Problem
from sweep.model.stack import Stack
from sweep.solvers.fleet.subsets import best_subset
from sweep.solvers.methods.catalogue import Method, exact, lp, milp
from sweep.solvers.methods.stacked import STACKED
from sweep.solvers.route import Route
from sweep.solvers.savings import cactus
from sweep.solvers.storage.schedule import best_schedules
from sweep.solvers.supply_curves import SupplyCurves
from sweep.solvers.task import Task
from sweep.study.plan.cell import Cell

#: At a negative price, this battery would gain by charging and discharging simultaneously.
_LOSSY = Battery(power=1, energy=0.5, efficiency=0.9)


def warm_up(cell: Cell, methods: Iterable[Method]) -> None:
    """Compile and import what these methods need for this cell, so that no timing includes it."""
    # A method with options is a `functools.partial`, whose `func` is the plain method. STACKED
    # holds the methods that can solve many trials in one call.
    functions = {getattr(method, "func", method) for method in methods}
    route, battery = cell.route, cell.battery  # the route says which solver the cell's trials get
    has_uniform_price = cell.sampler.uniform_price and route is not Route.AC
    has_generator_costs = not (has_uniform_price or route is Route.AC)
    # The stacked heuristics score buses by the closed forms' kernels, whatever the costs are.
    uses_stacked_heuristic = bool(functions & (STACKED.keys() - {exact}))
    closed_forms_suffice = route is Route.CLOSED_FORM and functions <= STACKED.keys()
    if has_uniform_price or uses_stacked_heuristic:
        _closed_forms()
    if (has_uniform_price and not closed_forms_suffice) or "lost_load" in cell.settings:
        _meshes()
    if has_generator_costs:
        _generator_costs()
    if battery.efficiency < 1 and (
        has_generator_costs or cell.sampler.scheme.price_may_be_negative
    ):
        _negative_prices()
    if battery.chooses_size:
        _sizing()
    if route is Route.AC:
        _feeders()
    if route is Route.SEVERAL or (battery.chooses_size and has_generator_costs):
        _fleets()
    if functions & {lp, milp}:
        _pyomo_models()


def warm_up_every_solver() -> None:
    """Compile the kernels of all solvers."""
    for solve in (_closed_forms, _meshes, _generator_costs, _negative_prices, _sizing, _feeders):
        solve()
    _fleets()


def _tiny_problem(lines: list[tuple[int, int]], first_price: float = 1) -> Problem:
    return Problem(Grid(lines, limit=1), [first_price, 2], demand=1, max_generation=2)


@cache
def _closed_forms() -> None:
    stack = Stack.of(_tiny_problem([(0, 1)]))
    cactus.exact(stack, Battery().device)
    cactus.weighted_degrees(stack)


@cache
def _meshes() -> None:
    exact(Task([_tiny_problem([(0, 1), (1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (4, 5)])]))


@cache
def _generator_costs() -> None:
    """Solve a ring that is large enough for the search to use its upper bounds."""
    ring = Grid([(bus, (bus + 1) % 50) for bus in range(50)], limit=1)
    generators = [Generator(bus, max_output=2, linear=[1, 2]) for bus in ring.buses]
    problem = Problem(ring, demand=np.ones((50, 2)), generators=generators)
    exact(Task([problem], Battery(power=1, energy=1), "best"))


@cache
def _negative_prices() -> None:
    exact(Task([_tiny_problem([(0, 1)], first_price=-1)], _LOSSY))
    # The search above can do without the kernel for nonconvex schedules. These prices cannot.
    prices = np.array([[-1.0, -1.0]])
    best_schedules(SupplyCurves.flat(np.ones((1, 2, 2)), prices), _LOSSY.device, hours=1.0)


@cache
def _sizing() -> None:
    exact(Task([_tiny_problem([(0, 1)])], Battery(energy_cost=0.1)))


@cache
def _fleets() -> None:
    for battery in (Battery(1, 1, count=2), Battery(total_power=1, duration=1)):
        exact(Task([_tiny_problem([(0, 1), (1, 2)])], battery))
    best_subset(np.zeros(1), np.ones((2, 1)), np.zeros((1, 1), np.int64), 0.0, 9.0, np.arange(1))


@cache
def _feeders() -> None:
    buses = np.tile(plain_bus(), (2, 1))
    buses[0, V_SETPOINT] = 1
    lines = np.array([[0.01, 0.01, 1]])  # resistance, reactance and tap ratio
    problem = _tiny_problem([(0, 1)]).replace(feeder=Feeder(lines, buses))
    exact(Task([problem], Battery(power=0.1)))


@cache
def _pyomo_models() -> None:
    milp(Task([_tiny_problem([(0, 1)])]))
