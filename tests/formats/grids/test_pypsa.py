"""PyPSA networks, whose optimal cost must equal PyPSA's own, in every version that we allow.

Whatever we do not model must be named in a note.
"""

import logging

import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray

import sweep
from sweep.formats.grids.extras import minor_version

from helpers import single_period_cost as cost
from oracle import lp_cost

pytestmark = pytest.mark.filterwarnings("ignore")
pypsa.options.general.allow_network_requests = False
needs_1_4 = pytest.mark.skipif(minor_version(pypsa.__version__) < (1, 4), reason="needs PyPSA 1.4")
BATTERY = sweep.Battery(power=20, energy=40)


def random_pypsa(seed):
    """Return a ring of five buses with every kind of component that we model.

    An odd seed gives it an investment period, and seed 0 gives it quadratic costs.
    """
    rng, net = np.random.default_rng(seed), pypsa.Network()
    uniform, buses = rng.uniform, list("abcde")
    if seed % 2:
        net.set_snapshots(pd.MultiIndex.from_product([[2030], [0]]))
        net.investment_periods = [2030]
    net.add("Bus", buses, v_nom=110)
    net.add("Bus", ["x", "y"], carrier="DC")
    net.add("Line", buses, bus0=buses, bus1=np.roll(buses, 1), x=uniform(2, 9, 5),
            s_nom=uniform(20, 50, 5), s_max_pu=uniform(0.7, 1, 5))  # fmt: skip
    net.add("Line", ["dc1", "dc2"], bus0="x", bus1="y", r=uniform(1, 3, 2), s_nom=uniform(2, 6, 2))
    net.add("Line", "typed", bus0="b", bus1="e", type="243-AL1/39-ST1A 110.0", length=20, s_nom=15)
    net.add("Transformer", "t", bus0="a", bus1="c", x=0.02, s_nom=30, tap_ratio=uniform(0.95, 1.05))
    net.add("Link", ["in", "out"], bus0=["a", "y"], bus1=["x", "d"], p_nom=20, p_min_pu=-0.5)
    net.add("Link", "set", bus0="b", bus1="d", p_nom=9, p_set=uniform(0, 5))
    net.add("Process", "p", bus0="a", bus1="e", p_nom=uniform(1, 9), rate0=-1, rate1=1)
    net.add("Load", buses, bus=buses, p_set=uniform(15, 40, 5), active=rng.random(5) < 0.9)
    linear, quadratic = [5, *uniform(30, 80, 4)], uniform(0, 0.05, 5)
    net.add("Generator", buses, bus=buses, p_nom=200, marginal_cost=linear,
            marginal_cost_quadratic=quadratic if seed == 0 else 0.0)  # fmt: skip
    net.add("Generator", ["must", "wind", "set", "old", "off"], bus=rng.choice(buses, 5), p_nom=8,
            p_min_pu=[0.4, 0, 0, 0, 0], p_max_pu=uniform(0.5, 1, 5),
            marginal_cost=[90, 0, 99, 1, 1], p_set=[np.nan, np.nan, 2, np.nan, np.nan],
            build_year=2000, lifetime=[50, 50, 50, 25, 50],
            active=[True] * 4 + [seed == 0])  # fmt: skip
    return net


@pytest.mark.parametrize("seed", range(6))
def test_a_random_pypsa_network_costs_what_optimize_says(seed, caplog):
    caplog.set_level(logging.ERROR)
    network = random_pypsa(seed)
    network.export_to_netcdf("net.nc")
    case = sweep.load_case("net.nc")
    network.optimize(log_to_console=False, threads=1, multi_investment_periods=bool(seed % 2))
    assert cost(case) == pytest.approx(network.objective, rel=1e-6)
    assert not [note for note in case.notes if "Ignored" in note]


def test_unmodelled_pypsa_features_are_noted():
    net = random_pypsa(2)
    unmodelled = {"e_sum_max": 9, "e_sum_min": 1, "ramp_limit_up": 0.1, "p_nom_extendable": True}
    net.add("Generator", "odd", bus="a", committable=True, **unmodelled)
    net.add("Link", "plant", bus0="a", bus1="b", bus2="c", efficiency=0.4, marginal_cost=3, delay=1)
    net.add("Process", "lossy", bus0="a", bus1="b", rate1=0.9)
    net.add("Line", "angle", bus0="a", bus1="b", x=1, v_ang_max=3)
    for kind in ("Store", "StorageUnit", "ShuntImpedance"):
        net.add(kind, "one", bus="a")
    net.add("GlobalConstraint", "CO2", constant=1)
    notes = " ".join(sweep.load_case(net).notes)
    for word in (*unmodelled, "committable", "bus2", "efficiency of the Link plant",
                 "marginal_cost", "delay", "rate1", "v_ang_max", "Store ", "StorageUnit",
                 "Shunt"):  # fmt: skip
        assert word in notes, word
    assert "GlobalConstraint CO2" in notes
    net.set_scenarios({"wet": 0.5, "dry": 0.5})
    with pytest.raises(sweep.InputError, match=r"scenarios wet, dry.*get_scenario"):
        sweep.load_case(net)


def test_links_alone_make_a_grid_and_inactive_loads_set_no_peak():
    net = pypsa.Network(snapshots=[0, 1])
    net.add("Bus", ["a", "b"])
    net.add("Link", "k", bus0="a", bus1="b", p_nom=30)
    net.add("Generator", ["a", "b"], bus=["a", "b"], p_nom=500, marginal_cost=[10, 50])
    net.add("Load", "on", bus="b", p_set=pd.Series([0.0, 100]))
    net.add("Load", "off", bus="b", p_set=pd.Series([500.0, 0]), active=False)
    case = sweep.load_case(net)
    assert cost(case) == 30 * 10 + 70 * 50
    priced = sweep.Problem(case.grid, [1, 3], [[0, 0], [0, 100]], [[500, 500], [0, 90]])
    assert sweep.place(priced).costs == pytest.approx({b: lp_cost(priced, b) for b in "ab"})


def pair(snapshots=None):
    """Return two buses, whose line lets cheap power serve only 100 of the 60 to 160 MW of load."""
    net = pypsa.Network()
    net.set_snapshots(
        pd.date_range("2024-01-01", periods=4, freq="h") if snapshots is None else snapshots
    )
    net.add("Bus", ["a", "b"], v_nom=110)
    net.add("Line", "ab", bus0="a", bus1="b", x=1, r=1, s_nom=100)
    net.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=300, marginal_cost=[10, 90])
    net.add("Load", "load", bus="b", p_set=pd.Series([60.0, 70, 160, 130], net.snapshots))
    return net


def optimum(net, battery_at=None):
    """Return PyPSA's cost of dispatch, on a copy, with or without `BATTERY`."""
    net = net.copy()
    if battery_at:
        net.add(
            "StorageUnit", "new", bus=battery_at, p_nom=20, max_hours=2, cyclic_state_of_charge=True
        )
    net.optimize(log_to_console=False, threads=1)
    return net.objective


def assert_same_as_pypsa(net):
    net.export_to_netcdf("net.nc")
    problem = sweep.pose("net.nc", snapshots=True)
    placement = sweep.place(problem, battery=BATTERY)
    assert placement.baseline_cost == pytest.approx(optimum(net))
    assert placement.cost == pytest.approx(optimum(net, placement.bus))
    return placement


@pytest.mark.parametrize(
    ("objective", "stores"),
    [(365, 1), (3, 3), (52.14, 1), ([100, 100, 30, 30], 1), ([2, 1, 1, 4], [2, 1, 1, 1])],
)
def test_stores_is_elapsed_time_and_objective_weighs_the_cost(objective, stores):
    net = pair()
    net.snapshot_weightings["objective"] = objective
    net.snapshot_weightings["stores"] = stores
    assert assert_same_as_pypsa(net).saving > 0


def test_a_bus_without_lines_serves_its_own_load():
    net = pair()
    net.add("Bus", "island")
    net.add("Generator", ["base", "peak"], bus="island", p_nom=[20, 50], marginal_cost=[1, 500])
    net.add("Load", "own", bus="island", p_set=pd.Series([60.0, 0, 0, 0], net.snapshots))
    assert assert_same_as_pypsa(net).bus == "island"


def test_any_carrier_but_ac_uses_resistances():
    net = pair()
    net.buses["carrier"] = "electricity"
    net.add("Line", "second", bus0="a", bus1="b", x=1, r=4, s_nom=100)
    assert_same_as_pypsa(net)


def test_only_electrical_buses_are_candidates():
    net = pair()
    net.add("Bus", "heat", carrier="heat")
    net.add("Link", "heater", bus0="a", bus1="heat", p_nom=30)
    net.add("Generator", "boiler", bus="heat", p_nom=99, marginal_cost=900)
    net.add("Load", "warmth", bus="heat", p_set=pd.Series([0.0, 0, 50, 50], net.snapshots))
    assert assert_same_as_pypsa(net).bus == "b"
    problem = sweep.pose(net, snapshots=True)
    assert sweep.place(problem, battery=BATTERY, candidates=["b", "heat"]).bus == "heat"
    sweep.run("grid=file", "grid.path=net.nc", "repetitions=9", "per_bus=true", "output=study")
    assert "heat" not in set(sweep.scan("study").collect()["bus"].cast(str))


def test_a_solved_expansion_has_its_optimised_capacities():
    net = pair()
    net.lines["s_nom_extendable"], net.lines["capital_cost"] = True, 100.0
    net.optimize(log_to_console=False, threads=1)
    dispatch_cost = (net.generators_t.p * net.generators.marginal_cost).sum().sum()
    assert net.lines.s_nom_opt["ab"] == pytest.approx(130)
    assert sweep.place(sweep.pose(net, snapshots=True)).baseline_cost == pytest.approx(
        dispatch_cost
    )


def test_quarter_hours_of_default_weight_beside_dated_prices():
    net = pair(pd.date_range("2024-01-01", periods=4, freq="15min"))
    problem = sweep.pose(net, snapshots=True, price=pd.Series([1.0, 2, 3, 4], net.snapshots))
    assert (problem.hours, problem.demand[1].tolist()) == (0.25, [60, 70, 160, 130])
    assert sweep.pose(net, snapshots=True).hours == 1


@needs_1_4
def test_a_piecewise_cost():
    net = pair()
    net.remove("Generator", "dear")
    net.add("Generator", "dear", bus="b", p_nom=100, marginal_cost={0: 0, 0.2: 50, 0.5: 90, 1: 200})
    assert assert_same_as_pypsa(net).baseline_cost == pytest.approx(
        3300 + 2 * 1000 + 40 * 90 + 2000
    )


@needs_1_4
def test_a_series_of_phase_shifts_is_named():
    net = pair()
    shifts = pd.Series([0.0, 0, 1, 2], net.snapshots)
    net.add("Transformer", "t", bus0="a", bus1="b", x=0.1, s_nom=500, phase_shift=shifts)
    problem = sweep.pose(net, snapshots=True)
    assert problem.grid.shift[1] == pytest.approx(np.radians(1))
    assert any("phase_shift of the Transformer t varies" in note for note in problem.origin.notes)


def test_versions_that_were_not_tested_are_named(monkeypatch):
    pair().export_to_netcdf("net.nc")
    xarray.load_dataset("net.nc").assign_attrs(network_pypsa_version="7.1.0").to_netcdf("new.nc")
    assert "written by PyPSA 7.1.0" in sweep.load_case("new.nc").notes[0]
    monkeypatch.setattr(pypsa, "__version__", "7.1.0")
    assert "newer than 1.4" in sweep.load_case("new.nc").notes[0]
    monkeypatch.setattr(pypsa, "__version__", "0.35.2")
    with pytest.raises(sweep.InputError, match=r"1\.2 or later, and 0\.35\.2 is installed"):
        sweep.load_case("net.nc")


def test_reading_leaves_the_root_logger_alone(monkeypatch):
    pair().export_to_netcdf("net.nc")
    root = logging.getLogger()
    monkeypatch.setattr(root, "handlers", [])
    monkeypatch.setattr(root, "level", logging.WARNING)
    sweep.load_case("net.nc")
    assert (root.handlers, root.level) == ([], logging.WARNING)
