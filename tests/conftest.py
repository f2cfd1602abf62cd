import io
import logging
import os
import sys
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from sweep.cli.main import main

from helpers import Family

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Ray names its processes, which would otherwise wipe the environment that tests know them by.
os.environ["SPT_NOENV"] = "1"


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def family():
    processes = Family()
    yield processes
    processes.kill()


@pytest.fixture
def cli(monkeypatch):
    """Runs `sweep` in this process, which spares the imports."""

    def run(*arguments):
        log = logging.getLogger("sweep")
        streams = [
            io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True) for _ in range(2)
        ]
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as end:  # noqa: PT012
            patch.setattr(sys, "argv", ["sweep", *map(str, arguments)])
            patch.setattr(sys, "stdout", streams[0])
            patch.setattr(sys, "stderr", streams[1])
            patch.setattr(log, "handlers", [])
            patch.setattr(log, "propagate", True)
            main()
        out, err = (stream.buffer.getvalue().decode() for stream in streams)
        return SimpleNamespace(status=end.value.code, out=out, err=err)

    return run
