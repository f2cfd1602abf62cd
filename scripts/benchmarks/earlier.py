"""Time one piece of work under whichever release is on the path. It reads its task from stdin."""

import pickle
import sys
import tempfile
import time

import numpy as np

import sweep
from sweep.solvers.task import Task


def all_buses(lines, grid, demand, generators, battery, sample):
    """With `sample`, that many buses are solved, and their time is scaled up."""
    units = [sweep.Generator(*each) for each in generators]
    problem = sweep.Problem(sweep.Grid(lines, **grid), demand=demand, generators=units)
    battery, n = sweep.Battery(*battery), len(demand)
    given = problem.generators
    first = [sweep.Generator(g.bus, g.max_output[0], g.min_output[0], g.linear[0]) for g in given]
    warm_up = sweep.Problem(problem.grid, demand=demand[:, :1], generators=first)
    sweep.place(warm_up, search="best", battery=battery)
    started = time.perf_counter()
    if not sample:
        sweep.place(problem, battery=battery)
        return time.perf_counter() - started
    costing = Task([problem], battery).costing(0)
    ready = time.perf_counter()
    costing.refine(np.linspace(0, n - 1, sample).astype(int))
    return ready - started + (time.perf_counter() - ready) * n / sample


def posed(options, battery):
    """The median time for all buses of the problem that `sweep.pose` makes of these options."""
    problem, seconds = sweep.pose(**options), []
    for _ in range(4):
        started = time.perf_counter()
        sweep.place(problem, battery=sweep.Battery(*battery))
        seconds.append(time.perf_counter() - started)
    return np.median(seconds[1:])  # the first run compiles


def trials(overrides, count):
    """Solving alone, without drawing or compiling."""
    with tempfile.TemporaryDirectory() as folder:
        sweep.run(*overrides, f"repetitions={count}", "executor=serial", f"output={folder}")
        return sweep.scan(folder).collect()["seconds"].mean()


if __name__ == "__main__":
    name, arguments = pickle.load(sys.stdin.buffer)
    print(globals()[name](*arguments))
