"""The recipe of docs/scale.md for `ray job submit`, with the test in the autoscaler's place."""

import contextlib
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import psutil
import pytest

import sweep

from helpers import PLUGINS, assert_same, stored, wait_for

pytestmark = pytest.mark.cluster
ROOT = Path(__file__).parents[2]


@pytest.fixture
def with_jobs():
    """Ray's job server needs more packages, which the other tests must do without."""
    folder = Path(os.environ.get("SWEEP_RAY_JOBS", ROOT / ".venv-jobs"))
    if not folder.is_dir():
        reason = "needs requirements/jobs.txt in .venv-jobs, as .ci/run installs it"
        (pytest.fail if os.environ.get("SWEEP_REQUIRE_TOOLS") else pytest.skip)(reason)
    programs = Path(sys.executable).parent
    return {
        "PYTHONPATH": os.pathsep.join([str(folder), *map(os.path.abspath, sys.path)]),
        "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}",
    }


def test_a_job_asks_for_workers_and_its_output_outlives_the_head(
    machines, start_node, token, with_jobs, tmp_path_factory
):
    head, volume = machines[0], tmp_path_factory.mktemp("volume")
    for folder in (ROOT / "examples", PLUGINS):
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(folder, "examples", ignore=ignored, dirs_exist_ok=True)
    recipe = re.search(
        r"(?s)ray job submit --address.*?\n```", (ROOT / "docs/scale.md").read_text()
    )
    words = shlex.split(recipe[0].removesuffix("```").replace("\\\n", ""))
    words = [re.sub("^output=.*", f"output={volume}/out", word) for word in words]
    words = [re.sub("^repetitions=.*", "repetitions=800", word) for word in words]
    words += ["methods=[exact,slow]"]
    study = [word for word in words[words.index("--") :] if "=" in word]
    words += ["method.slow.seconds=0.05"]  # so that the head dies half way on any processor
    submit = [sys.executable, "-m", "ray.scripts.scripts", *words[1:]]
    status = [*submit[:3], "status", f"--address={head.host}:6400"]
    environment = token | with_jobs

    def cluster_at_work():
        nodes = [start_node(head, 0, with_jobs, jobs=True)]
        job = head.start(submit, env=environment)
        wait_for(
            lambda: job.poll() or "{'CPU': 1.0}" in head.run(*status, env=token, check=False).out,
            what="demand",
        )
        assert job.poll() is None
        return job, [*nodes, start_node(machines[1], 1, with_jobs)]

    job, nodes = cluster_at_work()
    wait_for(lambda: stored(volume / "out"), what="the first rows")
    for process in [each for node in nodes for each in (node, *node.children(recursive=True))]:
        with contextlib.suppress(psutil.Error):
            process.kill()
    job.kill()
    assert sweep.status(volume / "out")["missing"] > 0
    assert cluster_at_work()[0].wait(400) == 0
    calm = ["method.slow.seconds=0", "executor=serial", "output=calm"]
    assert_same(volume / "out", sweep.run(*study, *calm, config_dir="examples"))
