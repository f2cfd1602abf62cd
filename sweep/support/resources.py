"""Where the shipped data is, and how much memory this process may use."""

import os
import resource
import sys
from pathlib import Path

from sweep.support.errors import InputError

_PACKAGE = Path(__file__).parent.parent


def shipped(name: str) -> Path:
    """The folder `conf` or `grids`: inside an installed package, or beside it in a checkout."""
    inside = _PACKAGE / "_data" / name
    return inside if inside.is_dir() else _PACKAGE.parent / name


def memory() -> int:
    """Bytes: the machine's, or the share of a container or a Slurm job if that is less."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for name in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        if os.access(name, os.R_OK) and (text := Path(name).read_text().strip()).isdigit():
            limits.append(int(text))
    cpus = int(os.environ.get("SLURM_CPUS_ON_NODE") or os.environ.get("SLURM_CPUS_PER_TASK") or 1)
    by_cpu = cpus * int(os.environ.get("SLURM_MEM_PER_CPU") or 0)
    if megabytes := int(os.environ.get("SLURM_MEM_PER_NODE") or by_cpu):
        limits.append(megabytes << 20)
    return min(limits)


def peak_memory() -> int:
    """The most bytes that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss << 10 * (sys.platform != "darwin")


def cores() -> int:
    """The cores that this process may use, which can be fewer than the host has."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    if os.access(name := "/sys/fs/cgroup/cpu.max", os.R_OK):
        quota, period = Path(name).read_text().split()
        limits.append(max(1, int(quota) // int(period)) if quota.isdigit() else None)
    limits.append(int(os.environ.get("SLURM_CPUS_PER_TASK", 0)))
    return min((limit for limit in limits if limit), default=1)


def require_memory(needed: float, what: str, remedy: str) -> None:
    if needed > memory():
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and there is "
            f"{memory() / 1e9:,.1f} GB. {remedy}"
        )
