"""The PGLib cases, the Texas grid, and the LP behind the curves.

The targets are in units of Y, the time that the release --against takes for the RTS-GMLC year at
all buses. They were set for 58d07e5.
"""

import logging
import re
import statistics

import sweep
from sweep.solvers.task import Task
from sweep.support.errors import InfeasibleError
from sweep.support.wording import duration

from .real_grids import LARGE, earlier, find, rts_options
from .tools import SWEEP, Line, cell_of, process, ratios, timed, trial_seconds

_MAX_BUSES, _LOST_LOAD = 3000, 1000
#: Buses of RTS-GMLC at which the LP does not charge and discharge at once, and so is solved once.
_LP_BUSES = (4, 17, 30, 43, 56)
_yardsticks = {}


def in_yardsticks(options, measure, seconds, at_most):
    """Yield the line that compares these times with Y, if Y can be measured."""
    if not (options.against and (files := rts_options(options))):
        return
    if options.against not in _yardsticks:
        sizes = LARGE.power, LARGE.energy, LARGE.efficiency
        _yardsticks[options.against] = earlier(options, "posed", files, sizes)
    pairs = [(each, _yardsticks[options.against]) for each in seconds]
    yield ratios(f"{options.against}'s year is Y: {measure}", pairs, "", at_most=at_most)


def warm_up(problem, battery):
    """Compile and load the kernels, so that no measurement includes that."""
    logging.getLogger("sweep").setLevel(logging.ERROR)
    process(*SWEEP, "compile")
    _answer_or_refuse(problem.during(slice(3)), battery)


def _answer_or_refuse(problem, battery):
    try:
        sweep.place(problem, battery=battery)
    except InfeasibleError:
        return


def pglib(options):
    paths = [
        path
        for path in sorted(options.data.rglob("pglib_opf_case*.m") if options.data else [])
        if int(re.search(r"case(\d+)", path.name)[1]) <= (500 if options.quick else _MAX_BUSES)
        and not path.stem.endswith("__sad")
    ]
    if not paths:
        return
    warm_up(sweep.pose(paths[0]), sweep.Battery(100, 400))
    seconds = {
        (name, lost_load): timed(
            _answer_or_refuse, sweep.pose(path, lost_load=lost_load), sweep.Battery(100, 400)
        )
        for name, path in {path.stem.removeprefix("pglib_opf_"): path for path in paths}.items()
        for lost_load in (None, _LOST_LOAD)
    }
    slowest, median = max(seconds, key=seconds.get), statistics.median(seconds.values())
    measure = f"all buses of {len(seconds) // 2} PGLib cases over 24 hours"
    yield Line(f"{measure}: the median", [median], " s")
    detail = slowest[0] + " with lost load" * bool(slowest[1])
    yield Line("the same: the slowest", [seconds[slowest]], " s", detail=detail)
    yield from in_yardsticks(options, "the median case", [median], 0.5)
    yield from in_yardsticks(options, "the slowest case", [seconds[slowest]], 20)


def texas(options):
    case, load = find(options, "case_ACTIVSg2000.m"), find(options, "load_by_area.csv")
    if None in (case, load):
        return
    year = sweep.pose(case, demand=load, demand_by="area", ignore_minimum=True)
    warm_up(year, LARGE)
    week = year.during(slice(220 * 24, 227 * 24))  # 8 to 14 August 2016
    seconds = [timed(sweep.place, week, battery=LARGE) for _ in range(2)]
    yield Line("all 2,000 buses of the Texas grid over 8 to 14 August", seconds, " s")
    yield from in_yardsticks(options, "that week", seconds, 5)
    if options.quick:
        return
    words = ["--demand", load, "--demand-by", "area", "--ignore-minimum", "--best"]
    words += ["--power=200", "--energy=800", "--efficiency=0.85"]
    whole, peak = process(*SWEEP, "place", case, *words)
    yield Line("`sweep place --best` over its whole year", [whole], " s")
    yield Line("that command: peak memory", [peak / 1e9], " GB", at_most=2)
    yield from in_yardsticks(options, "that command, with its start-up", [whole], 30)


def reduced_lp(options):
    if not (files := rts_options(options)):
        return
    problem = sweep.pose(**files)
    savings = sweep.place(problem, battery=LARGE).costs
    dispatcher = Task([problem], LARGE).model(0).whole_lp.dispatcher
    n_buses, pairs = problem.grid.n_buses, []
    for bus_index in _LP_BUSES[: options.repeats]:
        expected, costs = savings[problem.grid.buses[bus_index]], []
        one_bus = timed(lambda: costs.append(dispatcher.solve(LARGE.device, (bus_index,)).cost))  # noqa: B023
        assert abs(costs[0] - expected) <= 1e-8 * expected
        pairs.append((one_bus, timed(sweep.place, problem, battery=LARGE)))
    one_bus, all_buses = zip(*pairs, strict=True)
    yield ratios(
        "the reduced LP at each bus, against all 73 buses of RTS-GMLC over 8,784 hours",
        [(n_buses * statistics.mean(one_bus), seconds) for seconds in all_buses],
        f"; LPs from {len(pairs)} buses, {duration(statistics.mean(one_bus))} each",
    )
    yield from in_yardsticks(options, "the year at all buses", all_buses, 0.67)
    yield from in_yardsticks(options, "the year at one bus, by the LP", one_bus, 0.7)


def lost_load(options):
    plain = cell_of("grid=delaunay", "grid.n=120")
    shedding = cell_of("grid=delaunay", "grid.n=120", "lost_load=100")
    trial_seconds(plain, 1), trial_seconds(shedding, 1)
    pairs = [
        (trial_seconds(shedding, 2, 2 * k), trial_seconds(plain, 2, 2 * k))
        for k in range(min(options.repeats, 3))
    ]
    measure = "a trial on a 120-bus delaunay grid with `lost_load=100`, against one without"
    yield ratios(measure, pairs, "", at_most=3)
