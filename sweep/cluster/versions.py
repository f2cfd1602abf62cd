"""The versions that a run records, and those that must agree on a cluster."""

import platform
from functools import cache
from importlib import metadata

from sweep import __version__
from sweep.store.schema import RESULTS_VERSION

_DECIDING = ("numpy", "numba", "scipy", "highspy", "pyarrow", "pyomo")
_OTHERS = ("polars", "hydra-core", "ray", "networkx")


@cache
def deciding_versions() -> dict[str, str]:
    own = {"battery-sweep": __version__, "results version": str(RESULTS_VERSION)}
    return own | {name: metadata.version(name) for name in _DECIDING}


def all_versions() -> dict[str, str]:
    others = {name: metadata.version(name) for name in _OTHERS}
    return deciding_versions() | others | {"python": platform.python_version()}
