"""One Ray node of a Slurm job, under srun.

Task 0 is the head, and writes its address to a file. A file beside it, ending in .stop, ends
every node. Ports are chosen freely, so that several jobs can share a machine.
"""

import contextlib
import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil

from sweep.cluster.ray_session import (
    is_loopback,
    node_environment,
    object_store_bytes,
    own_address,
    private_folder,
)
from sweep.cluster.signals import StopSignals

_ATTEMPTS = 3


def _scontrol(*arguments: str) -> str:
    return subprocess.run(
        ["scontrol", "show", *arguments], capture_output=True, text=True, check=True
    ).stdout


def _head_address() -> str:
    """The address by which the job's other nodes reach this one. Its own name may mean loopback."""
    others = [
        name for name in _scontrol("hostnames").split() if name != os.environ["SLURMD_NODENAME"]
    ]
    if not others:
        return "127.0.0.1"
    found = re.search(r"NodeAddr=(\S+)", _scontrol("node", others[0]))
    return own_address(found[1] if found else others[0])


def _free_port(host: str) -> int:
    with socket.create_server(
        (host, 0), family=socket.AF_INET6 if ":" in host else socket.AF_INET
    ) as server:
        return int(server.getsockname()[1])


def _command(host: str, cpus: int, role: list[str]) -> list[str]:
    return [
        *(sys.executable, "-m", "ray.scripts.scripts", "start", "--block", "--disable-usage-stats"),
        *(f"--node-ip-address={host}", f"--num-cpus={cpus}", "--num-gpus=0"),
        f"--object-store-memory={object_store_bytes(cpus)}",
        *("--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0"),
        *role,
    ]


def _end(process: psutil.Popen) -> None:
    """This node's processes only. `ray stop` would end other jobs' too."""
    with contextlib.suppress(psutil.NoSuchProcess):
        family = [process, *process.children(recursive=True)]
        for member in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()
        psutil.wait_procs(family, timeout=5)


def serve(address_file: Path, cpus: int) -> int:
    head, stop_file = os.environ["SLURM_PROCID"] == "0", Path(f"{address_file}.stop")
    with StopSignals() as stop:

        def going_on() -> bool:
            time.sleep(0.3)
            return not (stop.received or stop_file.exists())

        while not (head or address_file.exists()):
            if not going_on():
                return 0
        for _ in range(_ATTEMPTS):  # two starts on one machine can still pick the same port
            with private_folder() as home:
                if head:
                    host = _head_address()
                    port = _free_port(host)
                    address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
                    role = ["--head", f"--port={port}", "--include-dashboard=false"]
                else:
                    address = address_file.read_text().strip()
                    host = own_address(address.rpartition(":")[0].strip("[]"))
                    role = [f"--address={address}"]
                environment = (
                    os.environ
                    | node_environment(home, not is_loopback(host))
                    | {"PYTHONUNBUFFERED": "1"}
                )
                with (log := home / "start.log").open("w") as output:
                    command = _command(host, cpus, [*role, f"--temp-dir={home}"])
                    ray = psutil.Popen(command, env=environment, stdout=output, stderr=output)
                try:
                    while ray.poll() is None:
                        if (
                            head
                            and not address_file.exists()
                            and "runtime started" in log.read_text()
                        ):
                            Path(f"{address_file}.new").write_text(address)
                            Path(f"{address_file}.new").replace(address_file)
                        if not going_on():
                            return 0
                finally:
                    _end(ray)
                print(f"The Ray node on {host} ended:\n{log.read_text()[-2000:]}", file=sys.stderr)
            if head and address_file.exists():
                break
    if head:
        stop_file.touch()
    return 1
