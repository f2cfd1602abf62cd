"""`load_grid` and `load_case`: a built-in feeder, or a file by its kind."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from sweep.formats.grids import graphml, matpower, pandapower, pypsa
from sweep.formats.grids.lines import read_lines
from sweep.formats.hints import Hints
from sweep.formats.text import user_path
from sweep.model.case import Case
from sweep.model.grid import Grid
from sweep.support.errors import InputError, unknown
from sweep.support.resources import shipped

_READERS = {
    ".m": matpower.read_m,
    ".mat": matpower.read_mat,
    ".graphml": graphml.read_graphml,
    ".xml": graphml.read_graphml,
    ".json": pandapower.read_json,
    ".nc": pypsa.read_pypsa,
}


def feeders() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped("grids").glob("*.csv"))}


def load_grid(source: Any, *, sheet: str | None = None, decimal: str | None = None) -> Grid:
    """The buses and lines of `load_case`."""
    return load_case(source, sheet=sheet, decimal=decimal).grid


def load_case(source: Any, *, sheet: str | None = None, decimal: str | None = None) -> Case:
    """A built-in feeder, a grid file, or a pandapower or PyPSA network. See docs/formats.md.

    Args:
        sheet: which sheet of a workbook, if several have lines.
        decimal: "point" or "comma", if a table's numbers can be read either way.
    """
    return read_case(source, Hints(sheet=sheet, decimal=decimal))


def read_case(source: Any, hints: Hints) -> Case:
    if isinstance(source, str) and source in feeders():
        return read_lines(feeders()[source], hints)
    case = _read(source, hints)
    if (count := case.grid.island.max() + 1) > 1:  # which a misspelt bus can cause
        note = f"The grid falls into {count} islands. The battery goes to the best bus of any."
        return replace(case, notes=(*case.notes, note))
    return case


def _read(source: Any, hints: Hints) -> Case:
    library = type(source).__module__.partition(".")[0]
    if library == "pandapower":
        return pandapower.from_pandapower(source)
    if library == "pypsa":
        return pypsa.from_pypsa(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Cannot load a grid from a {type(source).__name__}. Give a name, a path, or a "
            "pandapower or PyPSA network. For a graph, use Grid.from_networkx."
        )
    path = user_path(source)
    if not path.exists() and not path.suffix and len(path.parts) < 2:
        raise unknown("grid or file", source, feeders())
    if (path / "buses.csv").exists():
        return pypsa.read_pypsa(path)
    if path.suffix.lower() in (".p", ".pkl", ".pickle", ".h5", ".hdf5"):
        raise InputError(f"{path} can hold code, so it is not read. Export it as JSON or netCDF.")
    reader = _READERS.get(path.suffix.lower())
    return reader(path) if reader else read_lines(path, hints)
