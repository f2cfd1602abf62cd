"""Start Ray on loopback, contacting nothing, or join a cluster. Ray's defaults do neither."""

import contextlib
import logging
import os
import secrets
import shutil
import site
import socket
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import psutil

from sweep.support.errors import InputError
from sweep.support.logs import quiet
from sweep.support.resources import memory

#: Where a worker finds the user's real home, for solver licences and the like.
REAL_HOME = "SWEEP_REAL_HOME"
_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled://",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_ATTEMPTS = 2
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS")


class RayStartError(Exception):
    """A local Ray did not come up. The message is the path of its log."""


def address_from_environment() -> str | None:
    """The cluster that `ray job submit` names.

    A URL is for its job client, and cannot be joined.
    """
    address = os.environ.get("RAY_ADDRESS", "")
    return address if address not in ("", "local") and "://" not in address else None


@contextlib.contextmanager
def private_folder() -> Iterator[Path]:
    """Ray's files and its HOME. The path is short, because Ray's sockets need that."""
    root = tempfile.gettempdir() if len(os.fsencode(tempfile.gettempdir())) <= 24 else "/tmp"
    folder = Path(tempfile.mkdtemp(prefix="sweep", dir=root))
    try:
        # With this file in its HOME, Ray does not ask cloud metadata addresses where it is.
        (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def node_environment(home: Path, clustered: bool) -> dict[str, str]:
    """For Ray's processes. The user's packages and caches stay reachable from the private HOME."""
    return {
        **_QUIET,
        **dict.fromkeys(_ONE_THREAD, "1"),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": str(int(clustered)),
        "RAY_AUTH_MODE": "token",
        "HOME": str(home),
        REAL_HOME: os.path.expanduser("~"),
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),
        "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path),
    }


def object_store_bytes(workers: int) -> int:
    """Only batches' rows pass through it. Ray would take a third of the host's memory."""
    return max(80 << 20, min((200 + 40 * workers) << 20, memory() // 5))


def own_address(peer: str) -> str:
    """This machine's address on the route to `peer`. No packet is sent."""
    family, kind, _, _, where = socket.getaddrinfo(peer, 9, type=socket.SOCK_DGRAM)[0]
    with socket.socket(family, kind) as probe:
        probe.connect(where)
        return str(probe.getsockname()[0])


def is_loopback(address: str) -> bool:
    return address.startswith("127.") or address == "::1"


@contextlib.contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@cache
def _token() -> str:
    return os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32)


@contextlib.contextmanager
def ray_session(workers: int, address: str | None) -> Iterator[bool]:
    """Yields whether the cluster outlives the session. One that the caller has open is used."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield True
        return
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))  # Ray prints its warnings
        if address:
            _join(address, stack)
        else:
            _start(workers, stack)
        yield bool(address)


def _start(workers: int, stack: contextlib.ExitStack) -> None:
    """Ray gives its own processes only seconds to come up, which a busy machine can miss."""
    for attempt in range(1, _ATTEMPTS + 1):
        with contextlib.ExitStack() as trying:
            home = trying.enter_context(private_folder())
            try:
                _start_in(home, workers, trying)
            except Exception as error:  # Ray raises several types, the plain Exception among them
                if attempt == _ATTEMPTS:
                    raise RayStartError(_keep_log(home, error)) from None
                logging.getLogger("sweep").info("Ray did not start. Trying again.")
            else:
                stack.enter_context(trying.pop_all())
                return


def _keep_log(home: Path, error: Exception) -> str:
    """Gathers the ends of Ray's logs in a file that outlives its folder."""
    with tempfile.NamedTemporaryFile("w", prefix="sweep-ray-", suffix=".log", delete=False) as log:
        traceback.print_exception(error, file=log)
        for path in sorted(home.glob("session_2*/logs/*.*")):
            with contextlib.suppress(OSError):
                log.write(f"\n== {path.name}\n{path.read_text(errors='replace')[-5000:]}")
    return log.name


def _start_in(home: Path, workers: int, stack: contextlib.ExitStack) -> None:
    driver = psutil.Process()
    stack.enter_context(_environment({"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": _token()}))
    command = [sys.executable, "-P", str(Path(__file__).with_name("reaper.py")), str(home)]
    command += [str(process.pid) for process in (driver, *driver.children())]
    reaper = subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, start_new_session=True)
    stack.enter_context(reaper)
    with _environment(node_environment(home, clustered=False)), quiet("ray"):
        _init(
            stack,
            clustered=False,
            address="local",
            num_cpus=workers,
            num_gpus=0,
            include_dashboard=False,
            object_store_memory=object_store_bytes(workers),
            _temp_dir=str(home),
        )
    assert reaper.stdin is not None
    reaper.stdin.write(b".")


def _init(stack: contextlib.ExitStack, clustered: bool, **options: Any) -> None:
    import ray
    from ray._private import ray_constants, worker

    # Ray prints a paragraph when a worker dies. We retry its work, and report what keeps failing.
    stack.callback(setattr, worker, "print_to_stdstream", worker.print_to_stdstream)
    worker.print_to_stdstream = lambda data, ignore_prefix: None

    # Ray reads this when it is imported, which the caller may have done long ago.
    stack.callback(setattr, ray_constants, "ENABLE_RAY_CLUSTER", ray_constants.ENABLE_RAY_CLUSTER)
    ray_constants.ENABLE_RAY_CLUSTER = clustered
    stack.callback(ray.shutdown)
    ray.init(logging_level=logging.CRITICAL, log_to_driver=False, **options)


def _join(address: str, stack: contextlib.ExitStack) -> None:
    host, _, port = address.rpartition(":")
    own: dict[str, Any] = {}
    if address != "auto":
        try:
            socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(
                f"No Ray cluster answers at {address}: {error}. Give its head as HOST:PORT."
            ) from None
        own = {"_node_ip_address": own_address(host.strip("[]"))}
    clustered = not is_loopback(own.get("_node_ip_address", ""))
    if "RAY_AUTH_TOKEN" in os.environ and "RAY_AUTH_MODE" not in os.environ:
        stack.enter_context(_environment({"RAY_AUTH_MODE": "token"}))
    try:
        with _environment(_QUIET):
            _init(stack, clustered, address=address, **own)
    except Exception as error:  # Ray raises several types, and a plain RuntimeError for versions
        reason = " ".join(str(error).split())[:600]
        raise InputError(
            f"Cannot join the Ray cluster at {address}: {reason} Run sweep on one of its nodes, "
            "with the same Ray and Python, and with its token in RAY_AUTH_TOKEN."
        ) from None
