"""`load_grid` and `load_case`, which choose the reader for a grid by its name, suffix or type.

A `Grid` is the buses and lines. A `Case` adds whatever loads and generators the source gives.
"""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from sweep.formats.frames import as_file, is_frame
from sweep.formats.grids import graphml, matpower_files, pandapower, pandapower_json, pypsa
from sweep.formats.grids.foreign import refuse_foreign_format
from sweep.formats.grids.lines import read_lines
from sweep.formats.hints import FOR_GRIDS, Hints, hint_text
from sweep.formats.text import user_path
from sweep.model.case import Case
from sweep.model.grid import Grid
from sweep.support.errors import InputError, unknown
from sweep.support.resources import shipped

#: The reader for each suffix. A file with any other suffix is read as a table of lines.
_READERS = {
    ".m": matpower_files.read_m,
    ".mat": matpower_files.read_mat,
    ".graphml": graphml.read_graphml,
    ".xml": graphml.read_graphml,
    ".json": pandapower_json.read_json,
    ".nc": pypsa.read_pypsa,
}
#: Pickles, and HDF5 files, which can hold pickles. Loading one can run code.
_UNSAFE_SUFFIXES = (".p", ".pkl", ".pickle", ".h5", ".hdf5")


def feeders() -> dict[str, Path]:
    """Return the file of each built-in feeder, by the feeder's name."""
    return {path.stem: path for path in sorted(shipped("grids").glob("*.*"))}


def load_grid(source: Any, **hints: Any) -> Grid:
    """Return only the buses and lines of what `load_case` reads. The arguments are the same."""
    return load_case(source, **hints).grid


def load_case(source: Any, **hints: Any) -> Case:
    """Return a grid with whatever loads and generators its source gives.

    docs/formats.md describes the formats.

    Args:
        source: The name of a built-in feeder, the path of a grid file, a data frame of lines, or
            a pandapower or PyPSA network.
        **hints: How to read a table of lines: `columns`, such as {"limit": "Max Flow"}, `sheet`,
            `decimal` ("point" or "comma"), `separator`, `encoding`, `header_row`, and the `unit`
            of the limits.
    """
    for name in hints:
        if name not in FOR_GRIDS:
            raise unknown("argument", name, FOR_GRIDS)
    as_text: dict[str, Any] = {
        name: str(hint_text(value)) for name, value in hints.items() if value is not None
    }
    return read_case(source, Hints(**as_text))


def read_case(source: Any, hints: Hints, snapshots: bool = False) -> Case:
    """Return the case in any source that `load_case` takes.

    With `snapshots`, the source must be a PyPSA network, and its time series are read too.
    """
    if isinstance(source, str) and source in feeders() and not snapshots:
        path = feeders()[source]
        return matpower_files.read_m(path) if path.suffix == ".m" else read_lines(path, hints)
    case = _read_with_snapshots(source) if snapshots else _read_source(source, hints)
    n_islands = case.grid.island.max() + 1
    if n_islands > 1:  # the user should know, as a misspelt bus can be the cause
        note = f"The grid falls into {n_islands} islands. The battery goes to the best bus of any."
        return replace(case, notes=(*case.notes, note))
    return case


def _read_with_snapshots(source: Any) -> Case:
    if type(source).__module__.startswith("pypsa"):
        return pypsa.from_pypsa(source, snapshots=True)
    if isinstance(source, str | os.PathLike):
        path = user_path(source)
        if path.suffix.lower() == ".nc" or (path.name and _is_pypsa_folder(path)):
            return pypsa.read_pypsa(path, snapshots=True)
    raise InputError(
        "Only a PyPSA network has snapshots. Leave them out, and give files of series."
    )


def _is_pypsa_folder(path: Path) -> bool:
    return (path / "buses.csv").exists()


def _read_source(source: Any, hints: Hints) -> Case:
    """Read a network, a frame or a file. Types are told by module name, to import no library."""
    library = type(source).__module__.partition(".")[0]
    if library == "pandapower":
        return pandapower.from_pandapower(source)
    if library == "pypsa":
        return pypsa.from_pypsa(source)
    if is_frame(source):
        return read_lines(as_file(source, "lines"), hints)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Cannot load a grid from a {type(source).__name__}. Give a name, a path, a frame of "
            "lines, or a pandapower or PyPSA network. For a graph, use Grid.from_networkx."
        )
    path = user_path(source)
    is_bare_name = not path.suffix and len(path.parts) < 2
    if is_bare_name and not path.exists():
        raise unknown("grid or file", source, feeders())
    try:
        return _read_file(path, hints)
    except InputError:
        refuse_foreign_format(path)
        raise


def _read_file(path: Path, hints: Hints) -> Case:
    if _is_pypsa_folder(path):
        return pypsa.read_pypsa(path)
    suffix = path.suffix.lower()
    if suffix in _UNSAFE_SUFFIXES:
        raise InputError(f"{path} can hold code, so it is not read. Export it as JSON or netCDF.")
    if suffix not in _READERS:
        return read_lines(path, hints)
    for name in ("columns", "header_row", "unit"):
        if getattr(hints, name) is not None:
            raise InputError(
                f"{hints.option(name)} is for a table of lines, and {path.name} is none. Leave it "
                "out. Each series has an option of its own, named after it."
            )
    return _READERS[suffix](path)
