"""One battery on given supply curves, against a MILP that shares no code with the product."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import sweep
from sweep.model.battery import StorageDevice
from sweep.solvers.injection_limits import INJECTION, WITHDRAWAL
from sweep.solvers.storage import by_highs, nonconvex, schedule, steps
from sweep.solvers.supply_curves import SupplyCurves

from oracle import lp_cost

#: By side: what a MWh at the grid adds to the battery's purchases.
PURCHASE_SIGN = {WITHDRAWAL: 1, INJECTION: -1}


def random_curves(rng, periods, negative, n_segments=3, sloped=False):
    """Convex curves around a price that wanders, and that `negative` shifts down."""
    price = np.sin(np.arange(periods) / 2.5) + rng.normal(1 - negative, 0.4, periods)
    shape, scale = (periods, 2, n_segments), 3 / n_segments
    width = scale * rng.uniform(0.1, 0.7, shape)
    rise = scale * rng.uniform(0, 0.3, shape) * [[1], [-1]]
    last_price = price[:, None, None] + np.cumsum(rise, axis=2)
    first_price = last_price - rise if sloped else last_price
    start = n_segments * np.arange(2 * periods).reshape(1, periods, 2)
    segments = np.stack([width, first_price, last_price], axis=-1).reshape(-1, 3)
    return SupplyCurves(np.stack([start, start + n_segments], axis=-1), segments)


def curve(curves, t, side):
    start, stop = curves.span[0, t, side]
    return curves.segments[start:stop]


def milp_saving(curves, device, hours):
    """The best saving on flat segments, with a variable for the MW on each segment."""
    periods, one_way = curves.span.shape[1], device.efficiency**0.5
    costs, uppers, integers, rows = [], [], [], []

    def variable(upper, cost=0.0, integer=False):
        costs.append(cost)
        uppers.append(upper)
        integers.append(integer)
        return len(costs) - 1

    state = [variable(device.energy) for _ in range(periods)]
    for t in range(periods):
        is_charging = variable(1, integer=True)
        balance = [(state[t], -1), (state[t - 1], 1)]
        for side, sign in PURCHASE_SIGN.items():
            width, price, _ = curve(curves, t, side).T
            cost = hours * (price if side == WITHDRAWAL else device.wear - price)
            power = [variable(*terms) for terms in zip(width, cost, strict=True)]
            balance += [(x, sign * hours * one_way**sign) for x in power]
            most = min(device.power, width.sum())
            switch = [(x, 1) for x in power] + [(is_charging, -sign * most)]
            rows.append((switch, -np.inf, 0 if side == WITHDRAWAL else most))
            if (np.diff(cost) < 0).any():  # only binaries keep these segments in their order
                for earlier, later in pairwise(power):
                    is_full = variable(1, integer=True)
                    rows.append(([(earlier, 1), (is_full, -uppers[earlier])], 0, np.inf))
                    rows.append(([(later, 1), (is_full, -uppers[later])], -np.inf, 0))
        rows.append((balance, 0, 0))
    terms, lower, upper = zip(*rows, strict=True)
    row, column, weight = zip(
        *((i, *term) for i, row_terms in enumerate(terms) for term in row_terms), strict=True
    )
    matrix = sparse.csr_array((weight, (row, column)), (len(rows), len(costs)))
    result = milp(
        costs,
        integrality=integers,
        bounds=Bounds(0, uppers),
        constraints=LinearConstraint(matrix, lower, upper),
        options={"mip_rel_gap": 0},
    )
    assert result.success
    return -result.fun


def checked_saving(curves, device, hours):
    """The saving of `best_schedules`, once its schedule is seen to be feasible and to earn it."""
    (discharge,), (gain,), _ = schedule.best_schedules(curves, device, hours)
    one_way = device.efficiency**0.5
    state = np.cumsum(np.where(discharge < 0, discharge * one_way, discharge / one_way) * -hours)
    assert state[-1] == pytest.approx(0, abs=1e-8)
    assert np.ptp(state) <= device.energy + 1e-8
    assert np.abs(discharge).max() <= device.power + 1e-9
    for t, power in enumerate(discharge):
        side = INJECTION if power > 0 else WITHDRAWAL
        width, first_price, last_price = curve(curves, t, side).T
        used = np.clip(abs(power) - (np.cumsum(width) - width), 0, width)
        assert used.sum() == pytest.approx(abs(power), abs=1e-8)
        mean_price = first_price + (last_price - first_price) * used / width / 2
        cost = PURCHASE_SIGN[side] * used @ mean_price + device.wear * max(power, 0)
        assert gain[t] == pytest.approx(-cost * hours, abs=1e-8)
    return gain.sum()


@pytest.fixture
def milp_calls(monkeypatch):
    calls, best_cycle = Counter(), by_highs.best_cycle

    def counted(*arguments):
        calls["best_cycle"] += 1
        return best_cycle(*arguments)

    monkeypatch.setattr(by_highs, "best_cycle", counted)
    return calls


def turn_the_kernels_off(monkeypatch):
    for name in ("_solve_convex", "_solve_nonconvex"):
        monkeypatch.setattr(schedule, name, lambda *_: None)


@pytest.mark.parametrize("seed", range(60))
def test_the_kernels_and_the_fallback_are_as_good_as_the_milp(seed, milp_calls, monkeypatch):
    rng = np.random.default_rng(seed)
    curves = random_curves(rng, int(rng.integers(1, 40)), [0, 1, 1, 2][seed % 4])
    energy, wear = [0.3, 1.5, 4, np.inf][seed // 4 % 4], [0, 0, 0.1][seed % 3]
    device = StorageDevice(rng.uniform(0.5, 2), energy, rng.choice([1, 0.9, 0.5]), wear)
    expected = pytest.approx(milp_saving(curves, device, 0.5), abs=1e-6)
    assert checked_saving(curves, device, 0.5) == expected
    assert not milp_calls
    turn_the_kernels_off(monkeypatch)
    assert checked_saving(curves, device, 0.5) == expected  # by the coarse dynamic program
    monkeypatch.setattr(nonconvex, "best_cycle", lambda *_: False)
    assert checked_saving(curves, device, 0.5) == expected
    assert milp_calls


@pytest.mark.parametrize("seed", range(8))
def test_curves_that_are_not_convex(seed, monkeypatch):
    """An AC feeder has such curves at a negative price."""
    rng = np.random.default_rng(seed)
    curves = random_curves(rng, 8, seed % 2)
    curves.segments[:, 1:] += rng.normal(0, 0.3, (len(curves.segments), 1))
    device = StorageDevice(1.1, 1.5, rng.choice([1, 0.8]))
    expected = pytest.approx(milp_saving(curves, device, 1), abs=1e-6)
    assert checked_saving(curves, device, 1) == expected
    turn_the_kernels_off(monkeypatch)
    assert checked_saving(curves, device, 1) == expected


@pytest.mark.parametrize("seed", range(4))
def test_sloped_segments_against_the_milp_on_fine_secants(seed, monkeypatch):
    curves, parts = random_curves(np.random.default_rng(seed), 8, seed % 2, sloped=True), 50
    width, first_price, last_price = curves.segments.T[..., None]
    price = first_price + (last_price - first_price) * (np.arange(parts) + 0.5) / parts
    secants = np.stack(np.broadcast_arrays(width / parts, price, price), axis=-1).reshape(-1, 3)
    device = StorageDevice(1.1, 1.5, 0.8)
    on_secants = milp_saving(SupplyCurves(parts * curves.span, secants), device, 1)
    # In each of the eight periods, a secant overstates the cost by at most rise · width / 8.
    error = 8 * (0.3 / parts) * (0.7 / parts) / 8
    assert on_secants - 1e-6 <= checked_saving(curves, device, 1) <= on_secants + error
    turn_the_kernels_off(monkeypatch)
    assert on_secants - 1e-6 <= checked_saving(curves, device, 1) <= on_secants + error


def test_too_many_breakpoints_reach_the_fallback(milp_calls):
    curves = random_curves(np.random.default_rng(0), 3, 3, n_segments=400)
    device = StorageDevice(2, 4, 0.5)
    saving = checked_saving(curves, device, 1)
    assert schedule.best_schedules(curves, device, 1).n_coarse == 1
    assert not milp_calls  # the dynamic program succeeds with more space
    assert saving == pytest.approx(milp_saving(curves, device, 1), abs=1e-6)


def test_the_history_of_value_functions_outgrows_its_buffer(milp_calls):
    periods, device = 40, StorageDevice(2, 6, 0.5)
    curves = random_curves(np.random.default_rng(0), periods, 1, n_segments=40)
    saving = checked_saving(curves, device, 1)
    assert not milp_calls
    assert saving == pytest.approx(milp_saving(curves, device, 1), abs=1e-6)

    # The relaxation fails on these curves, so `nonconvex` ran. Repeat its first pass.
    assert not relaxation_is_exact(curves, device)
    flat = steps.steps_from_curves(curves.span[0], curves.segments, schedule._ratings(device, 1))
    workspace = nonconvex._new_workspace(6.0, 1e-11, nonconvex.USUAL_SPACE)
    any_state = np.array([[0.0, 0], [6, 0]])
    history = nonconvex._forward_pass(workspace, flat, any_state, 0, len(flat.first_charging))
    assert history.is_complete
    assert history.first[-1] > nonconvex._USUAL_POINTS * periods + nonconvex.USUAL_SPACE


def relaxation_is_exact(curves, device):
    change, gain = np.empty((2, *curves.span.shape[:2]))
    solved = np.zeros(1, bool)
    schedule._solve_convex(*curves, schedule._ratings(device, 1), change, gain, solved)
    return solved.all()


@pytest.mark.parametrize("seed", range(3))
def test_long_spells_of_negative_prices_under_a_uniform_price(seed):
    rng = np.random.default_rng(seed)
    price = np.sin(np.arange(60) / 4) + rng.normal(0.3, 0.2, 60)
    problem = sweep.Problem(sweep.Grid([(1, 2)], 0.5), price, 1, rng.uniform(1, 3, (2, 60)))
    battery = sweep.Battery(1, 2, 0.8)
    expected = {bus: lp_cost(problem, bus, battery) for bus in (1, 2)}
    assert sweep.place(problem, battery=battery).costs == pytest.approx(expected, abs=1e-5)


def test_a_year_of_negative_spells_needs_no_milp(monkeypatch):
    monkeypatch.delattr(by_highs, "best_cycle")
    curves = random_curves(np.random.default_rng(0), 8760, 0.7)
    assert schedule.best_schedules(curves, StorageDevice(1, 4, 0.85), 1.0).gain.sum() > 1000
