"""The AC power flow, against pandapower's on the same feeder."""

import logging
import warnings

import numpy as np
from releases import ROOT

import sweep
from sweep.formats.grids.matlab import evaluate
from sweep.model.case import DAILY_LOAD

from .real_grids import find
from .tools import ratios, timed

BATTERY = sweep.Battery(1, 4, 0.9)


def in_pandapower(path):
    from pandapower.converter.pypower import from_ppc

    values = evaluate(path.read_text(), str(path)).values
    case = {name: np.array(values[f"mpc.{name}"], float) for name in ("bus", "gen", "branch")}
    return from_ppc(case | {"baseMVA": float(np.ravel(values["mpc.baseMVA"])[0]), "version": "2"})


def _runpp_seconds(path):
    import pandapower

    net = in_pandapower(path)
    pandapower.runpp(net)
    return np.median([timed(pandapower.runpp, net) for _ in range(30)])


def _problem(path, hours):
    """A daily price with noise, which is negative in about one hour of a hundred."""
    day, rng = (
        sweep.pose(path, flow="ac", price=ROOT / "examples" / "prices.csv"),
        np.random.default_rng(0),
    )
    price = 60 - 40 * np.cos(np.arange(hours) * np.pi / 12 - 1) + rng.normal(0, 12, hours)
    load = day.demand[:, :1] * np.resize(DAILY_LOAD, hours)
    low, high = day.min_generation[:, :1], day.max_generation[:, :1]
    low, high = (np.broadcast_to(own, load.shape) for own in (low, high))
    return sweep.Problem(day.grid, price, load, high, min_generation=low).replace(feeder=day.feeder)


def ac(options):
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for name, hours, calls in (("case33bw.m", 8760, 1000), ("case533mt_hi.m", 24, 400)):
        if not (path := find(options, name)):
            continue
        problem, repeats = _problem(path, hours), range(1 if options.quick else 2)
        sweep.place(problem.during(slice(24)), battery=BATTERY, candidates=problem.grid.buses[:2])
        pairs = [
            (timed(sweep.place, problem, battery=BATTERY), _runpp_seconds(path)) for _ in repeats
        ]
        measure = f"all buses of {path.stem} over {hours:,} hours, against one warm `runpp`"
        yield ratios(measure, pairs, "", at_most=calls)
        if hours > 24:
            short = problem.during(slice(hours // 10))
            pairs = [(long, timed(sweep.place, short, battery=BATTERY)) for long, _ in pairs]
            yield ratios("the same, against a tenth of the hours", pairs, "", at_most=13)
