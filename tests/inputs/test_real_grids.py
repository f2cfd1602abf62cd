"""Renewables, areas, scales and exports: on paper, in `sweep place`, in Python and in studies."""

import json
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import sweep

from helpers import FIXTURES

CASE = FIXTURES / "three_areas.m"


def save(name, header, *columns, start="2024-01-31"):
    times = pd.date_range(start, periods=len(columns[0]), freq="h")
    rows = (",".join(map(str, row)) + "\n" for row in zip(times, *columns, strict=True))
    Path(name).write_text(f"time,{header}\n" + "".join(rows))
    return name


@pytest.fixture
def two_hours():
    """A windy hour of little load, and a calm one of much."""
    save("load.csv", "1,2", [0, 0], [8, 58])
    save("wind.csv", "wind", [70, 0])
    return {
        "demand": "load.csv",
        "demand_by": "area",
        "availability": "wind.csv",
        "ignore_minimum": True,
    }


def flags(options):
    words = []
    for name, value in options.items():
        words.append(f"--{name.replace('_', '-')}")
        if value is not True:
            words.append(value)
    return words


def test_on_paper(cli, two_hours):
    # With 2 MW of shunts the loads are 10 and 60. Coal costs 100 an hour at no output and 10 a MWh.
    # Behind the line, 15 MWh of wind replace gas. Before it, they can only replace coal.
    placed = json.loads(cli("place", CASE, *flags(two_hours), "--power", 15, "--json").out)
    assert placed["baseline_cost"] == pytest.approx(2 * 100 + 40 * 10 + 20 * 50)
    savings = {bus: placed["baseline_cost"] - cost for bus, cost in placed["costs"].items()}
    assert savings == pytest.approx({"1": 150, "2": 750, "3": 750})
    assert (placed["revenue"], placed["cycles"]) == pytest.approx((750, 1))
    assert (placed["baseline_curtailment"], placed["curtailment"]) == pytest.approx((60, 45))
    problem = sweep.pose(CASE, **two_hours)
    assert problem.demand.tolist() == [[0, 0], [8, 45.5], [2, 14.5]]
    # With 30 MW it takes the line's last spare MW, and pushes gas out. Its own prices then meet.
    result = sweep.place(problem, battery=sweep.Battery(40))
    assert (result.saving, result.revenue) == pytest.approx((20 * 50 + 10 * 10, 0), abs=1e-6)


def test_scales_and_more_generators(two_hours):
    Path("more.csv").write_text("name;bus;max_output [kW];cost\ndiesel;2;5000;20\nroof;3;1000;\n")
    problem = sweep.pose(
        CASE, **two_hours, generators="more.csv", demand_scale=0.5, limit_scale=0.25
    )
    assert problem.demand.sum(axis=0).tolist() == [6, 31]
    assert problem.grid.limit.tolist() == [10, np.inf]
    assert sweep.place(problem).baseline_cost == pytest.approx(200 + 10 * 10 + 5 * 20 + 15 * 50)


def test_a_price_spares_the_series_and_an_export_earns_it(two_hours):
    price = save("price.csv", "price", [30, 40])
    results = [
        sweep.place(
            sweep.pose(CASE, **two_hours, price=price, export=most), battery=sweep.Battery(0)
        )
        for most in (None, 25, np.inf)
    ]
    assert [result.cost for result in results] == pytest.approx(
        [2400, 2400 - 25 * 30, 2400 - 60 * 30]
    )


@pytest.mark.parametrize(
    ("header", "values", "more"),
    [("wind [%]", [87.5, 0], {}), ("wind (p.u.)", [0.875, 0], {}),
     ("wind", [0.875, 0], {"availability_unit": "share"})],
)  # fmt: skip
def test_shares_of_the_capacity(two_hours, header, values, more):
    save("wind.csv", header, values)
    assert sweep.pose(CASE, **two_hours, **more).generators[-1].max_output.tolist() == [70, 0]


@pytest.mark.parametrize(
    ("header", "values", "words"),
    [
        ("wind", [0.9, 0], "--availability-unit share or --availability-unit MW"),
        ("gale", [9, 0], "'gale' is the availability of wind"),
        ("wind", [9, -1], "line 3, column 'wind' is negative"),
        ("wind", [90, 0], "wind exceeds the generator's capacity, by up to 10 MW"),
    ],
)
def test_a_doubtful_series_is_named(cli, two_hours, header, values, words):
    save("wind.csv", header, values)
    assert words in cli("place", CASE, *flags(two_hours)).err


def test_refusals_name_the_option_that_helps(cli, two_hours):
    def error(*left_out):
        return cli(
            "place", CASE, *flags({k: v for k, v in two_hours.items() if k not in left_out})
        ).err

    assert "--demand-by area" in error("demand_by")
    assert "(2024-01-31 00:00) is infeasible" in error("ignore_minimum")
    assert "--ignore-minimum" in error("ignore_minimum")
    save("load.csv", "1", [1, 2])
    assert "no column for area 2" in error()


def save_days(count):
    rng, hours = np.random.default_rng(0), np.arange(24 * count)
    load = (35 + 20 * np.sin(hours / 24 * 2 * np.pi) + rng.uniform(0, 5, len(hours))).round(2)
    save("load.csv", "1,2", load * 0, load)
    save(
        "wind.csv", "wind", (rng.uniform(0, 80, count).repeat(24) * rng.random(len(hours))).round(2)
    )


def test_a_trial_draws_one_day_of_load_and_wind(two_hours):
    save_days(4)
    scenarios = sweep.pose(CASE, **two_hours, per_day=True, demand_scale=1.1, limit_scale=0.9)
    expected = [sweep.place(day, battery=sweep.Battery(9)).cost for day in scenarios]
    study = ["grid=file", f"grid.path={CASE}", "scheme=measured", "scheme.demand.path=load.csv"]
    study += ["demand_by=area", "availability=[wind.csv]", "ignore_minimum=true", "battery.power=9"]
    folder = sweep.run(
        *study, "demand_scale=1.1", "limit_scale=0.9", "repetitions=24", "executor=serial"
    )
    rows = sweep.scan(folder).collect()
    assert sorted(set(rows["cost"].round(6))) == pytest.approx(sorted(expected))
    assert sweep.place(sweep.replay(folder, rows["cell"][0], 0)).baseline_curtailment > 0


def test_a_long_answer_has_months_prices_and_flows(cli, two_hours):
    save_days(9)
    done = cli("place", CASE, *flags(two_hours), "--power", 9, "--energy", 30, "--output", "out")
    text = " ".join(done.out.split())
    for words in (
        "Within 1% of the best: 2, 3.",
        "in 2 of 2 months",
        "MWh of curtailment",
        "at the median bus",
    ):
        assert words in text
    months, ranking = pl.read_csv("out/months.csv"), pl.read_csv("out/ranking.csv")
    assert months.filter(bus=2)["saving"].sum() == pytest.approx(ranking["saving"][0])
    assert pl.read_csv("out/flows.csv")["line 1–2"].max() == 40
    assert set(pl.read_csv("out/nodal_prices.csv")["bus 1"]) <= {0, 10}
    assert {"months.png", "charging.pdf"} <= {path.name for path in Path("out").iterdir()}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(3))
def test_snapshots_give_what_pypsa_does_with_a_storage_unit(seed, caplog):
    import pypsa

    caplog.set_level(logging.ERROR)
    rng, buses = np.random.default_rng(seed), list("abcd")
    n, u = pypsa.Network(snapshots=pd.date_range("2024", periods=12, freq="2h")), rng.uniform
    n.snapshot_weightings.loc[:] = 2.0 if seed else np.repeat([[2.0], [3.0]], 6, axis=0)
    n.add("Bus", buses)
    n.add(
        "Line",
        [*buses, "x"],
        bus0=[*buses, "a"],
        bus1=list("bcdac"),
        x=u(1, 3, 5),
        s_nom=u(8, 20, 5),
    )
    n.add("Load", buses, bus=buses, p_set=u(5, 30, (12, 4)))
    n.add("Generator", buses, bus=buses, p_nom=60, marginal_cost=u(20, 80, (12, 4)))
    n.add("Generator", "wind", bus="a", p_nom=90, p_max_pu=u(0, 1, 12), marginal_cost=5)
    n.add("Generator", "steady", bus="c", p_nom=9, p_min_pu=0.3, marginal_cost=45)
    n.export_to_netcdf("net.nc")
    result = sweep.place(sweep.pose("net.nc", snapshots=True), battery=sweep.Battery(10, 40, 0.81))
    for bus in (result.bus, "d"):
        network = n.copy()
        network.add("StorageUnit", "battery", bus=bus, p_nom=10, max_hours=4, efficiency_store=0.9,
                    efficiency_dispatch=0.9, cyclic_state_of_charge=True)  # fmt: skip
        network.optimize(log_to_console=False, threads=1)
        assert result.costs[bus] == pytest.approx(network.objective, rel=1e-7)
    if seed == 1:
        study = [
            "grid=file",
            "grid.path=net.nc",
            "scheme=measured",
            "snapshots=true",
            "repetitions=1",
        ]
        folder = sweep.run(
            *study, "battery={power:10,energy:40,efficiency:0.81}", "executor=serial"
        )
        assert sweep.scan(folder).collect()["cost"][0] == pytest.approx(result.cost)


def test_a_line_is_relieved_if_its_shadow_price_falls():
    from sweep.reports.placement.planning import Planning

    generators = [sweep.Generator(1, 99, 0, 10), sweep.Generator(2, 99, 0, 50)]
    problem = sweep.Problem(sweep.Grid([(1, 2)], 5), demand=[[0, 0], [1, 6]], generators=generators)
    words = " ".join(Planning(sweep.place(problem, battery=sweep.Battery(2))).why())
    assert "relieves line 1–2, whose shadow price falls by 100" in words


def test_a_generator_with_an_empty_series_is_refused(two_hours):
    Path("wind.csv").write_text("wind,gas\n50,\n20,\n")
    with pytest.raises(sweep.InputError, match="'gas' has no values"):
        sweep.pose(CASE, **two_hours)
