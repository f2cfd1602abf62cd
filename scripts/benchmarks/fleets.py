"""Several batteries and existing storage. The targets are in units of Y, as in `large_grids`."""

import statistics

import sweep

from .baselines import pypsa_split_seconds
from .large_grids import in_yardsticks, warm_up
from .real_grids import LARGE, find, rts_options, rts_words
from .tools import SWEEP, Line, cell_of, problem_of, process, ratios, timed

_SPLIT = sweep.Battery(total_power=600, duration=4, efficiency=0.85)
#: Made-up units for RTS-GMLC: a pumped hydro plant and a battery.
_EXISTING = [sweep.Storage(309, 300, 1800, 0.75), sweep.Storage(313, 50, 150, 0.85)]
_MARKET = ["grid=transmission", "grid.n=118", "scheme=market", "admittance=grid"]
_MARKET += ["battery.power=1", "battery.energy=4", "battery.efficiency=0.85", "battery.count=5"]


def _solved(problem, battery, gap=0.0, **options):
    result = sweep.place(problem, battery=battery, **options)
    assert result.gap <= gap * result.saving, result.gap


def _measured(options, measure, seconds, at_most):
    yield Line(measure, [seconds], " s")
    yield from in_yardsticks(options, "the same", [seconds], at_most)


def fleets(options):
    cell = cell_of(*_MARKET)
    warm_up(problem_of(cell, 0), cell.battery)
    seconds = [
        timed(_solved, problem_of(cell, k), cell.battery, search="best")
        for k in range(5 if options.quick else 21)
    ]
    measure = "5 batteries on 118-bus `market` grids, proved: the median"
    yield from _measured(options, measure, statistics.median(seconds), 0.15)
    yield Line(f"the slowest of those {len(seconds)}", [max(seconds)], " s")
    if files := rts_options(options):
        yield from _on_rts(options, files)
    if path := find(options, "scigrid-de.nc"):
        problem, battery = sweep.pose(path, snapshots=True), sweep.Battery(200, 800)
        best = timed(_solved, problem, battery, search="best")
        yield from _measured(options, "SciGRID-DE with its pumped hydro, `--best`", best, 2)
        if not options.quick:
            yield from _measured(options, "all its 585 buses", timed(_solved, problem, battery), 30)


def _on_rts(options, files):
    year = sweep.pose(**files)
    days = 2 if options.quick else 14
    span = year.during(slice(100 * 24, (100 + days) * 24))
    _solved(span, _SPLIT, 1e-4)
    yield ratios(
        f"PyPSA with extendable storage at every bus, against splitting 600 MW over {days} days",
        [(pypsa_split_seconds(span, _SPLIT), timed(_solved, span, _SPLIT, 1e-4, search="best"))],
        "",
        at_least=150,
    )
    if options.quick:
        return
    seconds = timed(_solved, year, _SPLIT, 1e-4, search="best")
    yield from _measured(options, "splitting 600 MW over the year, to 10⁻⁴", seconds, 12)
    seconds = timed(_solved, year.replace(storage=_EXISTING), LARGE, search="best")
    yield from _measured(options, "the year beside two existing units, `--best`", seconds, 8)
    seconds = timed(_solved, year, sweep.Battery(200, 800, 0.85, count=3), search="best")
    yield from _measured(options, "3 batteries over the year, proved", seconds, 6)
    seconds, peak = process(*SWEEP, "place", *rts_words(files), "--batteries=3")
    detail = f"{seconds:.0f} s, with the best 1 and 2 as well"
    yield Line("that as a command: peak memory", [peak / 1e9], " GB", at_most=2, detail=detail)
