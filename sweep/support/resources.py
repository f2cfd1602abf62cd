"""Find the data that ships with the package, and the memory and cores that this process may use."""

import os
import resource
import sys
from pathlib import Path

from sweep.support.errors import InputError

_PACKAGE = Path(__file__).parent.parent


def shipped(name: str) -> Path:
    """Return the folder `conf` or `grids`: in the package if installed, else beside it."""
    inside = _PACKAGE / "_data" / name
    return inside if inside.is_dir() else _PACKAGE.parent / name


def memory() -> int:
    """Return the usable memory in bytes: the machine's, or less under a cgroup, Slurm or ulimit."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        if os.access(path, os.R_OK) and (text := Path(path).read_text().strip()).isdigit():
            limits.append(int(text))
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        import psutil

        usage = psutil.Process().memory_info()  # libraries map far more than they occupy
        limits.append(max(address_space - (usage.vms - usage.rss), usage.rss))
    cpus = int(os.environ.get("SLURM_CPUS_ON_NODE") or os.environ.get("SLURM_CPUS_PER_TASK") or 1)
    megabytes_per_cpu = int(os.environ.get("SLURM_MEM_PER_CPU") or 0)
    if megabytes := int(os.environ.get("SLURM_MEM_PER_NODE") or cpus * megabytes_per_cpu):
        limits.append(megabytes * 2**20)
    return min(limits)


def peak_memory() -> int:
    """Return the most memory that this process has held so far, in bytes."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024  # Linux counts in kibibytes


def cores() -> int:
    """Return the number of usable cores, which affinity, a container or a Slurm job may limit."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    cgroup_limit = Path("/sys/fs/cgroup/cpu.max")
    if os.access(cgroup_limit, os.R_OK):
        quota, period = cgroup_limit.read_text().split()
        if quota.isdigit():  # it is "max" if there is no limit
            limits.append(max(1, int(quota) // int(period)))
    limits.append(int(os.environ.get("SLURM_CPUS_PER_TASK", 0)))
    return min((limit for limit in limits if limit), default=1)


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Raise InputError, with the advice `remedy`, if `what` needs more bytes than there are."""
    if needed > memory():
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and there is "
            f"{memory() / 1e9:,.1f} GB. {remedy}"
        )
