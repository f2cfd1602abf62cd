"""Declare an option once, as a field of a dataclass. The command line is built from these."""

import re
from dataclasses import field
from typing import Any


def option(metavar: str, text: str, default: Any = None, **more: Any) -> Any:
    """A field with the placeholder and the sentence that --help shows for it."""
    return field(default=default, metadata={"metavar": metavar, "help": text, **more})


def flag(text: str, **more: Any) -> Any:
    return option("", text, False, **more)


def spelled(name: str) -> str:
    """'max_generation' as '--max-generation'."""
    return "--" + name.replace("_", "-")


def as_keywords(message: str) -> str:
    """For Python's users: '--demand-by area' becomes 'demand_by=area'.

    `--scheme` has no keyword.
    """
    value = r"[A-Z]{2}|\d|'|(area|zone|share|ac|dc|point|comma|interpolate|\w+-first|kW)\b"
    return re.sub(
        rf"(?<![^\s(])--(?!scheme)([a-z][a-z-]*)( (?={value}))?",
        lambda found: found[1].replace("-", "_") + "=" * bool(found[2]),
        message.replace("with --scheme", "by sweep place --scheme"),
    )
