"""The optional libraries that some grid formats need, and the versions that the readers know."""

import importlib
import re
from typing import Any

from sweep.support.errors import InputError

#: The oldest and the newest version that the tests run on. pyproject.toml has the same oldest ones.
TESTED_VERSIONS = {"pandapower": ("3.3", "3.5"), "pypsa": ("1.2", "1.4")}


def minor_version(version: str) -> tuple[int, ...]:
    """Return the first two numbers of a version, such as (1, 4) for '1.4.0rc1'."""
    return tuple(map(int, re.findall(r"\d+", version)[:2]))


def require_extra(name: str, source: object) -> Any:
    """Import and return a library. Raise InputError if it is missing, broken or too old."""
    remedy = f"Run: pip install --upgrade 'battery-sweep[{name}]'"
    try:
        library = importlib.import_module(name)
    except Exception as error:  # beside other versions of its dependencies, it may raise anything
        if isinstance(error, ModuleNotFoundError) and error.name == name:
            raise InputError(
                f"Reading {source} needs {name}. Install battery-sweep[{name}]."
            ) from None
        raise InputError(
            f"Reading {source} needs {name}, which fails to load ({error}). {remedy}"
        ) from None
    oldest = TESTED_VERSIONS[name][0]
    if minor_version(library.__version__) < minor_version(oldest):
        raise InputError(
            f"Reading {source} needs {name} {oldest} or later, and {library.__version__} is "
            f"installed. {remedy}"
        )
    return library


def version_notes(name: str, source: object) -> list[str]:
    """Return a warning if a library is newer than was tested. Raise InputError if too old."""
    version, newest = require_extra(name, source).__version__, TESTED_VERSIONS[name][1]
    if minor_version(version) <= minor_version(newest):
        return []
    return [
        f"{name} {version} is newer than {newest}, the last that this reader was tested with. "
        "Features added since may be ignored, so compare the cost without a battery with its own."
    ]
