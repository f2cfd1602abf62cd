"""`sweep submit` on a real Slurm with a node in each of two network namespaces."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

import sweep

from helpers import PLUGINS, SWEEP, assert_same, stored, wait_for

pytestmark = pytest.mark.cluster

CONF = """\
ClusterName=test
SlurmctldHost={name}({first})
SlurmUser=root
AuthInfo=socket={root}/munge.sock,cred_expire=10
StateSaveLocation={root}/state
SlurmctldPidFile={root}/ctld.pid
SlurmctldLogFile={root}/ctld.log
SlurmdSpoolDir={root}/%n
SlurmdPidFile={root}/%n.pid
SlurmdLogFile={root}/%n.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
JobAcctGatherType=jobacct_gather/none
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
NodeName=n1 NodeHostname={name} NodeAddr={first} Port=17001 CPUs=2
NodeName=n2 NodeHostname={name} NodeAddr={second} Port=17002 CPUs=2
PartitionName=main Nodes=n1,n2 Default=YES State=UP
"""
STUDY = ["grid=ieee15,tree", "grid.n=9", "methods=[exact,slow]", "repetitions=800"]


class Slurm:
    def __init__(self, machines, root):
        self._login, self.root = machines[0], root
        conf = CONF.format(
            name=socket.gethostname().split(".")[0],
            root=root,
            first=machines[0].host,
            second=machines[1].host,
        )
        (root / "slurm.conf").write_text(conf)
        (root / "key").write_bytes(os.urandom(128))
        (root / "key").chmod(0o600)
        self.environment = {"SLURM_CONF": str(root / "slurm.conf")}
        quiet = {
            "env": self.environment,
            "stdout": subprocess.DEVNULL,
            "stderr": subprocess.DEVNULL,
        }
        files = (f"--{name}-file={root}/{name}" for name in ("key", "pid", "log", "seed"))
        machines[0].start(
            ["munged", "-F", "--force", f"--socket={root}/munge.sock", *files], **quiet
        )
        wait_for((root / "munge.sock").exists, 20, "munge")
        machines[0].start(["slurmctld", "-D"], **quiet)
        for k, machine in enumerate(machines, 1):
            machine.start(["slurmd", "-D", "-N", f"n{k}"], **quiet)
        wait_for(
            lambda: self("sinfo", "-hNo%t", check=False).split() == ["idle"] * 2,
            60,
            "Slurm's nodes",
        )

    def __call__(self, *arguments, **options):
        return self._login.run(*arguments, env=self.environment, **options).out

    def submit(self, *overrides):
        return self(*SWEEP, "submit", "--config-dir", PLUGINS, "slurm.nodes=2", *overrides).split()[
            -1
        ]

    def drain(self):
        wait_for(lambda: time.sleep(0.5) or not self("squeue", "-h"), 500, "the queue to empty")


@pytest.fixture
def slurm(slurm_tools, machines, family):
    root = Path(tempfile.mkdtemp(prefix="slurm", dir="/tmp"))
    root.chmod(0o755)
    cluster = Slurm(machines, root)
    yield cluster
    family.kill()
    shutil.rmtree(root)


def logs(folder):
    return "".join(path.read_text() for path in Path(folder, "slurm").glob("*.log"))


def assert_whole(folder, family):
    assert sweep.status(folder)["missing"] == 0, logs(folder)
    calm = sweep.run(
        *STUDY, "method.slow.seconds=0", "executor=serial", "output=calm", config_dir=PLUGINS
    )
    assert_same(folder, calm)
    assert not [p.cmdline() for p in family.alive() if "python" in p.exe() or "ray" in p.exe()]


@pytest.mark.parametrize("mode", ["array", "ray"])
def test_a_study_survives_a_cancel_and_a_requeue(slurm, family, mode):
    folder = "out 'a' \"b\" $(c) 100%"
    study = [
        *STUDY,
        "method.slow.seconds=0.05",
        f"slurm={mode}",
        "slurm.cpus=2",
        f"output={folder}",
    ]
    job = slurm.submit(*study, 'slurm.options.comment=a "b" $c')
    assert slurm("squeue", "-ho%k").splitlines()[0] == 'a "b" $c'
    wait_for(lambda: stored(folder), what=f"rows; {logs(folder)}")
    slurm("scancel", job)
    slurm.drain()
    saved = stored(folder)
    assert 0 < saved < 3200

    job = slurm.submit(*study)
    wait_for(lambda: stored(folder) > saved)
    slurm("scancel", "--batch", "--signal=USR1", job)  # what the time limit's warning does
    wait_for(lambda: "Restarts=1" in slurm("scontrol", "show", "job", job), what="the requeue")
    assert stored(folder) < 3200
    slurm.drain()
    assert "finished trials are saved" in logs(folder)
    assert_whole(folder, family)


def test_two_ray_jobs_share_the_nodes_and_requeue_at_the_time_limit(slurm, family):
    study = [*STUDY, "method.slow.seconds=0.05", "slurm=ray", "slurm.cpus=1"]
    slurm.submit(*study, "output=a")
    job = slurm.submit(*study, "output=b", "slurm.time=1")
    wait_for(lambda: slurm("squeue", "-ho%T").split() == ["RUNNING"] * 2, what="both jobs at once")
    wait_for(lambda: "Restarts=1" in slurm("scontrol", "show", "job", job), what="the requeue")
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=20")
    slurm.drain()
    assert_whole("a", family)
    assert_whole("b", family)
