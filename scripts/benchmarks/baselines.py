"""Other ways to the same answer. Each is checked against the exact one."""

import logging
import time
import warnings

import numpy as np

import sweep
from sweep.solvers.lp.highs import PRIMAL_SIMPLEX, WARM_DUAL_SIMPLEX, Highs
from sweep.solvers.methods.catalogue import milp
from sweep.solvers.opf.cost_steps import cost_steps
from sweep.solvers.opf.formulation import formulate
from sweep.solvers.task import Task

from .tools import timed


def _require_same(cost, expected):
    assert abs(cost - expected) <= 1e-6 * abs(expected), (cost, expected)


def milp_seconds(problem):
    """P0's solve alone, without Pyomo's modelling."""
    pick = milp(Task([problem]))
    _require_same(pick.claimed_cost, sweep.place(problem).cost)
    return pick.seconds


def lp_seconds(problem, sample, warm):
    """All buses' LPs in highspy, from `sample` of them. Modelling and the first solve are free.

    A warm start changes only bounds of one live model. It is tried with both simplex methods,
    from the last bus's basis and from the one without a battery, and the quickest counts.
    """
    n, expected = problem.grid.n_buses, sweep.place(problem).costs
    most = np.full((n, 2, problem.periods), np.inf)
    compiled = formulate([problem], sweep.Battery(), [most], siting=False)
    model, columns = compiled.model, compiled.battery_columns
    idle, totals = model.program.with_bounds(columns.ravel(), 0, 0), []
    rows = np.linspace(0, n - 1, min(sample, n)).astype(int)
    warm_ways = [(PRIMAL_SIMPLEX, True), (PRIMAL_SIMPLEX, False), (WARM_DUAL_SIMPLEX, False)]
    for options, reset in warm_ways if warm else [({}, True)]:
        lp, seconds = Highs(idle, model.base, **options), 0.0
        if warm:
            lp.optimum()
        basis = lp.basis if warm else None
        for row in rows:
            lp.set_columns(columns[row], -np.inf, np.inf)
            if reset:
                lp.start_from(basis)
            seconds += timed(lp.optimum)
            _require_same(lp.objective + model.constant, expected[problem.grid.buses[row]])
            lp.set_columns(columns[row], 0.0, 0.0)
        totals.append(seconds)
    return min(totals) * n / len(rows)


def _pypsa_network(problem):
    """Each step of a piecewise-linear cost is a generator.

    Also returns the cost that leaves out.
    """
    import pypsa

    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    pypsa.options.general.allow_network_requests = False
    grid, network = problem.grid, pypsa.Network(snapshots=range(problem.periods))
    names, fleet = np.array(grid.buses).astype(str), problem.fleet
    assert not fleet.low.any()
    assert not fleet.quadratic.any()
    network.add("Bus", names)
    network.add("Load", names, bus=names, p_set=problem.demand.T)
    ends = {f"bus{k}": names[grid.ends[: grid.n_lines, k]] for k in (0, 1)}
    network.add("Line", np.arange(grid.n_lines), **ends, x=1 / grid.admittance, s_nom=grid.limit)
    for k, (start, end, low, high) in enumerate(grid.dc_lines):
        network.add("Link", k, bus0=str(start), bus1=str(end), p_nom=high, p_min_pu=low / high)
    for g, bus in enumerate(fleet.bus):
        for k, (start, stop, slope) in enumerate(
            cost_steps(*fleet.curves[g]) if g in fleet.curves else [(0, np.inf, 0)]
        ):
            width = np.clip(stop, 0, fleet.high[g]) - np.clip(start, 0, fleet.high[g])
            if width.any():
                share = width / width.max() if np.ptp(width) else 1.0
                own = {
                    "p_nom": width.max(),
                    "p_max_pu": share,
                    "marginal_cost": fleet.linear[g, 0] + slope,
                }
                network.add("Generator", f"{g} {k}", bus=names[bus], **own)
    return network, fleet.cost(fleet.low).sum()


def pypsa_seconds(problem, battery, sample):
    """One optimisation per bus, from `sample` of them. Building the network is free."""
    (network, constant), one_way = _pypsa_network(problem), battery.efficiency**0.5
    network.add(
        "StorageUnit",
        "battery",
        bus=network.buses.index[0],
        p_nom=battery.power,
        max_hours=battery.energy / battery.power,
        efficiency_store=one_way,
        efficiency_dispatch=one_way,
        cyclic_state_of_charge=True,
    )
    best, seconds = sweep.place(problem, battery=battery, search="best"), []
    for bus in [*problem.grid.buses[:sample], best.bus]:
        network.storage_units["bus"] = str(bus)
        started = time.perf_counter()
        network.optimize(log_to_console=False, threads=1, progress=False)
        seconds.append(time.perf_counter() - started)
    # PyPSA's battery may charge and discharge at once, which pays a little at negative prices.
    assert -1e-6 <= (best.cost - network.objective - constant) / best.cost <= 1e-4
    return np.mean(seconds[1:]) * problem.grid.n_buses


def pypsa_split_seconds(problem, battery):
    """One optimisation, with an extendable storage unit at every bus and a limit on their sum."""
    (network, constant), one_way = _pypsa_network(problem), battery.efficiency**0.5
    network.add(
        "StorageUnit",
        network.buses.index,
        bus=network.buses.index,
        p_nom_extendable=True,
        max_hours=battery.duration,
        efficiency_store=one_way,
        efficiency_dispatch=one_way,
        cyclic_state_of_charge=True,
    )

    def limit_the_sum(network, _):
        total = network.model["StorageUnit-p_nom"].sum()
        network.model.add_constraints(total <= battery.total_power, name="total")

    # The simplex method is slower here than the interior-point method.
    options = {"solver": "ipm", "log_to_console": False, "threads": 1, "progress": False}
    seconds = timed(network.optimize, extra_functionality=limit_the_sum, **options)
    ours = sweep.place(problem, battery=battery, search="best")
    assert abs(ours.cost - network.objective - constant) <= 2e-4 * ours.saving
    return seconds
