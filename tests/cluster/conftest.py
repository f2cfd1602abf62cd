"""Two machines, as network namespaces joined by a cable and connected to nothing else."""

import subprocess
import uuid

import pytest

from helpers import require

HOSTS = ("10.77.0.1", "10.77.0.2")


class Machine:
    """The namespace lasts as long as its one sleeping process."""

    def __init__(self, family, host):
        self.host, self._family = host, family
        holder = ["unshare", "--net", "sh", "-c", "echo; exec sleep 3600"]
        self.holder = family.start(holder, stdout=subprocess.PIPE)
        self.holder.stdout.readline()
        self.prefix = ["nsenter", f"--net=/proc/{self.holder.pid}/ns/net"]

    def start(self, arguments, **options):
        return self._family.start([*self.prefix, *arguments], **options)

    def run(self, *arguments, check=True, **options):
        process = self.start(
            arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
        )
        process.out, process.err = process.communicate(timeout=600)
        assert not (check and process.returncode), process.err
        return process


@pytest.fixture
def machines(family):
    require("ip", "ss", "nsenter", "unshare", namespaces=True)
    first, second = pair = [Machine(family, host) for host in HOSTS]
    first.run(
        "ip", "link", "add", "cable", "type", "veth", "peer", "cable", "netns", second.holder.pid
    )
    for machine in pair:
        machine.run("ip", "addr", "add", f"{machine.host}/24", "dev", "cable")
        for device in ("lo", "cable"):
            machine.run("ip", "link", "set", device, "up")
    return pair


@pytest.fixture
def slurm_tools():
    require("slurmctld", "slurmd", "sbatch", "munged")


@pytest.fixture
def token():
    return {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": uuid.uuid4().hex}
