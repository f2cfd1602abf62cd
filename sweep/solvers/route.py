"""Which solver finds the exact answer. No other module makes this choice.

A route is a kind of problem that has a solver of its own. A uniform price is one that all
generation shares. A cactus is a grid in which each line lies on at most one ring, and a stack is
many trials (problems) of one size in shared arrays.

To add a solver, write a `NetworkModel`, and give it a route and a line in `network_model`.
"""

from enum import Enum, auto
from functools import partial
from typing import TYPE_CHECKING

from sweep.model.battery import Battery, StorageDevice
from sweep.model.grid import Grid
from sweep.model.problem import Problem
from sweep.solvers.savings.cactus import is_cactus
from sweep.support.errors import InputError
from sweep.support.spread import Spread

if TYPE_CHECKING:
    from sweep.solvers.curves.network import DcNetwork
    from sweep.solvers.network.base import NetworkModel


class Route(Enum):
    """The kinds of problem that have a solver of their own."""

    #: A uniform price on a tree or cactus: `savings.cactus` solves whole stacks in compiled code.
    #: It hands a trial that it cannot finish, such as an infeasible one, on to INTERVALS.
    CLOSED_FORM = auto()
    #: A uniform price on any grid, or with a size to choose: `network.uniform_price`.
    INTERVALS = auto()
    #: Generator-specific costs: `network.dc`, or `network.lp` if the grid has no PTDF. Existing
    #: storage, self-discharge and a limit on cycles always take `network.lp`.
    GENERATOR_COSTS = auto()
    #: Several batteries, which compete for the same lines: `fleet` on `network.lp`.
    SEVERAL = auto()
    #: A radial feeder under the AC power flow: `network.ac`.
    AC = auto()


def require_supported(battery: Battery, ac: bool) -> None:
    """Raise InputError if no solver supports these batteries under this power flow."""
    if ac and battery.device.needs_lp:
        raise InputError(
            "The AC power flow takes neither self-discharge nor a limit on cycles. Leave them out, "
            "or use the DC model."
        )
    if ac and battery.is_fleet:
        raise InputError(
            "The AC power flow takes one battery only. Place one, or use the DC model."
        )


def route(*, uniform_price: bool, cactus: bool, battery: Battery, ac: bool = False) -> Route:
    """Return the route of problems with these properties, which a study knows before it draws."""
    require_supported(battery, ac)
    if ac:
        return Route.AC
    if battery.is_fleet:
        return Route.SEVERAL
    if not uniform_price or battery.device.needs_lp:
        return Route.GENERATOR_COSTS
    return Route.CLOSED_FORM if cactus and not battery.chooses_size else Route.INTERVALS


def route_of(problem: Problem, battery: Battery) -> Route:
    """Return the route of one problem."""
    uniform_price = problem.has_uniform_nodal_price
    cactus = uniform_price and is_cactus(problem.grid)
    ac = problem.feeder is not None
    return route(uniform_price=uniform_price, cactus=cactus, battery=battery, ac=ac)


def network_model(
    problem: Problem, device: StorageDevice, spread: Spread, networks: dict[Grid, "DcNetwork"]
) -> "NetworkModel":
    """Return the model on which one battery is evaluated. `networks` keeps each grid's PTDF.

    The models are imported only now: they load SciPy and HiGHS, which most studies never need.
    """
    if problem.feeder is not None:
        from sweep.solvers.network.ac import AcModel

        return AcModel(problem, spread)
    if problem.storage or device.needs_lp:
        return _dc_model(problem, spread, networks).whole_lp
    if problem.has_uniform_nodal_price:
        from sweep.solvers.network.uniform_price import UniformPriceModel

        return UniformPriceModel(problem, spread, partial(_dc_model, problem, spread, networks))
    return _dc_model(problem, spread, networks)


def _dc_model(
    problem: Problem, spread: Spread, networks: dict[Grid, "DcNetwork"]
) -> "NetworkModel":
    from sweep.solvers.curves.network import DcNetwork, Trees
    from sweep.solvers.network.dc import DcModel
    from sweep.solvers.network.lp import LpModel

    trees = Trees(problem, networks.setdefault(problem.grid, DcNetwork(problem.grid)))
    return (DcModel if trees.without_battery else LpModel)(trees, spread)
