"""Recognise the grid formats that have no reader here, so that a refusal can name a way forward."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from sweep.support.errors import InputError

_HEAD_BYTES = 200_000


class _Format(NamedTuple):
    name: str
    suffixes: str
    #: A pattern that is found near the start of such a file, whatever its suffix. May be empty.
    signature: str
    remedy: str


_FORMATS = (
    _Format(
        "a PSS/E case",
        ".raw .rawx .sav",
        r"(?im)^\s*0\s*/\s*end of bus data",
        "Convert it with MATPOWER's psse2mpc, and save it with savecase",
    ),
    _Format(
        "an OpenDSS model",
        ".dss",
        r"(?im)^\s*new\s+(object=)?\"?(circuit|line)\.",
        "Write its lines as a table, or convert it to a pandapower network",
    ),
    _Format(
        "a PowerWorld case",
        ".aux .pwb .pwd",
        r"(?im)^\s*DATA\s*\(\s*(bus|branch)\s*,",
        "Save it from PowerWorld as a MATPOWER case",
    ),
    _Format(
        "a PowerModels case",
        "",
        r'\A\s*\{(?![\s\S]*"_class")[\s\S]*"(per_unit|bus_i|f_bus)"\s*:',
        "Write it as a MATPOWER case with PowerModels' export_matpower",
    ),
    _Format(
        "a CGMES (CIM) model",
        ".rdf",
        r"xmlns:cim\s*=",
        "Convert it with pandapower's from_cim, and save it with to_json",
    ),
    _Format(
        "a PowerFactory project",
        ".pfd .dgs",
        "",
        "Convert it with pandapower's from_pfd, and save it with to_json",
    ),
    _Format(
        "a MATPOWER table of scenarios or contingencies, not a case",
        "",
        r"(?m)\A(?![\s\S]*mpc\.bus\b)[\s\S]*^\s*(function\s+)?chgtab\s*=",
        "Give the case that it belongs to, and any loads as a table of demand",
    ),
)


def refuse_foreign_format(path: Path) -> None:
    """Raise InputError if a file that could not be read is in a known format without a reader."""
    if not (path.is_file() and os.access(path, os.R_OK)):
        return
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES).decode(errors="replace")
    for name, suffixes, signature, remedy in _FORMATS:
        if path.suffix.lower() in suffixes.split() or (signature and re.search(signature, head)):
            raise InputError(f"{path} is {name}, which sweep does not read. {remedy}.") from None
