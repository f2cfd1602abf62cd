"""Random pandapower networks, saved to files and read back.

Our optimal cost must equal that of the network's own program, and whatever we do not model must be
named in a note.
"""

import copy
import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import sweep

from helpers import single_period_cost as cost

pytestmark = pytest.mark.filterwarnings("ignore")
EMPTY = pp.create_empty_network()


def save_and_load(net):
    pp.to_json(net, "net.json")
    return sweep.load_case("net.json")


def random_pandapower(seed):
    """Return a ring of five buses with every kind of element that we model, placed at random."""
    rng, net = np.random.default_rng(seed), copy.deepcopy(EMPTY)
    uniform = rng.uniform
    pp.create_buses(net, 5, 110)
    low, mid, twin, cut_off, beyond = (pp.create_bus(net, kv) for kv in (20, 20, 110, 110, 110))

    def random_bus():
        return int(rng.choice([0, 1, 2, 3, 4, low, mid, twin]))

    def add_line(start, end, **more):
        amps = uniform(25, 60) / 110 / 3**0.5
        more["max_loading_percent"] = uniform(70, 100)
        return pp.create_line_from_parameters(
            net, start, end, uniform(1, 3), 0.1, uniform(2, 9), 0, amps, **more
        )

    def add_cost(kind, index, price):
        if seed % 3 == 0 and kind == "gen":
            pp.create_pwl_cost(net, index, kind, [[0, 10, price], [10, 200, price + 9]])
        else:
            quadratic = uniform(0, 0.05)
            if seed % 3 != 1 or kind != "gen":
                quadratic = 0.0
            pp.create_poly_cost(net, index, kind, price, cp2_eur_per_mw2=quadratic)

    for k in range(5):
        add_line(k, (k + 1) % 5, parallel=int(rng.integers(1, 3)), df=uniform(0.8, 1))
    add_line(0, 2, in_service=False)
    pp.create_switch(net, 1, add_line(1, 3), "l", closed=bool(rng.integers(2)))
    pp.create_switch(net, 2, twin, "b")
    pp.create_switch(net, cut_off, add_line(4, cut_off), "l", closed=False)
    add_line(cut_off, beyond)
    pp.create_load(net, beyond, 3)
    pp.create_impedance(net, 1, 4, 0.01, uniform(0.1, 0.3), 100)
    tap = {"tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_changer_type": "Ratio"}
    tap |= {"tap_side": "hv", "tap_pos": int(rng.integers(-2, 3)), "tap_step_percent": 2}
    shared = {**tap, "max_loading_percent": 100}
    pp.create_transformer_from_parameters(
        net, 3, low, 60, 110, 20, 0.3, 12, 0, 0, uniform(-1, 1), **shared
    )
    pp.create_transformer3w_from_parameters(
        net, 4, mid, low, 110, 20, 20, 60, 50, 50, 10, 11, 12, 0.3, 0.3, 0.3, 0, 0, **shared
    )
    pp.create_dcline(net, 0, 3, float(rng.choice([-5, 5])), 0, 0, 1, 1, max_p_mw=uniform(5, 15))
    add_cost("ext_grid", pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=500), uniform(5, 15))
    for bus in (1, 2, 3, 4, low):
        gen = pp.create_gen(net, bus, 1, min_p_mw=0, max_p_mw=200, controllable=True)
        add_cost("gen", gen, uniform(30, 80))
        pp.create_load(net, bus, uniform(15, 30), scaling=uniform(0.8, 1.2))
    pp.create_gen(net, random_bus(), uniform(1, 3), min_p_mw=0, max_p_mw=9, controllable=False)
    pp.create_poly_cost(net, len(net.gen) - 1, "gen", 3)
    pp.create_sgen(net, random_bus(), uniform(1, 4), scaling=uniform(0.5, 1), controllable=False)
    pp.create_storage(net, random_bus(), uniform(-2, 2), 10, controllable=False)
    controllable = {"controllable": True, "min_p_mw": 0, "max_p_mw": uniform(3, 9)}
    add_cost("sgen", pp.create_sgen(net, random_bus(), 1, **controllable), uniform(0, 50))
    add_cost("load", pp.create_load(net, random_bus(), 1, **controllable), -uniform(0, 70))
    pp.create_motor(net, random_bus(), uniform(1, 2), 0.9, efficiency_percent=90)
    pp.create_shunt(net, random_bus(), 0, uniform(0, 1))
    pp.create_ward(net, random_bus(), uniform(0, 2), 0, uniform(0, 1), 0)
    return net


@pytest.mark.parametrize("seed", range(9))
def test_a_random_pandapower_network_costs_what_rundcopp_says(seed):
    net = random_pandapower(seed)
    case = save_and_load(net)
    pp.rundcopp(net, OPF_VIOLATION=1e-9)
    assert cost(case) == pytest.approx(net.res_cost, rel=1e-5)
    assert not [note for note in case.notes if "Ignored" in note]
    assert "no generator reaches, with 3 MW" in " ".join(case.notes)


def test_unmodelled_pandapower_features_are_noted():
    net = random_pandapower(2)
    pp.create_tcsc(net, 0, 2, 1, -10, 5, 140)
    pp.create_line_dc_from_parameters(net, *pp.create_buses_dc(net, 2, 100), 1, 0.1, 1)
    pp.create_storage(net, 1, 0, 9, controllable=True, min_p_mw=-1, max_p_mw=1)
    pp.create_ext_grid(net, 2)
    pp.create_poly_cost(net, 0, "dcline", 4)
    pp.control.ConstControl(net, "load", "p_mw", 0)
    net.dcline["loss_percent"], net.gen["ramp_mw"] = 2.0, 5.0
    net["reserves"] = pd.DataFrame({"mw": [5.0]})
    for case in (sweep.load_case(net), save_and_load(net)):
        for word in ("tcsc", "line_dc", "max_e_mwh", "va_degree", "min_p_mw", "cost of dcline 0",
                     "controller", "loss_percent", "ramp_mw", "reserves"):  # fmt: skip
            assert word in " ".join(case.notes), word


def test_a_static_generator_does_not_follow_the_load():
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 2, 20)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.1, 0.1, 0, 1)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 10)
    pp.create_sgen(net, 1, 4)
    pp.create_asymmetric_sgen(net, 1, 1, 1, 1)
    case = save_and_load(net)
    assert (case.demand.tolist(), case.shunt.tolist()) == ([0, 10], [0, -7])


def test_an_older_file_keeps_its_phase_shifter():
    net = random_pandapower(1)
    net.trafo["tap_changer_type"], net.trafo["tap_pos"] = "Ideal", 2
    net.trafo["tap_step_percent"], net.trafo["tap_step_degree"] = np.nan, 1.5
    expected = save_and_load(net).grid.shift
    net.trafo = net.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=True)
    stored = json.loads(pp.to_json(net))
    stored["_object"] |= {"version": "2.14.0", "format_version": "2.14.0"}
    Path("old.json").write_text(json.dumps(stored))
    assert np.degrees(expected).max() > 1.9
    assert sweep.load_case("old.json").grid.shift == pytest.approx(expected)


def test_a_star_point_is_no_place_for_a_battery():
    case = save_and_load(random_pandapower(1))
    (star_point,) = (bus for bus in case.grid.buses if isinstance(bus, str))
    problem = sweep.Problem(case.grid, demand=case.demand[:, None], generators=case.generators)
    assert set(sweep.place(problem).costs) == set(case.grid.buses) - {star_point}


@pytest.mark.parametrize("controllable", [False, True])
def test_pandapower_storage_replaces_its_stand_in(controllable):
    net = pp.create_empty_network()
    first, second = pp.create_buses(net, 2, vn_kv=20)
    pp.create_poly_cost(
        net, pp.create_ext_grid(net, first, min_p_mw=0), "ext_grid", 0, cp2_eur_per_mw2=1
    )
    pp.create_line(net, first, second, 1, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, second, 2)
    without = sweep.pose(net)
    pp.create_storage(net, second, p_mw=0.4, max_e_mwh=3, min_e_mwh=1, min_p_mw=-0.5, max_p_mw=0.7,
                      controllable=controllable)  # fmt: skip
    for choice in ("grid", "none"):
        problem = sweep.pose(net, storage=choice)
        assert problem.demand == pytest.approx(without.demand)
        assert len(problem.generators) == 1
        assert "max_e_mwh" not in " ".join(problem.origin.notes)
    (unit,) = sweep.pose(net, storage="grid").storage
    assert (unit.bus, unit.power[0], unit.charge_power[0], unit.energy) == (second, 0.5, 0.7, 2)
    assert not sweep.pose(net).storage
    net.storage["name"] = "Plant"
    pp.create_sgen(net, second, 1, name="Plant", controllable=True, min_p_mw=0, max_p_mw=1)
    pp.create_poly_cost(net, 0, "sgen", 1)
    assert len(sweep.pose(net, storage="grid").generators) == 2
