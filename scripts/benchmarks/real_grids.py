"""Own costs and long horizons. The public cases are looked for under --data."""

import logging
import pickle
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
from releases import environment, unpacked

import sweep
from sweep.model.case import DAILY_LOAD
from sweep.support.wording import duration

from .baselines import pypsa_seconds
from .tools import SWEEP, Line, cell_of, process, ratios, timed, trial_seconds

LARGE, SMALL = sweep.Battery(200, 800, 0.85), sweep.Battery(50, 200, 0.9)
#: With how many times quicker than the release before curves all their buses should be.
CASES = {
    "pglib_opf_case1354_pegase.m": 100, "pglib_opf_case2383wp_k.m": 100, "case118.m": 20,
    "case300.m": 20,
}  # fmt: skip


def find(options, pattern):
    return next(iter(sorted(options.data.rglob(pattern))), None) if options.data else None


def rts_options(options):
    """None without RTS-GMLC's files."""
    kinds = ("regional_Load", "wind", "pv", "rtpv", "hydro")
    case, (load, *series) = (
        find(options, "RTS_GMLC.m"),
        (find(options, f"*DAY_AHEAD_{k}.csv") for k in kinds),
    )
    if None in (case, load, *series):
        return None
    logging.getLogger("sweep").setLevel(logging.ERROR)
    return {
        "source": case,
        "demand": load,
        "demand_by": "area",
        "availability": series,
        "ignore_minimum": True,
    }


def rts_words(files):
    """The arguments of `sweep place` for RTS-GMLC with the battery `LARGE`."""
    words = [word for path in files["availability"] for word in ("--availability", path)]
    words += ["--demand", files["demand"], "--demand-by", "area", "--ignore-minimum"]
    return [files["source"], *words, "--power=200", "--energy=800", "--efficiency=0.85"]


def earlier(options, name, *arguments):
    """The seconds that the commit --against takes."""
    command = [sys.executable, Path(__file__).with_name("earlier.py")]
    env = environment(unpacked(options.against))
    done = subprocess.run(
        command, input=pickle.dumps((name, arguments)), env=env, capture_output=True
    )
    assert not done.returncode, done.stderr.decode()
    return float(done.stdout.split()[-1])


def _earlier_buses(options, problem, battery, sample):
    grid, names = problem.grid, ("limit", "admittance", "buses", "shift")
    parts = {name: getattr(grid, name) for name in names} | {
        "dc_lines": list(map(tuple, grid.dc_lines))
    }
    generators = [list(vars(each).values())[:7] for each in problem.generators]
    sizes = battery.power, battery.energy, battery.efficiency
    return earlier(
        options, "all_buses", grid.lines, parts, problem.demand, generators, sizes, sample
    )


def year(options):
    if not (files := rts_options(options)):
        return
    problem, repeats = sweep.pose(**files), range(1 if options.quick else 3)
    sweep.place(problem, battery=LARGE)  # a shorter span would leave a kernel uncompiled
    ours = [timed(sweep.place, problem, battery=LARGE) for _ in repeats]
    april = problem.during(slice(91 * 24, 121 * 24))
    theirs = pypsa_seconds(april, LARGE, 2) * problem.periods / april.periods
    yield ratios(
        "one PyPSA optimisation per bus, against all 73 buses of RTS-GMLC with its renewables over "
        "8,784 hours",
        [(theirs, own) for own in ours],
        "; PyPSA from April at 2 buses",
        at_least=3000,
    )
    seconds, peak = process(*SWEEP, "place", *rts_words(files))
    yield Line("that whole command: peak memory", [peak / 1e9], " GB", 1, detail=duration(seconds))
    if options.against:
        week = problem.during(slice(100 * 24, 107 * 24))
        old = _earlier_buses(options, week, LARGE, 8) / week.periods
        pairs = [(old / 73, own / problem.periods / 73) for own in ours]
        yield ratios(
            f"{options.against} on a week, against that, per bus and period",
            pairs,
            "",
            at_least=200,
        )


def sizing(options):
    if not (files := rts_options(options)):
        return
    problem, shedding = sweep.pose(**files), sweep.pose(**files, lost_load=5000)
    chosen = sweep.Battery(1000, 8000, 0.85, power_cost=20, energy_cost=20)
    sweep.place(problem.during(slice(48)), battery=chosen)
    for words, own, battery, target in (
        ("choosing the size at all buses of RTS-GMLC over the year", problem, chosen, 10),
        ("with wear", problem, replace(LARGE, wear=10), 1.5),
        ("with lost load", shedding, LARGE, 1.5),
    ):
        pairs = [
            (timed(sweep.place, own, battery=battery), timed(sweep.place, problem, battery=LARGE))
            for _ in range(1 if options.quick else 2)
        ]
        yield ratios(f"{words}, against evaluating one size", pairs, "", at_most=target)


def cases(options):
    for name, target in CASES.items():
        if path := find(options, name):
            case = sweep.load_case(path)
            demand = np.outer(case.demand, DAILY_LOAD) + case.shunt[:, None]
            problem = sweep.Problem(case.grid, demand=demand, generators=case.generators)
            sweep.place(problem, search="best", battery=SMALL)
            ours = [timed(sweep.place, problem, battery=SMALL) for _ in range(options.repeats)]
            measure = f"all buses of {path.stem}, generator-specific costs over 24 hours"
            yield Line(measure, [1000 * own for own in ours], " ms")
            if options.against:
                old = _earlier_buses(options, problem, SMALL, 8 * (target == 100))
                yield ratios(
                    f"{options.against} against that",
                    [(old, own) for own in ours],
                    "",
                    at_least=target,
                )


def drawn(options):
    for words, overrides, count, target, why_missed in (
        ("on ieee123m with `scheme=costs`", ["grid=ieee123m", "scheme=costs"], 4, 100,
         "Two thirds of a trial trace the curves of one 31-bus ring, in which most lines bind."),
        ("on a 300-bus delaunay grid under Case II with `search=best`",
         ["grid=delaunay", "grid.n=300", "scheme=case2", "search=best"], 8, 5,
         "Nearly all the time is the mesh simplex, for some 40 LPs that the bounds leave."),
    ):  # fmt: skip
        trial_seconds(cell := cell_of(*overrides), 1)
        ours = [trial_seconds(cell, count * (25 if target == 100 else 1)) for _ in range(2)]
        yield Line(f"a whole trial {words}", [1000 * own for own in ours], " ms")
        if options.against:
            old = earlier(options, "trials", [*overrides, "admittance=random"], count)
            pairs, measure = [(old, own) for own in ours], f"{options.against} against that"
            yield ratios(measure, pairs, "", at_least=target, why_missed=why_missed)


def _with_negative_prices(periods, own_costs):
    """A feeder under a price that is negative for some hours of most days."""
    rng, grid = np.random.default_rng(0), sweep.load_grid("ieee33m").replace(limit=1.0)
    price = 15 + 30 * np.sin(np.arange(periods) * np.pi / 12) + rng.normal(0, 8, periods)
    demand = rng.uniform(0.2, 0.6, (33, periods))
    if not own_costs:
        return sweep.Problem(grid, price, demand, demand + rng.uniform(0, 0.5, demand.shape))
    generators = [sweep.Generator(bus, 1, 0, price + rng.uniform(0, 20)) for bus in grid.buses]
    return sweep.Problem(grid, demand=demand, generators=generators)


def horizons(options):
    battery, short = sweep.Battery(1, 4, 0.85), 876

    def peak(problem):
        """What solving allocates, in NumPy and in the kernels."""
        tracemalloc.start()
        sweep.place(problem, battery=battery)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    for words, own_costs in (("a uniform price", False), ("generator-specific costs", True)):
        problems = [_with_negative_prices(periods, own_costs) for periods in (10 * short, short)]
        peaks = [peak(problem) for problem in problems[::-1] * 2][:1:-1]
        pairs = [
            tuple(timed(sweep.place, problem, battery=battery) for problem in problems)
            for _ in range(min(options.repeats, 3))
        ]
        measure = (
            f"ten times the periods, from {short}, with losses at negative prices, under {words}"
        )
        yield ratios(f"{measure}: time", pairs, "", at_most=13)
        detail = " against ".join(f"{each / 1e6:.1f} MB" for each in peaks)
        yield Line(
            "the same: memory that solving adds", [peaks[0] / peaks[1]], at_most=11, detail=detail
        )
