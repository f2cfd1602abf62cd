"""Timing, and the lines of the table."""

import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass

import numpy as np
import psutil

from sweep.store.folder import Folder
from sweep.store.parts import Writer
from sweep.study.plan.plan import make_plan
from sweep.study.trials.batch import Batch, solve
from sweep.support.spread import Spread
from sweep.support.wording import duration

SWEEP = [sys.executable, "-m", "sweep"]


@dataclass
class Line:
    measure: str
    values: list
    unit: str = "×"
    at_most: float | None = None
    at_least: float | None = None
    detail: str = ""
    #: What is known of a target that it misses.
    why_missed: str = ""

    def markdown(self):
        def show(value):
            return f"{float(f'{value:.3g}'):,.{max(2 - math.floor(math.log10(value or 1)), 0)}f}"

        spread = f" ({show(min(self.values))} to {show(max(self.values))})" * (len(self.values) > 1)
        middle = show(statistics.median(self.values))
        return f"| {self.measure} | {middle}{self.unit}{spread} | {self.detail} |"

    def verdict(self):
        """For the console. The page has no targets."""
        bounds = {"≥": self.at_least, "≤": self.at_most}
        target = ", ".join(f"{sign} {end:,}{self.unit}" for sign, end in bounds.items() if end)
        met = (self.at_least or 0) <= statistics.median(self.values) <= (self.at_most or math.inf)
        return target + ("" if met else f", **missed**. {self.why_missed}".rstrip())


def timed(function, *arguments, **options):
    started = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - started


def cell_of(*overrides):
    """Case I with random admittance, unless the overrides say otherwise."""
    return next(iter(make_plan(["admittance=random", *overrides]).cells.values()))


def problem_of(cell, repetition):
    return cell.sampler.draw(np.array([repetition])).problems(0)[0]


def trial_seconds(cell, count, first=0):
    """A whole trial on one core: its draws, every cost, its metrics, and its row in Parquet."""
    batch = Batch(cell, {"exact": {"method": "exact"}}, np.arange(first, first + count))
    with tempfile.TemporaryDirectory() as path:
        writer = Writer(Folder.create(path))
        result = solve(batch, Spread())  # its clock starts after any compiling
        (table,) = result.tables
        assert table["cost"].null_count == 0, table["message"]
        return (result.seconds + timed(writer.add, table) + timed(writer.flush)) / count


def process(*command, whole_tree=False):
    """The seconds and the peak bytes of a process, alone or with all that it starts."""
    started = time.perf_counter()
    with tempfile.TemporaryFile() as log:
        child = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log)
        peak = 0
        while child.poll() is None:
            peak = max(peak, (_tree_bytes if whole_tree else peak_bytes)(child.pid))
            time.sleep(0.5 if whole_tree else 0.005)
        log.seek(0)
        assert child.returncode == 0, log.read().decode()
    return time.perf_counter() - started, peak


def _tree_bytes(pid):
    """Shared pages count once."""
    try:
        tree = [root := psutil.Process(pid), *root.children(recursive=True)]
        return sum(each.memory_full_info().pss for each in tree)
    except psutil.Error:
        return 0


def peak_bytes(pid=None):
    try:
        with open(f"/proc/{pid or os.getpid()}/status") as file:
            return next(
                (1024 * int(line.split()[1]) for line in file if line.startswith("VmHWM")), 0
            )
    except OSError:
        return 0


def ratios(measure, pairs, words, **target):
    """From (numerator, denominator) pairs that were measured one straight after the other."""
    sides = (duration(statistics.median(side)) for side in zip(*pairs, strict=True))
    return Line(
        measure, [a / b for a, b in pairs], detail=" against ".join(sides) + words, **target
    )
