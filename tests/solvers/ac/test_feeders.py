"""The AC power flow, against pandapower, a nonlinear solver, and the literature."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import sweep
from sweep.solvers.storage import schedule

pytestmark = pytest.mark.filterwarnings("ignore")
PRICES = Path(__file__).parents[3] / "examples" / "prices.csv"
DAY = ["place", "baran_wu", "--flow", "ac", "--price", PRICES, "--power", 1, "--energy", 4]


def series(name, values):
    Path(f"{name}.csv").write_text("\n".join([name, *map(repr, map(float, values))]))
    return f"{name}.csv"


def pose(source, price, shape=None, **options):
    shape = series("load", np.ones(len(price)) if shape is None else shape)
    return sweep.pose(source, flow="ac", price=series("price", price), demand=shape, **options)


def random_network(seed, n=None):
    """With a transformer off its tap, charging, a shunt, and lines drawn either way round."""
    import pandapower as pp

    rng, net = np.random.default_rng(seed), pp.create_empty_network()
    n = n or int(rng.integers(4, 25))
    pp.create_buses(net, n, [110] + [20] * (n - 1))
    pp.create_ext_grid(net, 0, rng.uniform(0.98, 1.04), min_p_mw=-100)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=int(rng.integers(-3, 4)))
    for bus in range(2, n):
        ends = rng.permutation([bus, rng.integers(max(bus - 3, 1), bus)])
        pp.create_line_from_parameters(net, *ends, *rng.uniform(0.3, 1.5, 3), 300, 1, g_us_per_km=2)
        pp.create_load(net, bus, rng.uniform(0.2, 0.9), rng.uniform(-0.1, 0.4))
    pp.create_shunt(net, n - 1, -0.3, 0.02)
    pp.create_sgen(net, n - 2, 0.4, 0.1)
    return net


def assert_equals_runpp(net, scaling=0.6):
    import pandapower as pp

    found = sweep.place(pose(net, [1, 1], [1, scaling]), battery=sweep.Battery(0))
    buses, dispatch = found.problems[0].grid.buses, found.dispatch()
    for period in range(2):
        pp.runpp(net, tolerance_mva=1e-10, numba=False)
        assert dispatch.voltage[:, period] == pytest.approx(
            net.res_bus.vm_pu[list(buses)], abs=1e-8
        )
        lost = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
        assert dispatch.losses[period] == pytest.approx(lost, abs=1e-7)
        assert dispatch.output[:, period].sum() == pytest.approx(net.res_ext_grid.p_mw.sum())
        net.load.scaling *= scaling


@pytest.mark.parametrize("seed", range(6))
def test_random_feeders_equal_runpp(seed):
    assert_equals_runpp(random_network(seed))


@pytest.mark.parametrize("name", ["mv_oberrhein", "create_cigre_network_mv"])
def test_networks_with_open_switches_and_two_substations_equal_runpp(name):
    import pandapower.networks

    net = getattr(pandapower.networks, name)()
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 200.0
    assert_equals_runpp(net)


def test_a_transformer_may_face_either_way():
    import pandapower as pp

    net = random_network(0, 5)
    pp.create_bus(net, 110)
    pp.create_transformer(net, 5, 4, "25 MVA 110/20 kV", tap_pos=4)
    pp.create_load(net, 5, 1, 0.3)
    assert_equals_runpp(net)


def test_baran_and_wu_lose_what_the_literature_says():
    result = sweep.place(pose("baran_wu", [1, 1]), battery=sweep.Battery(0))
    assert result.baseline_losses / 2 == pytest.approx(0.20268, abs=1e-5)
    assert result.min_voltage == pytest.approx(0.9131, abs=1e-4)


IMPEDANCE = np.array([0.03 + 0.02j, 0.04 + 0.03j, 0.05 + 0.02j])
LOAD = np.array([0.3 + 0.1j, 0.25 + 0.1j, 0.3 + 0.15j])


def chain():
    """Four buses in a row, the first of them the substation."""
    buses = [f"{k + 2} 1 {s.real} {s.imag} 0 0 1 1 0 1 1 1.1 0.5" for k, s in enumerate(LOAD)]
    lines = [f"{k + 1} {k + 2} {z.real} {z.imag} 0 0 0 0 0 0 1" for k, z in enumerate(IMPEDANCE)]
    Path("chain.m").write_text(
        f"mpc.baseMVA = 1;\nmpc.bus = [1 3 0 0 0 0 1 1 0 1 1 1 1; {'; '.join(buses)}];\n"
        f"mpc.branch = [{'; '.join(lines)}];\nmpc.gen = [1 0 0 0 0 1 1 1 10 0];\n"
    )
    return "chain.m"


def nonlinear(price, shape, site, battery, lowest, lost_load=0, sun=None):
    """The whole problem in SLSQP, on phasors. Charge, discharge, shed, curtailed and the start."""
    periods, one_way = len(price), battery.efficiency**0.5
    sun = np.zeros(periods) if sun is None else np.array(sun)

    def run(x):
        charge, discharge, shed, curtailed = x[:-1].reshape(4, -1)
        drawn, voltage = np.outer(LOAD, shape * (1 - shed)), np.ones((3, periods), complex)
        drawn[site - 2] += charge - discharge
        drawn[2] -= sun * (1 - curtailed)
        for _ in range(25):
            current = np.cumsum(np.conj(drawn / voltage)[::-1], axis=0)[::-1]
            voltage = 1 - np.cumsum(IMPEDANCE[:, None] * current, axis=0)
        bought = current[0].real
        cost = price @ bought + lost_load * LOAD.real.sum() * shape @ shed
        state = x[-1] + np.cumsum(charge * one_way - discharge / one_way)
        limits = [np.abs(voltage).ravel() - lowest, bought, state, battery.energy - state]
        return cost + battery.wear * discharge.sum(), np.concatenate(limits), state[-1] - x[-1]

    best, cyclic = np.inf, [{"type": "eq", "fun": lambda x: run(x)[2]}] * (battery.power > 0)
    for charging in (price < 0, price < -np.inf) if (price < 0).any() else [None]:
        sides = [np.ones(periods)] * 2 if charging is None else [charging | (price > 0), ~charging]
        most = [*(battery.power * side for side in sides), np.full(periods, lost_load > 0), sun > 0]
        found = minimize(
            lambda x: run(x)[0] / 10, np.zeros(4 * periods + 1), method="SLSQP",
            bounds=[(0, top) for top in [*np.concatenate(most), battery.energy]],
            constraints=[{"type": "ineq", "fun": lambda x: run(x)[1]}, *cyclic],
            options={"ftol": 1e-11, "maxiter": 300},
        )  # fmt: skip
        assert found.success
        best = min(best, 10 * found.fun)
    return best


@pytest.mark.parametrize("kind", ["plain", "voltage", "lost load", "sun", "negative"])
def test_the_saving_equals_that_of_the_whole_nonlinear_problem(kind):
    price, shape = (
        np.array([-9.0 if kind == "negative" else 20, 31, 45, 38]),
        np.array([0.5, 0.7, 1, 0.9]),
    )
    lowest = {"voltage": 0.9, "lost load": 0.925}.get(kind, 0.5)
    options = {"lost_load": 200} if kind == "lost load" else {}
    sun = [0.9, 0.2, 0, 0] if kind == "sun" else None
    if sun:
        Path("more.csv").write_text("name,bus,max_output\nsun,4,1\n")
        options = {
            "generators": "more.csv",
            "availability": series("sun", sun),
            "availability_unit": "MW",
        }
    problem = pose(chain(), price, shape, voltage=(lowest, 1.1), **options)
    battery, terms = (
        sweep.Battery(0.4, 0.6, 0.9, wear=1),
        (lowest, options.get("lost_load", 0), sun),
    )
    result = sweep.place(problem, battery=battery)
    without = nonlinear(price, shape, 2, sweep.Battery(0, 0), *terms)
    assert result.baseline_cost == pytest.approx(without, rel=1e-7)
    for bus in (2, 3, 4):
        expected = without - nonlinear(price, shape, bus, battery, *terms)
        assert result.baseline_cost - result.costs[bus] == pytest.approx(expected, rel=1e-4)
    assert result.dispatch().cost == pytest.approx(result.cost)
    assert result.min_voltage >= lowest - 1e-8
    assert (result.baseline_unserved > result.unserved) == (kind == "lost load")
    assert (result.baseline_curtailment > result.curtailment) == (kind == "sun")
    assert 0 < result.revenue < result.saving + 2  # wear, and losses at a negative price


def test_an_unlimited_battery_and_a_chosen_size():
    price, shape = np.array([20.0, 22, 25, 24]), np.array([0.5, 0.7, 1, 0.9])
    problem = pose(chain(), price, shape)
    unlimited = sweep.place(problem, candidates=[4])
    expected = nonlinear(price, shape, 4, sweep.Battery(9, 99), 0.5)
    assert unlimited.saving == pytest.approx(unlimited.baseline_cost - expected, rel=2e-4)
    battery = sweep.Battery(power_cost=20, energy_cost=30)
    chosen, rates = sweep.place(problem, battery=battery, candidates=[4]), battery.rates(4)

    def cost(size):
        return nonlinear(price, shape, 4, battery.of_size(*size), 0.5) + size @ rates

    assert chosen.cost == pytest.approx(cost(chosen.sizes[0]), abs=1e-4 * chosen.saving)
    for factor in ((0.9, 1), (1.1, 1), (1, 0.9), (1, 1.1), (0.9, 0.9), (1.1, 1.1)):
        assert cost(chosen.sizes[0] * factor) > chosen.cost


@pytest.mark.parametrize(
    ("header", "row"),
    [("r (ohm),x (ohm),base_kv", "4,3,10"), ("resistance,reactance,base_mva", "0.4,0.3,10")],
)
def test_a_table_of_lines_in_ohms_or_per_unit(header, row):
    Path("lines.csv").write_text(f"from,to,{header}\n1,2,{row}\n")
    Path("load.csv").write_text("1,2\n0,1\n0,1\n")
    options = {"price": series("price", [1, 1]), "demand": "load.csv", "demand_header_row": 1}
    result = sweep.place(sweep.pose("lines.csv", flow="ac", **options), battery=sweep.Battery(0))
    # v² − (1 − 2rP)v + |z|²P² = 0, for the voltage squared.
    squared = max(np.roots([1, -0.92, 0.0025]))
    assert result.min_voltage == pytest.approx(squared**0.5)
    assert result.losses == pytest.approx(2 * 0.04 / squared)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["--voltage", "0.95,1.05"], "the voltage at bus 18 is 0.9131, below its limit of 0.95"),
        (["--voltage", "0.95,1.05"], "--lost-load"),
        (["--limit", 2], "line 1–2 carries 230.6% of its limit"),
        (["--demand-scale", 9], "does not converge"),
        (["--batteries", 2], "one battery only"),
        (["--method", "lp"], "DC model only"),
        (["--voltage", "95"], "two limits per unit"),
    ],
)
def test_a_refusal_names_its_cause(cli, more, words):
    done = cli(*DAY, *more)
    assert done.status == 2
    assert words in " ".join(done.err.split())


def test_loops_and_missing_resistances_are_refused():
    Path("ring.csv").write_text(
        "from,to,r,x,kv\n" + "".join(f"{e},1,1,10\n" for e in ("1,2", "2,3", "3,4", "4,2"))
    )
    with pytest.raises(sweep.InputError, match="the lines 2–3, 3–4, 4–2 form a loop"):
        pose("ring.csv", [1, 2])
    with pytest.raises(sweep.InputError, match="column each of resistance and reactance"):
        pose("ieee33", [1, 2])
    Path("bare.csv").write_text("from,to,r,x\n1,2,1,1\n")
    with pytest.raises(sweep.InputError, match="Add a column base_kv"):
        pose("bare.csv", [1, 2])


def test_the_answer_splits_the_saving_and_draws_the_voltage(cli):
    shaped = [*DAY, "--demand", series("load", sweep.model.case.DAILY_LOAD)]
    assert "from losses" in " ".join(cli(*shaped, "--output", "out").out.split())
    assert {"voltage.png", "voltages.csv"} <= {path.name for path in Path("out").iterdir()}
    found = json.loads(cli(*shaped, "--voltage", "0.92,1.1", "--lost-load", 900, "--json").out)
    assert found["min_voltage"] == pytest.approx(0.92)
    assert (
        found["saving_parts"]["lost_load"]
        > 0.7 * 900 * (found["baseline_unserved"] - found["unserved"])
        > 0
    )
    assert "Use --flow ac." in " ".join(cli(*DAY[:2], *DAY[4:]).out.split())


def test_the_part_from_losses_is_the_price_of_what_they_fall_by():
    from sweep.reports.placement.feeder import parts

    price = np.array([20.0, 31, 45, 38])
    problem = pose(chain(), price, [0.5, 0.7, 1, 0.9], voltage=(0.925, 1.1), lost_load=200)
    result = sweep.place(problem, battery=sweep.Battery(0.4, 0.6, 0.9, wear=1))
    fall = result.baseline_dispatch().losses - result.dispatch().losses
    assert parts(result)["losses"] == pytest.approx(price @ fall)


def test_a_study_stores_losses_and_replays():
    study = ["grid=baran_wu", "scheme=own", "flow=ac", "voltage=[0.92,1.1]", "lost_load=500"]
    study += ["battery.power=0.5", "scenarios=2", "candidates=[6,18]", "methods=[exact,degree]"]
    folder = sweep.run(*study, "repetitions=2", "executor=serial")
    for row in sweep.scan(folder).collect().iter_rows(named=True):
        problems = sweep.replay(folder, row["cell"], row["repetition"])
        result = sweep.place(
            problems, row["method"], battery=sweep.Battery(0.5), candidates=[6, 18]
        )
        assert (row["cost"], row["losses"]) == pytest.approx((result.cost, result.losses))
        assert row["baseline_losses"] > 2
        assert row["delta_bound"] is None


def test_under_one_flat_price_the_answer_says_so(cli):
    said = " ".join(cli("place", "baran_wu", "--flow", "ac", "--power", 1).out.split())
    assert "The worst bus, 1, saves 0% as much" in said
    assert "The price never changes" in said
    assert "never changes" not in cli(*DAY).out


@pytest.mark.parametrize(
    ("battery", "days"),
    [
        (sweep.Battery(1, 4), 1),
        (sweep.Battery(0.001, 0.004), 1),
        (sweep.Battery(1, 4, 0.9), 1),
        (sweep.Battery(1, 4, 0.9), 60),
        (sweep.Battery(efficiency=0.9, power_cost=0), 1),
    ],
)
def test_a_schedule_that_is_idle_but_for_rounding_is_not_traced_again(battery, days, monkeypatch):
    """Under a flat price, nothing pays at the substation, and a lossy battery pays nowhere."""
    monkeypatch.setattr(schedule, "_solve_nonconvex", lambda *_: pytest.fail("Not convex."))
    problem = pose("baran_wu", np.full(24 * days, 20), np.tile(sweep.model.case.DAILY_LOAD, days))
    result = sweep.place(problem, battery=battery, candidates=[1, 2, 18])
    assert result.costs[1] == result.baseline_cost
    if battery.efficiency < 1:
        assert result.saving == result.revenue == 0
        assert not result.dispatch().discharge.any()
    else:
        assert result.saving > 0
