"""Existing storage from a table and from PyPSA, whose own optimum must equal ours."""

import json
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest

import sweep

pytestmark = pytest.mark.filterwarnings("ignore")
pypsa.options.general.allow_network_requests = False
PERIODS = 24


def network(seed):
    rng, net, buses = np.random.default_rng(seed), pypsa.Network(), list("abcd")
    net.set_snapshots(pd.date_range("2030-01-01", periods=PERIODS, freq="h"))

    def series(low, high):
        return pd.Series(rng.uniform(low, high, PERIODS), net.snapshots)

    net.add("Bus", buses)
    net.add("Line", buses, bus0=buses, bus1=np.roll(buses, 1), x=rng.uniform(1, 3, 4), s_nom=12)
    for bus in buses:
        net.add("Load", bus, bus=bus, p_set=series(5, 30))
        net.add("Generator", bus, bus=bus, p_nom=40, marginal_cost=series(20, 90))
    net.add("Generator", "wind", bus="a", p_nom=70, p_max_pu=series(0, 1), marginal_cost=1)
    net.add("StorageUnit", "pump", bus="b", p_nom=8, max_hours=3, p_min_pu=-0.6,
            efficiency_store=0.8, efficiency_dispatch=0.95, standing_loss=0.02,
            marginal_cost=series(0, 3) if seed % 2 else 2, cyclic_state_of_charge=True)  # fmt: skip
    net.add("StorageUnit", "dam", bus="c", p_nom=4, max_hours=5, p_min_pu=0, efficiency_store=0,
            efficiency_dispatch=0.9, inflow=series(0, 9) if seed else 1.0, standing_loss=0.01,
            p_max_pu=series(0.5, 1) if seed else 1.0, state_of_charge_initial=11)  # fmt: skip
    net.add("StorageUnit", "off", bus="d", p_nom=50, active=False)
    return net


def optimum(net):
    logging.getLogger("pypsa").setLevel(logging.ERROR)
    assert net.optimize(log_to_console=False) == ("ok", "optimal")
    return net.objective


def new_unit(**options):
    return {"max_hours": 2, "cyclic_state_of_charge": True, "efficiency_store": 0.9,
            "efficiency_dispatch": 0.9, "standing_loss": 0.01} | options  # fmt: skip


@pytest.mark.parametrize("seed", range(3))
def test_pypsa_s_storage_units_run_as_in_pypsa(seed):
    net = network(seed)
    if seed == 2:
        net.snapshot_weightings.loc[:, ["objective", "stores"]] = 3.0, 2.0
    battery = sweep.Battery(6, 12, 0.81, count=2, self_discharge=0.01)
    result = sweep.place(sweep.pose(net, snapshots=True), battery=battery)
    assert result.baseline_cost == pytest.approx(optimum(net), rel=1e-7 if seed < 2 else 1e-3)
    assert not any("Ignored" in note for note in result.origin.notes)
    if seed < 2:
        net.add("StorageUnit", ["x", "y"], bus=list(result.buses), **new_unit(p_nom=6))
        assert result.cost == pytest.approx(optimum(net), rel=1e-7)


@pytest.mark.parametrize("seed", range(2))
def test_sizes_and_splits_equal_pypsa_s_extendable_storage(seed):
    net, technology = network(seed), {"efficiency": 0.81, "duration": 2, "self_discharge": 0.01}
    problem = sweep.pose(net, snapshots=True)
    battery = sweep.Battery(99, count=4, power_cost=400, **technology)
    names = ["at a", "at b", "at c", "at d"]
    unit = new_unit(p_nom_extendable=True, capital_cost=battery.rates(PERIODS)[0], carrier="new")
    net.add("StorageUnit", names, bus=list("abcd"), **unit)
    chosen = sweep.place(problem, battery=battery)
    assert chosen.power > 10
    assert chosen.cost == pytest.approx(optimum(net), rel=1e-7)

    def limit_the_total(net, _):
        net.model.add_constraints(net.model["StorageUnit-p_nom"].sum() <= 10, name="total")

    net.storage_units.capital_cost = 0.0
    net.optimize(extra_functionality=limit_the_total, log_to_console=False)
    split = sweep.place(problem, battery=sweep.Battery(total_power=10, **technology))
    assert split.cost == pytest.approx(net.objective, abs=1e-4 * split.saving)


def test_what_is_not_modelled_or_not_used_is_named():
    net = network(0)
    net.storage_units.loc["dam", "spill_cost"] = 3.0
    net.add("Store", "tank", bus="a", e_nom=5)

    def notes(**options):
        return " ".join(sweep.pose(net, **options).origin.notes)

    assert "Ignored spill_cost of the StorageUnit dam" in notes(snapshots=True)
    assert "Ignored the Store tank" in notes(snapshots=True)
    assert "Ignored the StorageUnit pump, dam" in notes()
    assert "use storage=" in notes()
    assert "Left out the grid's own storage: 2 units" in notes(snapshots=True, storage="none")
    assert [unit.name for unit in sweep.pose(net, storage="grid").storage] == ["pump", "dam"]
    net.storage_units.loc["dam", "p_min_pu"] = 0.5
    with pytest.raises(sweep.InputError, match=r"charge_power is -2 for dam at bus c.*none"):
        sweep.pose(net, snapshots=True)


def test_a_study_draws_the_storage_s_series_with_its_days():
    net = network(1)
    net.export_to_netcdf("net.nc")
    study = ["grid=file", "grid.path=net.nc", "scheme=measured", "snapshots=true", "repetitions=1"]
    sweep.run(*study, "storage=grid,none", "battery.power=2", "executor=serial", "output=out")
    costs = sweep.scan("out").collect()["baseline_cost"].sort()
    assert costs[0] == pytest.approx(optimum(net), rel=1e-7)
    net.storage_units.active = False
    assert costs[1] == pytest.approx(optimum(net), rel=1e-7)


def units_of(text, **options):
    Path("units.csv").write_text(text)
    problem = sweep.pose("baran_wu", storage="units.csv", **options)
    return [
        (u.name, u.bus, u.power[0], u.energy, u.efficiency, u.wear[0], u.self_discharge, u.initial)
        for u in problem.storage
    ]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("name,bus,power,energy,efficiency,wear,self_discharge,initial\nA,6,2,8,0.8,3,0.01,\n", {}),
        (
            "Units\n\nName;Node;Power (kW);Energy (kWh);Efficiency (%);Wear (ct/kWh);"
            "Self-discharge (%/h);status\nA;6;2000;8000;80,0;0,3;1;1\nB;7;1;1;80,5;0;0;0\n",
            {},
        ),
        (
            "name,bus,P,energy,efficiency,wear,standing_loss\nA,6,2000,8000,0.8,3,0.01\n",
            {"storage_unit": "kW", "storage_columns": {"power": "P"}},
        ),
    ],
)
def test_a_table_is_read_however_it_was_written(text, options):
    assert units_of(text, **options) == [pytest.approx(("A", 6, 2, 8, 0.8, 3, 0.01, None))]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bus,power,energy\n99,1,2\n", r"line 2.*Unknown bus"),
        ("bus,power,energy\n6,-1,2\n", r"line 2.*power is -1"),
        ("bus,power,energy\n6,1,\n", r"line 2.*energy is NaN"),
        ("bus,power,energy,initial\n6,1,2,3\n", r"line 2.*between 0 and its energy of 2 MWh"),
        ("bus,power,energy,efficiency\n6,1,2,85\n", "write 0.9 for 90%"),
        ("bus,power (kW),energy\n6,1,2\n", "none for the column 'energy'"),
        ("bus,power,energy (MW)\n6,1,2\n", "is not an energy"),
        ("bus,power,energy,initial (%)\n6,1,200,50\n", "is not an energy"),
        ("bus,power,energy (h)\n6,2,4\n", "the power times the hours"),
        ("bus,power,energy,efficiency (one-way)\n6,1,2,0.9\n", "of a round trip"),
        ("bus,power,energy,self_discharge (per day)\n6,1,2,0.01\n", "lost per hour"),
        ("bus,power,energy,self_discharge (%/month)\n6,1,2,2\n", "lost per hour"),
        ("bus,power\n6,1\n", "needs a header with the columns bus, power, energy"),
    ],
)
def test_a_faulty_table_is_refused(text, message):
    with pytest.raises(sweep.InputError, match=message):
        units_of(text)


def test_a_table_in_kw_and_a_capital_cost_get_notes():
    Path("units.csv").write_text("bus,power,energy,cost ($/kWh)\n5,1000,4000,300\n")
    problem = sweep.pose("baran_wu", storage="units.csv")
    notes = " ".join(sweep.place(problem).origin.notes)
    assert not problem.storage[0].wear.any()
    assert "cost ($/kWh)" in notes
    assert "If a table is in kW" in notes


def test_a_negative_marginal_cost_runs_as_in_pypsa_and_a_negative_inflow_is_refused():
    net = network(2)
    net.storage_units.loc["pump", "marginal_cost"] = -30.0
    result = sweep.place(sweep.pose(net, snapshots=True), battery=sweep.Battery(1, 1))
    assert result.baseline_cost == pytest.approx(optimum(net), rel=1e-7)
    net.storage_units_t.inflow.iloc[3, 0] = -0.1
    with pytest.raises(sweep.InputError, match=r"inflow is -0.1 for dam.*none"):
        sweep.pose(net, snapshots=True)


def test_the_answer_explains_the_fleet_and_the_existing_units(cli):
    Path("units.csv").write_text("name,bus,power,energy\n=<b>old,6,0.3,1\n")
    words = ["place", "ieee33m", "--scheme=market", "--storage=units.csv", "--duration=4"]
    words += ["--total-power=3", "--power=1.2"]
    text, fields = cli(*words, "--output=answer").out, json.loads(cli(*words, "--json").out)
    assert len(fields["buses"]) == len(fields["savings_by_count"]) >= 3
    assert fields["storage_profits"][0] < fields["baseline_storage_profits"][0]
    assert all(f"Size at bus {bus}: " in text for bus in fields["buses"])
    assert "The loss of =<b>old at bus 6 is" in text
    page = Path("answer/index.html").read_text()
    assert "What does each further battery add?" in page
    assert "<b>old" not in page
    assert "\n=<b>" not in Path("answer/storage.csv").read_text()
