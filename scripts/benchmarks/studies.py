"""Whole runs: workers, the driver, and the command's start."""

import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow as pa

from sweep.cluster.ray_session import ray_session
from sweep.solvers.methods.catalogue import lp
from sweep.solvers.task import Task
from sweep.store.folder import Folder
from sweep.store.parts import Writer
from sweep.study.plan.library import Library
from sweep.study.plan.plan import make_plan
from sweep.study.schedule.run import execute
from sweep.study.trials.batch import Batch, solve
from sweep.support.spread import Spread
from sweep.support.wording import duration, size

from .tools import SWEEP, Line, cell_of, problem_of, process, ratios, timed, trial_seconds


def _rate(*overrides):
    """Trials a second, from when a twentieth of them is done: all workers have started by then."""
    marks = []
    with tempfile.TemporaryDirectory() as path:
        plan = make_plan([*overrides, f"output={path}"])
        execute(plan, progress=lambda done, total: marks.append((time.perf_counter(), done, total)))
    first = next(mark for mark in marks if mark[1] >= mark[2] / 20)
    return (marks[-1][1] - first[1]) / (marks[-1][0] - first[0])


def workers(options):
    seconds, repeats = (15, 1) if options.quick else (60, 3)
    count = int(seconds / trial_seconds(cell_of("grid=ieee123m"), 20000))
    study = ["grid=ieee123m", "admittance=random", f"repetitions={count}", "executor.workers=2"]
    rates = [
        (_rate(*study, "executor=ray"), _rate(*study, "executor=serial")) for _ in range(repeats)
    ]
    detail = " against ".join(f"{median(side):,.0f}" for side in zip(*rates, strict=True))
    yield Line(
        f"two Ray workers against serial, on {seconds} s of ieee123m, start-up aside",
        [a / b for a, b in rates],
        at_least=1.8,
        detail=f"{detail} trials a second",
    )

    with ray_session(2, None):
        from sweep.cluster.ray_spread import RaySpread

        problem = problem_of(cell_of("grid=lattice", f"grid.n={64 if options.quick else 144}"), 0)
        lp(Task([problem], spread=RaySpread()))
        times = [
            [lp(Task([problem], spread=spread)).seconds for spread in (Spread(), RaySpread())]
            for _ in range(repeats)
        ]
    detail = " against ".join(f"{median(side):.1f} s" for side in zip(*times, strict=True))
    yield Line(
        f"two workers against one, on `lp` for one {problem.grid.n_buses}-bus lattice",
        [a / b for a, b in times],
        at_least=1.6,
        detail=detail,
    )


def driver(options):
    large = 2_000_000 if options.quick else 10_000_000
    with tempfile.TemporaryDirectory() as root:
        runs = {
            count: [
                *SWEEP,
                "run",
                "grid=ieee15m",
                "executor=ray",
                f"repetitions={count}",
                f"output={root}/{count}",
            ]
            for count in (1_000_000, large)
        }
        (_, small), (seconds, peak) = (process(*command) for command in runs.values())
        parts = list(Path(root, str(large), "trials").iterdir())
        yield Line(
            f"the driver's peak memory for {large:,} trials of ieee15m",
            [peak / 1e9],
            " GB",
            1,
            detail=f"{seconds:.0f} s, {len(parts)} parts",
        )
        yield Line("the same, against a million trials", [peak / small], at_most=1.2)
        yield Line("a row on disk", [sum(part.stat().st_size for part in parts) / large], " bytes")
        yield Line(
            "running that finished study again, with its summary", [process(*runs[large])[0]], " s"
        )
        seconds, peak = process(*SWEEP, "report", f"{root}/{large}")
        yield Line("its report: time", [seconds], " s", 60)
        yield Line("its report: peak memory", [peak / 1e9], " GB", 2)


def designs(options):
    cells, pairs = 256 if options.quick else 4096, []
    ranges = ["scheme.limit=interval(0.5,2)", "scheme.demand.high=interval(1.5,2)"]
    ranges += ["scheme.price.high=tag(log,interval(1,10))", f"design.points={cells}"]
    for _ in range(1 if options.quick else 3):
        with tempfile.TemporaryDirectory() as path:
            run = [*SWEEP, "run", "grid=ieee123m"]
            many = process(*run, *ranges, "repetitions=1000", f"output={path}/many")[0]
            pairs.append((many, process(*run, f"repetitions={cells}000", f"output={path}/one")[0]))
    yield ratios(
        f"`sweep run` of {cells:,} sampled cells of 1,000 trials on ieee123m, against one cell of "
        "as many",
        pairs,
        ", on all cores",
        at_most=2,
    )


def estimates(options):
    """An estimate is of the workers' time for solving, which a run's record also gives."""
    for preset in options.presets or Library().options("study"):
        with tempfile.TemporaryDirectory() as path:
            study = [f"study={preset}", f"output={path}"]
            found = _estimate(study)
            before = _bytes_in(path)
            seconds, peak = process(*SWEEP, "run", *study, whole_tree=True)
            record = max(Folder.open(path).all("runs").values(), key=lambda run: run["started"])
            sides = {
                "core time": (found.core_seconds, record["core_seconds"], duration),
                "time": (found.seconds, seconds, duration),
                "memory": (found.driver_bytes + found.workers * found.worker_bytes, peak, size),
                "disk": (found.disk_bytes, _bytes_in(path) - before, size),
            }
        for name, (estimated, real, words) in sides.items():
            detail = f"{words(estimated)} against {words(real)}"
            measure = f"`--estimate` of `{preset}` against the run: {name}"
            yield Line(measure, [estimated / real], at_most=2, at_least=0.5, detail=detail)


def _estimate(study):
    """In a process of its own, whose memory is that of a user's."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(execute, make_plan(study), estimate=True).result().estimate


def _bytes_in(path):
    return sum(part.stat().st_size for part in Path(path).glob("*/*.parquet"))


def intake(options):
    """What a driver does with batches that are ready: fetch them from Ray, and write them."""
    batch = Batch(cell_of("grid=ieee123m"), {"exact": {"method": "exact"}}, np.arange(10_000))
    tables, rates = (
        [
            solve(batch._replace(repetitions=batch.repetitions + k * 10_000), Spread()).tables[0]
            for k in range(13)
        ],
        [],
    )
    with ray_session(1, None), tempfile.TemporaryDirectory() as path:
        import ray

        writer, stored = Writer(Folder.create(path)), [ray.put(table) for table in tables]
        echo = ray.remote(lambda table: table)

        def take(references):
            for reference in references:
                writer.add(ray.get(reference))
                writer.flush_if_due()

        ray.get(echo.remote(stored[0]))
        for _ in range(options.repeats):
            seconds = sum(
                timed(lambda: take([echo.remote(each) for each in stored])) for _ in range(4)
            )
            rates.append(4 * pa.concat_tables(tables).num_rows / seconds)
    yield Line(
        "rows that one driver takes from Ray and writes, in batches of 10,000", rates, " a second"
    )


def start(options):
    pairs = []
    for _ in range(options.repeats + 1):
        with tempfile.TemporaryDirectory() as path:
            run = process(*SWEEP, "run", "study=tables", f"output={path}")[0]
        pairs.append((run, process(sys.executable, "-c", "import numba, polars, hydra")[0]))
    detail = " against ".join(f"{median(side):.2f} s" for side in zip(*pairs[1:], strict=True))
    yield Line(
        "`sweep run study=tables`, warm cache, against importing numba, polars and hydra",
        [a / b for a, b in pairs[1:]],
        at_most=4,
        detail=detail,
    )
    yield Line("`sweep --help`", [process(*SWEEP, "--help")[0] for _ in pairs], " s", 0.5)
