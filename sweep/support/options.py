"""Declare an option once, as a field of a dataclass. The command line is built from these."""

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
