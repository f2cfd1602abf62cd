"""`sweep compile` leaves nothing for a later run to compile, and says what it is compiling."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

PRICES = "time,price\n" + "".join(f"2024-01-01 {h:02}:00,{(h - 5) ** 2 - 20}\n" for h in range(24))
COMMANDS = (
    "place ieee33m --scheme case1 --power 4 --energy 8 --output answer",
    "place baran_wu --flow ac --price prices.csv --power 1 --energy 1 --efficiency 0.8",
    "place ieee15m --scheme costs --power-cost 1 --energy-cost 1 --best",
    "place ieee15m --scheme costs --batteries 2 --power 1 --energy 2",
    "place ieee15m --scheme market --total-power 2 --duration 2 --efficiency 0.8",
    "place ieee15m --scheme market --batteries 2 --power-cost 1 --energy-cost 1",
    "place ieee15m --scheme costs --power 1 --energy 2 --self-discharge 0.01 --best",
    "place ieee15m --scheme case1 --power 1 --energy 2 --lost-load 100",
    "run grid=delaunay,cactus,feeder grid.n=12 scheme=case2,market repetitions=2 executor=serial "
    "methods=[exact,degree,algorithm1,price_taker] per_bus=true",
)


def sweep(command):
    environment = os.environ | {"NUMBA_CACHE_DIR": "cache", "XDG_CACHE_HOME": "unused"}
    # The package's own cache may be warm, so hide it.
    script = (
        "from sweep.compiled import cache; folders = cache.cache_folders()[:1]; "
        "cache.cache_folders = lambda: folders; from sweep.cli.main import main; main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *command.split()],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


def kernels():
    return sorted(path.name for path in Path("cache/battery-sweep").iterdir())


@pytest.mark.cluster  # for its time alone
def test_after_sweep_compile_nothing_else_is_compiled():
    Path("prices.csv").write_text(PRICES)
    first = sweep("compile")
    assert "cache/battery-sweep" in first.stdout
    seconds = dict(re.findall(r"Compiling (.*), which takes about (\d+) s", first.stderr))
    assert int(seconds["the dispatch and supply curves"]) > int(seconds["the injection limits"])
    compiled = kernels()
    for command in ("compile", *COMMANDS):
        assert "Compiling" not in sweep(command).stderr
        assert kernels() == compiled, command
