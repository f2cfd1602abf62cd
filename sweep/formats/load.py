"""`load_grid` and `load_case`: a built-in feeder, or a file by its kind."""

import os
from pathlib import Path
from typing import Any

from sweep.formats.hints import Hints
from sweep.formats.lines import read_lines
from sweep.formats.text import user_path
from sweep.model.case import Case
from sweep.model.errors import InputError, unknown
from sweep.model.grid import Grid
from sweep.model.resources import shipped


def feeders() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped("grids").glob("*.csv"))}


def load_grid(source: Any, *, sheet: str | None = None, decimal: str | None = None) -> Grid:
    """The buses and lines of `load_case`."""
    return load_case(source, sheet=sheet, decimal=decimal).grid


def load_case(source: Any, *, sheet: str | None = None, decimal: str | None = None) -> Case:
    """A built-in feeder by name, or a grid file. See docs/formats.md.

    Args:
        sheet: which sheet of a workbook, if several have lines.
        decimal: "point" or "comma", if a table's numbers can be read either way.
    """
    return read_case(source, Hints(sheet=sheet, decimal=decimal))


def read_case(source: Any, hints: Hints) -> Case:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Cannot load a grid from a {type(source).__name__}. Give a name or a path."
        )
    path = feeders().get(source) if isinstance(source, str) else None
    path = path or user_path(source)
    if not path.exists() and not path.suffix and len(path.parts) < 2:
        raise unknown("grid or file", source, feeders())
    return read_lines(path, hints)
