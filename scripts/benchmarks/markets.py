"""Whole trials of `scheme=market` on new transmission grids."""

from .baselines import pypsa_seconds
from .earlier import trials
from .real_grids import earlier
from .tools import cell_of, problem_of, ratios, trial_seconds

_STUDY = ["grid=transmission", "scheme=market", "admittance=grid", "battery.power=1"]
_STUDY += ["battery.energy=4", "battery.efficiency=0.85"]


def markets(options):
    cell, repeats = cell_of(*_STUDY, "grid.n=118"), range(min(options.repeats, 3))
    trial_seconds(cell, 2)
    pairs = [
        (pypsa_seconds(problem_of(cell, k), cell.battery, 2), trial_seconds(cell, 20, 20 * k))
        for k in repeats
    ]
    measure = "one PyPSA optimisation per bus, against a whole `market` trial on a new 118-bus grid"
    yield ratios(measure, pairs, "; PyPSA from 2 buses", at_least=10_000)
    if options.against:
        study = [*_STUDY, "grid.n=118"]
        pairs = [(earlier(options, "trials", study, 60), trials(study, 60)) for _ in range(2)]
        yield ratios(
            f"{options.against} against the solving in such a trial", pairs, "", at_least=2
        )
    large, small = (cell_of(*_STUDY, f"grid.n={n}", "search=best") for n in (1000, 100))
    pairs = [(trial_seconds(large, 3, 3 * k), trial_seconds(small, 20, 20 * k)) for k in repeats]
    yield ratios("such trials with `search=best`, 1,000 buses against 100", pairs, "", at_most=30)
