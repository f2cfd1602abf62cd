"""Two machines, as network namespaces joined by a cable and connected to nothing else."""

import contextlib
import subprocess
import sys
import uuid

import psutil
import pytest

from sweep.cluster.ray_session import node_environment, private_folder

from helpers import require, wait_for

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


@pytest.fixture
def start_node(machines, token, tmp_path):
    with contextlib.ExitStack() as stack:

        def start(machine, cpus, env=None, jobs=False):
            home = stack.enter_context(private_folder())
            head = machine is machines[0]
            role = (
                ["--head", "--port=6400", f"--include-dashboard={jobs}"]
                if head
                else [f"--address={machines[0].host}:6400"]
            )
            ray = [
                sys.executable,
                "-m",
                "ray.scripts.scripts",
                "start",
                "--block",
                *role,
                f"--temp-dir={home}",
            ]
            ray += [
                f"--node-ip-address={machine.host}",
                f"--num-cpus={cpus}",
                "--object-store-memory=200000000",
            ]
            hide = [
                "unshare",
                "--mount",
                "sh",
                "-c",
                'mount -t tmpfs none "$0" && exec "$@"',
                tmp_path,
            ]
            environment = (
                node_environment(home, True) | token | {"PYTHONUNBUFFERED": "1"} | (env or {})
            )
            with (log := home / "log").open("w") as output:
                node = machine.start(
                    [*hide, *ray], env=environment, cwd="/", stdout=output, stderr=output
                )
            wait_for(lambda: "runtime started" in log.read_text() or node.poll(), what="a Ray node")
            assert node.poll() is None, log.read_text()
            return psutil.Process(node.pid)

        yield start
