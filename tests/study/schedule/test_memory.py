"""The memory that a trial is thought to need, and the memory that is thought to be there."""

import subprocess
import sys
import tracemalloc

from sweep.study.schedule.effort import bytes_per_trial

from benchmarks.tools import cell_of, trial_seconds


def test_the_memory_of_market_scenarios_is_foreseen():
    cell = cell_of("grid=feeder", "grid.n=100", "scheme=market", "scenarios=50")
    trial_seconds(cell, 1)  # loading the kernels is no part of a trial
    tracemalloc.start()
    trial_seconds(cell, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.5 < peak / bytes_per_trial(cell) < 1.25


def test_a_limit_on_the_address_space_counts():
    code = (
        "import resource, psutil; from sweep.support.resources import memory\n"
        "usage = psutil.Process().memory_info()\n"
        "resource.setrlimit(resource.RLIMIT_AS, (usage.vms + 10**8, resource.RLIM_INFINITY))\n"
        "print(memory() - usage.rss)"
    )
    spare = int(subprocess.check_output([sys.executable, "-c", code]))
    assert 0.9e8 < spare < 1.1e8
