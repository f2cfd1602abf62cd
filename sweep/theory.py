"""The results of Sun, Wei and Yi as functions. docs/method.md states them.

A closed form raises InputError if the problem does not meet its assumptions.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from sweep.model.problem import Problem
from sweep.model.stack import Stack
from sweep.solvers.exchange import flows
from sweep.solvers.savings import bound, cactus
from sweep.support.arrays import Floats
from sweep.support.errors import NotApplicableError, unknown

__all__ = [
    "Assumptions",
    "adjustment_period",
    "assumptions",
    "lemma3_outflow",
    "lemma4_inflow",
    "lemma5_outflow",
    "max_flows",
    "theorem3_cost",
    "theorem4_cost",
    "theorem6_conditions",
    "theorem7_cost",
    "theorem8_bound",
]


class Assumptions(NamedTuple):
    #: One price for all buses.
    a1: bool
    #: Generation capacity exceeds demand at every bus.
    a2: bool
    #: Every limit is below the demand at both ends. Parallel lines count as one.
    a3: bool
    #: Generation capacity is at least demand plus the limit of any line at the bus.
    a4: bool
    #: Unit admittances.
    a5: bool
    #: Equal limits.
    a6: bool


def assumptions(problem: Problem) -> Assumptions:
    grid, found = problem.grid, bound.theorem8(Stack.of(problem))
    spare = (problem.max_generation - problem.demand).min(axis=1)
    return Assumptions(
        problem.price is not None,
        bool(found.a2[0, 0]),
        bool(found.a3[0, 0]),
        bool((spare[grid.ends] >= grid.capacity[:, None]).all()),
        bool((grid.admittance == 1).all()),
        bool((grid.limit == grid.limit[:1]).all()),
    )


def _require(problem: Problem, result: str, needs: str = "", shape: str = "") -> Floats:
    """Returns the price, since every result needs A1."""
    grid, met = problem.grid, assumptions(problem)._asdict()
    lacking = [name.upper() for name in ["a1", *needs.split()] if not met[name]]
    if needs and (problem.min_generation.any() or grid.dc_lines or grid.shift.any()):
        lacking.append("a grid without minimum outputs, DC lines or phase shifts")
    if shape and (grid.island.any() or not cactus.is_cactus(grid)):
        lacking.append(f"a {shape}")
    elif shape == "tree" and grid.n_lines >= grid.n_buses:
        lacking.append("a tree")
    if lacking or problem.price is None:
        raise NotApplicableError(
            f"{result} needs {' and '.join(lacking)}. Use sweep.place instead."
        )
    return problem.price


def _row(problem: Problem, bus: Hashable) -> int:
    if bus not in problem.grid.position:
        raise unknown("bus", bus, map(repr, problem.grid.buses))
    return problem.grid.position[bus]


def _baseline(problem: Problem, price: Floats) -> float:
    return float(problem.demand.sum(axis=0) @ price) * problem.hours


def max_flows(problem: Problem, bus: Hashable) -> tuple[Floats, Floats]:
    """F_in(t) and F_out(t) of Definitions 1 and 2, on any grid."""
    return flows.max_flows(problem, _row(problem, bus))


def _room(
    problem: Problem, bus: Hashable, inflow: Floats, outflow: Floats
) -> tuple[Floats, Floats]:
    row = _row(problem, bus)
    demand = problem.demand[row]
    return inflow + problem.max_generation[row] - demand, outflow + demand - problem.min_generation[
        row
    ]


def _adjustment(price: Floats, charge: Floats, discharge: Floats) -> int:
    order = np.argsort(price, kind="stable")
    dearer = np.append(np.cumsum(discharge[order][:0:-1])[::-1], 0)
    return int(order[np.argmax(np.cumsum(charge[order]) >= dearer)])


def adjustment_period(problem: Problem, bus: Hashable) -> int:
    """Theorem 2's period, counted from 0.

    A battery at `bus` charges fully in cheaper periods, and discharges fully in dearer ones.
    """
    price = _require(problem, "Theorem 2")
    return _adjustment(price, *_room(problem, bus, *max_flows(problem, bus)))


def _cost(problem: Problem, price: Floats, charge: Floats, discharge: Floats) -> float:
    margin = price[_adjustment(price, charge, discharge)] - price
    saving = np.where(margin > 0, charge, 0) @ margin - np.where(margin < 0, discharge, 0) @ margin
    return _baseline(problem, price) - float(saving) * problem.hours


def theorem3_cost(problem: Problem, bus: Hashable) -> float:
    """J(b) = J0 − Σ (F_in + g̃ − d)(c_k − c)⁺ − Σ (F_out + d)(c − c_k)⁺, on any grid."""
    price = _require(problem, "Theorem 3")
    return _cost(problem, price, *_room(problem, bus, *max_flows(problem, bus)))


def theorem4_cost(problem: Problem) -> float:
    """The cost at every bus if no line congests: J0 − Σ_t Σ_i (g̃ − d)(max c − c).

    The limits are not looked at. All spare generation must fit into the dearest period's demand.
    """
    price = _require(problem, "Theorem 4", "a2")
    spare, dearest = (problem.max_generation - problem.demand).sum(axis=0), price == price.max()
    if problem.grid.island.any() or spare[~dearest].sum() > problem.demand[:, dearest].sum():
        raise NotApplicableError(
            "Theorem 4 needs a connected grid whose spare generation all fits into the dearest "
            "period's demand. Use theorem3_cost instead."
        )
    return (
        _baseline(problem, price)
        - float(spare[~dearest] @ (price.max() - price[~dearest])) * problem.hours
    )


def _degree(problem: Problem, bus: Hashable) -> Floats:
    return np.full(problem.periods, problem.grid.weighted_degree[_row(problem, bus)])


def lemma3_outflow(problem: Problem, bus: Hashable) -> Floats:
    """On a tree, F_out = Σf."""
    _require(problem, "Lemma 3", "a2 a3", "tree")
    return _degree(problem, bus)


def lemma5_outflow(problem: Problem, bus: Hashable) -> Floats:
    """On a cactus with unit admittances and equal limits, F_out = |N(b)|·f."""
    _require(problem, "Lemma 5", "a2 a3 a5 a6", "cactus")
    return _degree(problem, bus)


def lemma4_inflow(problem: Problem, bus: Hashable) -> Floats:
    """On a tree with equal limits, F_in = Σ_j min(the spare generation behind neighbour j, f)."""
    import networkx as nx

    _require(problem, "Lemma 4", "a2 a6", "tree")
    grid, row = problem.grid, _row(problem, bus)
    rest = nx.Graph(grid.ends.tolist())
    rest.remove_node(row)
    spare = problem.max_generation - problem.demand
    behind = [spare[list(part)].sum(axis=0) for part in nx.connected_components(rest)]
    return np.asarray(np.minimum(behind, grid.limit[0]).sum(axis=0))


def theorem7_cost(problem: Problem, bus: Hashable) -> float:
    """J(b) on a tree with equal limits: Theorem 3 with Lemmas 3 and 4 put in."""
    price = _require(problem, "Theorem 7", "a2 a3 a6", "tree")
    return _cost(
        problem, price, *_room(problem, bus, lemma4_inflow(problem, bus), _degree(problem, bus))
    )


def theorem6_conditions(problem: Problem) -> bool:
    """Whether A1 to A5 and Theorem 6's two inequalities hold, with D the largest degree:

    (D − 1)·max f − (D − 2)·min f ≤ min d, and max f / min f ≤ min(2, D / (D − 2)).
    With unequal limits they do not give F_in = F_out = Σf, as the paper says: see docs/method.md.
    """
    if not all(assumptions(problem)[:5]):
        return False
    degree = max(int(np.bincount(problem.grid.ends.ravel()).max()), 2)
    low, high = problem.grid.capacity.min(), problem.grid.capacity.max()
    small = (degree - 1) * high - (degree - 2) * low <= problem.demand.min()
    return bool(small and high <= 2 * low and high * (degree - 2) <= degree * low)


def theorem8_bound(problem: Problem) -> float:
    """δ ≤ max_b Σ_t (demand of b and its neighbours)(c(t) − min c) / J0."""
    price = _require(problem, "Theorem 8", "a2 a3")
    if _baseline(problem, price) <= 0:
        raise NotApplicableError(
            "Theorem 8 bounds δ, which needs a positive cost without a battery."
        )
    return float(bound.theorem8(Stack.of(problem)).saving[0, 0]) / _baseline(problem, price)
