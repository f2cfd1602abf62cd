"""Fleets, existing storage, self-discharge and cycle limits, against independent LPs."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import sweep

from oracle import awkward_problem, lp_cost, random_mesh, servable, with_own_costs


def random_storage(rng, grid, periods):
    return [
        sweep.Storage(
            grid.buses[row],
            power=rng.uniform(0.1, 1, periods if rng.random() < 0.3 else None),
            energy=2,
            efficiency=rng.choice([1, 0.7]),
            wear=rng.choice([0, 0.1]),
            self_discharge=rng.choice([0, 0.05]),
            initial=rng.choice([None, 1.0]),
            charge_power=rng.choice([None, 0.3]),
            charge_efficiency=rng.choice([None, 1.0]),
            inflow=rng.uniform(0, 1, periods) * (rng.random() < 0.3),
        )
        for row in rng.integers(grid.n_buses, size=2)
    ]


def random_case(seed, quadratic=False):
    """A third of the problems have a uniform price, which may be negative."""
    rng = np.random.default_rng([25, seed])
    problem = servable(awkward_problem(rng, random_mesh(rng, 6), periods=5))
    if seed % 3:
        problem = with_own_costs(rng, problem, quadratic)
    if seed % 2:
        problem = problem.replace(storage=random_storage(rng, problem.grid, 5))
    battery = sweep.Battery(
        rng.uniform(0.3, 2),
        rng.uniform(0.3, 2),
        rng.choice([1, 0.8]),
        wear=rng.choice([0, 0.05]),
        cycles_per_day=rng.choice([None, None, 2]),
        self_discharge=rng.choice([0, 0, 0.1]),
    )
    return problem, battery


@pytest.mark.parametrize("seed", range(24))
def test_one_battery_at_every_bus(seed):
    problem, battery = random_case(seed)
    result = sweep.place(problem, battery=battery)
    assert result.baseline_cost == pytest.approx(lp_cost(problem), abs=1e-7)
    expected = {bus: lp_cost(problem, bus, battery) for bus in problem.grid.buses}
    assert result.costs == pytest.approx(expected, abs=1e-6)
    assert result.proved
    assert not result.origin.notes
    pruned = sweep.place(problem, search="best", battery=battery)
    assert (pruned.bus, pruned.cost) == (result.bus, pytest.approx(result.cost, abs=1e-7))
    assert result.dispatch().cost == pytest.approx(result.cost, abs=1e-7)
    assert result.baseline_dispatch().cost == pytest.approx(result.baseline_cost, abs=1e-7)
    assert (np.abs(result.dispatch().flow) <= problem.grid.capacity[:, None] + 1e-7).all()


@pytest.mark.parametrize("seed", range(18))
def test_the_best_set_and_the_greedy_one(seed):
    problem, battery = random_case(seed)
    battery, buses = replace(battery, count=2 + seed % 2), problem.grid.buses
    costs = {
        frozenset(sites): lp_cost(problem, list(sites), battery)
        for sites in combinations(buses, battery.count)
    }
    result = sweep.place(problem, battery=battery)
    assert result.proved
    assert result.cost == pytest.approx(min(costs.values()), abs=1e-6)
    assert result.cost == pytest.approx(costs[frozenset(result.buses)], abs=1e-6)
    assert result.dispatch().cost == pytest.approx(result.cost, abs=1e-7)

    greedy = sweep.place(problem, "greedy", battery=battery)
    first = frozenset(greedy.buses[:-1])
    assert greedy.cost == pytest.approx(min(c for s, c in costs.items() if first < s), abs=1e-6)
    assert greedy.savings_by_count()[0] == pytest.approx(result.savings_by_count()[0])


FREE_SIZES = {
    "a total power": {"total_power": 2.5, "duration": 1},
    "a total power, capped at each bus": {"total_power": 2.5, "duration": 1, "power": 1},
    "a total power with costs": {"total_power": 2.5, "power_cost": 0.2, "energy_cost": 0.5},
    "one size": {"power": 9, "power_cost": 0.2, "energy_cost": 0.5},
    "two sizes": {"count": 2, "power": 9, "power_cost": 0.2, "energy_cost": 0.5},
    "two sizes of one duration": {"count": 2, "power": 9, "duration": 1, "energy_cost": 0.5},
}


@pytest.mark.parametrize("kind", FREE_SIZES)
@pytest.mark.parametrize("seed", [1, 2, 4, 5, 7, 8])
def test_free_sizes_agree_with_the_milp(kind, seed):
    problem, battery = random_case(seed, quadratic=seed == 8 and "duration" in FREE_SIZES[kind])
    battery = replace(battery, **{"power": None, "energy": None} | FREE_SIZES[kind])
    scenarios = [problem, problem.replace(demand=0.7 * problem.demand)][: 1 + (seed > 5)]
    result = sweep.place(scenarios, battery=battery)
    by_milp = sweep.place(scenarios, "milp", battery=battery)
    assert by_milp.cost == pytest.approx(by_milp.claimed_cost, abs=1e-6)
    assert -1e-6 <= result.cost - by_milp.cost <= result.gap + 1e-6
    gross_saving = result.saving + result.capital_cost
    assert result.gap <= (1.001e-4 * gross_saving + 1e-7 if battery.total_power else 0)
    assert result.power <= (battery.total_power or np.inf) + 1e-9
    assert (result.sizes[:, 0] <= battery.power + 1e-9).all()
    running_cost = np.mean([result.dispatch(s).cost for s in range(len(scenarios))])
    assert running_cost + result.capital_cost == pytest.approx(result.cost, abs=1e-6)
    assert result.savings_by_count()[-1] == result.saving


@pytest.mark.parametrize("seed", [1, 3, 5, 7])
def test_the_method_lp_models_the_same(seed):
    problem, battery = random_case(seed, quadratic=True)
    by_lp = sweep.place(problem, "lp", battery=replace(battery, count=2))
    result = sweep.place(problem, battery=replace(battery, count=2))
    assert (by_lp.baseline_cost, by_lp.cost) == pytest.approx((result.baseline_cost, result.cost))
    assert by_lp.costs == pytest.approx(result.costs)


def two_pockets(**options):
    """Cheap power at bus 0 reaches the loads of 1 and 3 MW through lines that fill in hour 1."""
    grid = sweep.Grid([(0, 1), (0, 2)], [1, 2], buses=range(3))
    generators = [
        sweep.Generator(0, 9, 0, 10),
        sweep.Generator(1, 9, 0, 50),
        sweep.Generator(2, 9, 0, 30),
    ]
    return sweep.Problem(grid, demand=[[0, 0], [0, 2], [0, 5]], generators=generators, **options)


def test_a_total_power_on_paper():
    # Bus 1 can use 1 MW, which saves 40. The other 1.5 MW save 20 each at bus 2.
    result = sweep.place(two_pockets(), battery=sweep.Battery(total_power=2.5, duration=1))
    assert result.buses == (2, 1)
    assert result.sizes == pytest.approx(np.array([[1.5, 1.5], [1, 1]]), abs=1e-3)
    assert result.savings_by_count() == pytest.approx([30, 70], abs=0.03)


def test_what_existing_storage_loses_on_paper():
    # Alone, the unit earns 0.5 × 40. The battery fills the line in hour 0, which ends that spread.
    problem = two_pockets(storage=[sweep.Storage(1, 0.5, 0.5)])
    result = sweep.place(problem, battery=sweep.Battery(2, 2, 1), candidates=[1])
    assert result.baseline_cost == pytest.approx(30 + 50 + 90 - 20)
    assert result.saving == pytest.approx(20)
    assert result.baseline_storage_profits == pytest.approx([20])
    assert result.storage_profits == pytest.approx([0], abs=1e-9)


def test_self_discharge_and_cycles_on_paper():
    battery = sweep.Battery(1, 1, self_discharge=0.25)
    result = sweep.place(two_pockets(), battery=battery, candidates=[1])
    assert result.saving == pytest.approx(0.75 * 50 - 10)
    assert result.schedule()["state_of_charge"].to_list() == pytest.approx([1, 0])
    battery = sweep.Battery(1, 1, cycles_per_day=6)  # half a cycle in two hours
    assert sweep.place(two_pockets(), battery=battery).saving == pytest.approx(20)


def test_a_grid_that_needs_its_storage():
    def problem(energy):
        generators = [sweep.Generator(0, 2, 0, [10, 20, 30])]
        storage = [sweep.Storage(1, 1, energy)]
        demand = [[0, 0, 0], [0, 1, 3]]
        return sweep.Problem(
            sweep.Grid([(0, 1)]), demand=demand, generators=generators, storage=storage
        )

    result = sweep.place(problem(1), battery=sweep.Battery(1, 1))
    assert (result.baseline_cost, result.saving) == pytest.approx((10 + 20 + 60, 20))
    with pytest.raises(sweep.InputError, match=r"period 2 .* energy does not last.*--lost-load"):
        sweep.place(problem(0.5))


def test_a_time_limit_leaves_a_true_gap():
    problem, battery = random_case(2)
    for fleet in (replace(battery, count=3), sweep.Battery(total_power=6, duration=1)):
        optimum, stopped = (sweep.place(problem, battery=fleet, time_limit=s) for s in (None, 0))
        assert (
            stopped.cost - stopped.gap - 1e-7 <= optimum.cost <= stopped.cost + optimum.gap + 1e-7
        )
        assert stopped.gap < np.inf


def test_a_method_may_ask_for_the_battery_and_a_generator():
    def at_random(problem, battery, rng):
        return rng.choice(problem.grid.n_buses, battery.count, replace=False)

    def as_released(problem, battery=2):
        return (battery, 0)

    fleet = sweep.Battery(1, 1, count=2)
    expected = tuple(np.random.default_rng(0).choice(3, 2, replace=False))
    assert sweep.place(two_pockets(), at_random, battery=fleet).buses == expected
    assert sweep.place(two_pockets(), as_released, battery=fleet).buses == (2, 0)
    split = sweep.place(
        two_pockets(), lambda _: [1, 2], battery=sweep.Battery(total_power=2, duration=1)
    )
    assert split.saving == pytest.approx(60, abs=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: two_pockets(storage=[sweep.Storage(7, 1, 1)]), "Unknown bus '?7"),
        (
            lambda: two_pockets(storage=[sweep.Storage(1, -1, 1)]),
            "power is -1 for the storage at bus 1",
        ),
        (lambda: two_pockets(storage=[sweep.Storage(1, 1, -1)]), "energy is -1"),
        (lambda: two_pockets(storage=[sweep.Storage(1, 1, 2, initial=3)]), "its energy of 2 MWh"),
        (lambda: two_pockets(storage=[sweep.Storage(1, 1, 2, 85)]), "write 0.9 for 90%"),
        (lambda: two_pockets(storage=[sweep.Storage(1, [1, 2, 3], 2)]), "one per period"),
        (lambda: two_pockets(storage=[(1, 1, 1)]), "list of sweep.Storage"),
        (lambda: sweep.Battery(total_power=5), "needs a duration, or a power or energy cost"),
        (lambda: sweep.Battery(total_power=5, duration=2, count=2), "any number of buses"),
        (lambda: sweep.Battery(1, cycles_per_day=1), "against the battery's energy"),
        (lambda: sweep.Battery(self_discharge=0.1), "a power or an energy"),
        (lambda: sweep.Battery(1, self_discharge=5), "write 0.01 for 1%"),
        (
            lambda: sweep.place(
                two_pockets(), "greedy", battery=sweep.Battery(count=2, power_cost=1)
            ),
            "batteries of a given size",
        ),
        (lambda: sweep.pose("baran_wu", flow="ac", storage="grid"), "cannot dispatch existing"),
        (
            lambda: sweep.place(
                sweep.pose("baran_wu", flow="ac"), battery=sweep.Battery(1, 1, cycles_per_day=1)
            ),
            "neither self-discharge nor a limit on cycles",
        ),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(sweep.InputError, match=message):
        make()


def on_a_path(limits, price, demand, generation):
    grid = sweep.Grid([(0, 1), (1, 2)], limits)
    return sweep.Problem(grid, price, np.full((3, len(price)), demand), generation)


@pytest.mark.parametrize("method", ["exact", "greedy"])
@pytest.mark.parametrize(
    ("problem", "energy"),
    [
        (on_a_path([2, 1], [0] + [-20] * 7, 1, 3), 2),
        (on_a_path([1, 1], [-20, 0, -20, -20, -20, -20, -20, 0], 3, 5), 3),
    ],
)
def test_repeated_negative_prices_leave_no_battery_doing_both(problem, energy, method):
    battery = sweep.Battery(1, energy, 0.5, count=2, wear=1)
    result = sweep.place(problem, method, battery=battery)
    assert result.cost == pytest.approx(sweep.place(problem, "milp", battery=battery).cost)
    assert result.dispatch().cost == pytest.approx(result.cost)


def test_milp_keeps_the_size_that_it_finds_for_one_battery():
    problem, technology = on_a_path([1, 1], [-20, -20], 1, 2), {"self_discharge": 0.01}
    battery = sweep.Battery(3, efficiency=0.8, power_cost=20, energy_cost=100, **technology)
    result = sweep.place(problem, "milp", battery=battery)
    fixed = sweep.place(problem, battery=sweep.Battery(*result.sizes[0], 0.8, **technology))
    assert result.proved
    assert result.cost == pytest.approx(result.claimed_cost)
    assert result.saving + result.capital_cost == pytest.approx(fixed.saving)


def test_a_split_with_a_wide_gap_is_not_called_the_best():
    problem = on_a_path([1, 1], [-10, -10], 1, 2)
    battery = sweep.Battery(efficiency=0.8, total_power=6, duration=1)
    result, best = (sweep.place(problem, method, battery=battery) for method in ("exact", "milp"))
    assert result.saving < best.saving <= result.saving + result.gap
    assert "Not proved optimal" in result._repr_html_()
    assert "Best bus" not in result._repr_html_()
