"""Running the command, and comparing studies."""

import contextlib
import os
import subprocess
import sys
import time
import uuid
from pathlib import Path

import polars as pl
import psutil
from polars.testing import assert_frame_equal

KEY = ["cell", "repetition", "method"]
SWEEP = [sys.executable, "-m", "sweep"]
FIXTURES = Path(__file__).parent / "fixtures"
PLUGINS = FIXTURES / "plugins"


def command(*arguments, **options):
    return subprocess.run(
        [*SWEEP, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options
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
