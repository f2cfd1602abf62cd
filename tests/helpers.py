"""Running the command, and comparing studies."""

import contextlib
import os
import shutil
import subprocess
import sys
import time
import uuid
from pathlib import Path

import polars as pl
import psutil
import pytest
from polars.testing import assert_frame_equal

import sweep

KEY = ["cell", "repetition", "method"]
SWEEP = [sys.executable, "-m", "sweep"]
FIXTURES = Path(__file__).parent / "fixtures"
PLUGINS = FIXTURES / "plugins"


def require(*programs, namespaces=False):
    """Skip with the reason, unless SWEEP_REQUIRE_TOOLS says that everything must be here."""
    missing = [name for name in programs if not shutil.which(name)]
    reason = f"needs {', '.join(missing)}" if missing else ""
    if (
        namespaces
        and not reason
        and subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode
    ):
        reason = "needs root, to make network namespaces"
    if reason:
        (pytest.fail if os.environ.get("SWEEP_REQUIRE_TOOLS") else pytest.skip)(reason)


def command(*arguments, **options):
    return subprocess.run(
        [*SWEEP, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options
    )


def scanned(folder):
    """Like `rows`, with the side tables' columns."""
    import sweep

    return (
        sweep.scan(folder)
        .drop("seconds", "build_seconds")
        .sort("cell", "repetition", "method")
        .collect()
    )


def rows(folder):
    """As plain polars sees them, in order and without timings."""
    frame = pl.read_parquet(sorted(Path(folder, "trials").glob("*.parquet")), glob=False)
    return frame.drop("seconds", "build_seconds").sort(KEY)


def assert_same(first, second):
    assert len(rows(first))
    assert_frame_equal(rows(first), rows(second), check_exact=True)


def wait_for(condition, seconds=180, what="the condition"):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}."
        time.sleep(0.05)
    return found


def stored(folder):
    """How many rows the folder holds."""
    parts = list(Path(folder, "trials").glob("*.parquet"))
    return pl.scan_parquet(parts, glob=False).select(pl.len()).collect().item() if parts else 0


class Family:
    """Starts processes with a mark that all their descendants inherit."""

    def __init__(self):
        self.environment = {"SWEEP_TEST_MARK": uuid.uuid4().hex}

    def start(self, arguments, env=None, **options):
        return subprocess.Popen(
            list(map(str, arguments)), env=os.environ | self.environment | (env or {}), **options
        )

    def alive(self):
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get("SWEEP_TEST_MARK") == self.environment["SWEEP_TEST_MARK"]:
                    found.append(process)
        return found

    def kill(self):
        while alive := self.alive():
            for process in alive:
                with contextlib.suppress(psutil.Error):
                    process.kill()
            time.sleep(0.05)


def single_period_cost(case):
    """Return our optimal cost of one period without a battery."""
    demand = (case.demand + case.shunt)[:, None]
    problem = sweep.Problem(case.grid, demand=demand, generators=case.generators)
    return sweep.place(problem, battery=sweep.Battery(power=0), search="best").baseline_cost
