"""Methods that choose buses by a score and prove nothing.

The scores are the saving that the paper's Algorithm 1 claims, the weighted degree (the summed
limits of a bus's lines), and the profit of a price taker. Algorithm 1 is a closed form for trees
and cacti, in which each line lies on at most one ring. It assumes one price for all generation and
an ideal battery, which is lossless and unlimited. For K batteries, a method takes the K highest
scores.
"""

import numpy as np

from sweep.model.problem import Problem
from sweep.model.stack import Stack
from sweep.solvers.answers import Choice, first_best
from sweep.solvers.injection_limits import rated_limits
from sweep.solvers.savings import cactus
from sweep.solvers.savings.evaluator import TIE
from sweep.solvers.supply_curves import SupplyCurves
from sweep.solvers.task import Task
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import NotApplicableError

#: Why Algorithm 1 does not apply, by the verdict of `savings.cactus`.
REFUSALS = {
    cactus.NO_CLOSED_FORM: "Algorithm 1 needs a tree or a cactus, and this grid has a meshed "
    "block or a DC line. Use the method exact.",
    cactus.UNEQUAL_LIMITS: "Algorithm 1 needs equal limits on the lines of each ring. "
    "Use the method exact.",
}
#: Buses × periods whose price-taking schedules are held at once.
_AT_ONCE = 100_000


def first_highest(scores: Floats) -> Ints:
    """Return the first index along the last axis that ties for the highest score."""
    best = np.fmax.reduce(scores, axis=-1)
    return first_best(scores, TIE * np.where(np.isfinite(best), best, 0.0))


def _top_candidates(scores: Floats, task: Task) -> tuple[int, ...]:
    """Return the candidates with the highest scores, one for each battery."""
    scores, bus_indices = np.where(task.allowed, scores, np.nan), []
    battery, count = task.battery, task.battery.count
    if battery.total_power and battery.power:  # as few buses as can take it
        count = int(np.clip(np.ceil(battery.total_power / battery.power), 1, task.allowed.sum()))
    for _ in range(count):
        bus_indices.append(int(first_highest(scores)))
        scores[bus_indices[-1]] = np.nan
    return tuple(bus_indices)


def algorithm1(task: Task, /) -> Choice:
    """Score the buses by Algorithm 1, which assumes an ideal battery whichever one is placed."""
    problems = [_with_uniform_price(task, scenario) for scenario in task.scenarios]
    results = [cactus.algorithm1(Stack.of(problem)) for problem in problems]
    for result in results:
        if result.verdict[0] != cactus.SOLVED:
            raise NotApplicableError(REFUSALS[int(result.verdict[0])])
    savings = np.mean([result.savings[0, 0] for result in results], axis=0)
    bus_indices = _top_candidates(savings, task)
    # The algorithm's cost is that of the paper's model, so outside that model it claims nothing.
    if len(bus_indices) > 1 or not all(p.has_uniform_nodal_price for p in task.problems):
        return Choice(bus_indices)
    baseline = np.mean([result.baseline[0, 0] for result in results])
    return Choice(bus_indices, float(baseline - savings[bus_indices[0]]))


def _with_uniform_price(task: Task, scenario: int) -> Problem:
    """Return the scenario with the uniform price that Algorithm 1 needs.

    A scenario without a uniform price is given the substation's price if it is a feeder, and
    otherwise the mean of its nodal prices in each period.
    """
    problem = task.problems[scenario]
    if problem.price is not None:
        return problem
    if problem.feeder:
        substation = problem.feeder.substations(problem.fleet)[0]
        return problem.replace(price=problem.fleet.linear[substation])
    return problem.replace(price=task.model(scenario).nodal_prices().mean(axis=0))


def degree(task: Task, /) -> Choice:
    """Score each bus by the sum of the limits of its lines."""
    return Choice(_top_candidates(task.grid.weighted_degree, task))


def price_taker(task: Task, /) -> Choice:
    """Score each bus by what a battery would earn there, if it did not move the nodal prices.

    A battery of unlimited size is taken to have 1 MW.
    """
    from sweep.solvers.savings.price_taker import profits as relaxed_profits
    from sweep.solvers.storage.schedule import best_schedules

    device, profits = task.battery.device, np.zeros(task.grid.n_buses)
    if device.power == device.energy == np.inf:
        device = device.resized(1.0, task.battery.duration or np.inf)
    if device.energy == np.inf:
        device = device._replace(cycles_per_day=None)
    for scenario, problem in enumerate(task.problems):
        if problem.has_uniform_nodal_price:
            continue  # all buses tie
        price, rating = task.model(scenario).nodal_prices(), rated_limits(device, problem.hours)
        step = max(_AT_ONCE // problem.periods, 1)
        for first in range(0, len(price), step):
            chunk = slice(first, first + step)
            limits = np.broadcast_to(rating, (len(price[chunk]), 2, problem.periods))
            if device.needs_lp:
                profits[chunk] += relaxed_profits(limits, price[chunk], device, problem.hours)
                continue
            curves = SupplyCurves.flat(limits, price[chunk])
            profits[chunk] += best_schedules(curves, device, problem.hours).gain.sum(axis=1)
    return Choice(_top_candidates(profits, task))
