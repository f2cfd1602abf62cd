"""A placement's arrays as polars frames, with the buses' labels and the periods' times.

A placement is the answer to one problem: the buses chosen for the batteries, their schedules, and
the dispatch of the grid with them.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import fields

import numpy as np
import polars as pl

from sweep.model.dispatch import Dispatch
from sweep.model.grid import line_name
from sweep.model.problem import Problem
from sweep.solvers.solved import SolvedPlacement
from sweep.support.errors import InputError, unknown

#: What a problem must have for these arrays of its dispatch.
_NEEDS = {
    "unserved": "a price for lost load",
    "storage_charge": "existing storage",
    "storage_discharge": "existing storage",
    "state_of_charge": "self-discharge. Use schedule() instead",
}


def ranking(placement: SolvedPlacement) -> pl.DataFrame:
    """Return the saving and cost of one battery at each evaluated bus, best first, with ranks.

    Buses that tie share a rank.
    """
    tied, costs = set(placement.ties), placement.costs
    buses = sorted(costs, key=lambda bus: -np.inf if bus in tied else costs[bus])
    cost = np.array([costs[bus] for bus in buses])
    saving, position = placement.baseline_cost - cost, np.arange(1, len(buses) + 1)
    saves_less_than_previous = np.append(True, -np.diff(saving) > 1e-8 * saving.max())
    starts_new_rank = saves_less_than_previous & (position > len(tied))
    rank = np.maximum.accumulate(np.where(starts_new_rank, position, 1))
    columns = {"rank": rank, "bus": list(map(str, buses)), "saving": saving, "cost": cost}
    if placement.risk and placement.wins:  # there are no wins after a time limit
        columns["best_share"] = np.array([placement.wins.get(bus, 0.0) for bus in buses])
    return pl.DataFrame(columns)


def schedule(placement: SolvedPlacement, scenario: int) -> pl.DataFrame:
    """Return a row per battery and period, with its charging power and its state of charge.

    `charge` is in MW, and negative when discharging. `state_of_charge` is the MWh at the period's
    end.
    """
    problem, batteries = placement.problems[scenario], len(placement.buses)
    columns = {
        "bus": np.repeat([str(bus) for bus in placement.buses], problem.periods),
        "period": np.tile(np.arange(problem.periods), batteries),
        "charge": 0.0 - placement.discharge(scenario).ravel(),  # unlike negation, gives no −0
        "state_of_charge": placement.state_of_charge(scenario).ravel(),
    }
    if problem.price is not None:
        columns["price"] = np.tile(problem.price, batteries)
    return pl.DataFrame(columns)


def existing_storage(placement: SolvedPlacement) -> pl.DataFrame:
    """Return a row per existing unit, with its profit without and with the new batteries."""
    units = placement.problems[0].storage
    return pl.DataFrame(
        {
            "name": [unit.name for unit in units],
            "bus": [str(unit.bus) for unit in units],
            "power": [float(unit.power.max()) for unit in units],
            "energy": [unit.energy for unit in units],
            "baseline_profit": placement.baseline_storage_profits,
            "profit": placement.storage_profits,
        }
    )


def of_dispatch(
    placement: SolvedPlacement, name: str, scenario: int, prefix: str = "", baseline: bool = False
) -> pl.DataFrame:
    """Return the array `name` of the dispatch, with a row per period and `prefix` on labels.

    With `baseline`, it is the dispatch without the batteries.
    """
    arrays = [field.name for field in fields(Dispatch) if field.name != "cost"]
    if name not in arrays:
        raise unknown("array of the dispatch", name, arrays)
    dispatch = placement.baseline_dispatch(scenario) if baseline else placement.dispatch(scenario)
    if (values := getattr(dispatch, name)) is None:
        needs = _NEEDS.get(name, 'flow="ac"')
        raise InputError(f"This dispatch has no {name}. That needs {needs}.")
    problem = placement.problems[scenario]
    labels = (f"{prefix}{label}" for label in _row_labels(placement, problem, name))
    if problem.times is None:
        times = np.arange(problem.periods)
    else:  # polars takes dates and durations in microseconds, but not in seconds
        times = problem.times.astype(f"{problem.times.dtype.kind}8[us]")
    columns = zip(_numbered_apart(["time", *labels]), [times, *np.atleast_2d(values)], strict=True)
    return pl.DataFrame(dict(columns))


def _row_labels(placement: SolvedPlacement, problem: Problem, name: str) -> Iterable[object]:
    """Return what each row of the dispatch's array `name` stands for."""
    grid = problem.grid
    if name in ("flow", "congested", "line_price"):
        return (line_name(grid, line) for line in range(len(grid.ends)))
    if name in ("output", "generator_price") and problem.generators:
        return (unit.name or f"at bus {unit.bus}" for unit in problem.generators)
    if name in ("storage_charge", "storage_discharge"):
        return (unit.title for unit in problem.storage)
    if name in ("discharge", "energy_price", "state_of_charge"):
        return placement.buses
    return ["losses"] if name == "losses" else grid.buses


def _numbered_apart(titles: list[str]) -> Iterator[str]:
    """Yield the titles, adding a number to any repeated title, such as a parallel line's."""
    seen: Counter[str] = Counter()
    for title in titles:
        seen[title] += 1
        yield title if seen[title] == 1 else f"{title} ({seen[title]})"
