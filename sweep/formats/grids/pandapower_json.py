"""Load a pandapower network from a JSON file, and hand it to `from_pandapower`.

pandapower's own `from_json` imports whatever modules the file names, so it is not used. This reader
takes only the tables and a few numbers.
"""

import json
import warnings
from inspect import signature
from pathlib import Path
from typing import Any

from sweep.formats.grids.extras import require_extra
from sweep.formats.grids.pandapower import from_pandapower
from sweep.formats.text import decode, read_bytes
from sweep.model.case import Case
from sweep.support.errors import InputError
from sweep.support.logs import quiet

#: Tables of Python objects, which could not be loaded without importing their classes.
_OBJECT_TABLES = ("controller", "characteristic", "output_writer", "protection")


def read_json(path: Path) -> Case:
    """Return the case in a file that pandapower's `to_json` wrote, in this or an older version."""
    pandapower = require_extra("pandapower", path)
    net = pandapower.create_empty_network()
    text = decode(read_bytes(path), path, [])
    try:
        unread_tables = _load_into(net, text)
        with warnings.catch_warnings(action="ignore"), quiet("pandapower"):
            # Older versions have other columns, for instance for tap changers.
            can_refuse = "donot_open_newer" in signature(pandapower.convert_format).parameters
            pandapower.convert_format(net, **({"donot_open_newer": False} if can_refuse else {}))
        _add_missing_columns(net, pandapower.create_empty_network())
    except Exception as error:  # the conversion raises whatever pandas does
        raise InputError(
            f"{path} is not a pandapower network that can be read ({error!r}). Load it in "
            "pandapower, and write it again with to_json."
        ) from None
    return from_pandapower(net, str(path), unread_tables)


def _load_into(net: Any, text: str) -> list[str]:
    """Fill an empty network from JSON. Return the names of the file's tables of Python objects."""
    stored = json.loads(text)["_object"]
    if isinstance(stored, str):
        stored = json.loads(stored)
    unread_tables = []
    for name, value in stored.items():
        if name in ("sn_mva", "f_hz"):
            net[name] = float(value)
            continue
        is_table = isinstance(value, dict) and value.get("_class") == "DataFrame"
        if not is_table or name.startswith(("res_", "_")):
            continue
        table = _load_table(value)
        if table is None:
            continue
        if name in _OBJECT_TABLES:
            unread_tables.append(name)
        elif not name.endswith(("_spline", "_characteristic")):
            net[name] = table
    net.version = str(stored.get("version", net.version))
    net.format_version = str(stored.get("format_version", net.version))
    return unread_tables


def _load_table(stored: dict[str, Any]) -> Any:
    """Return a stored table as a pandas frame, or None if it has no rows."""
    import pandas as pd

    content = json.loads(stored["_object"])
    if stored.get("orient", "split") == "split":
        table = pd.DataFrame(content["data"], content["index"], content["columns"])
    else:
        table = pd.DataFrame(content)
    dtypes = {
        column: dtype
        for column, dtype in stored.get("dtype", {}).items()
        if dtype in ("float64", "bool") and column in table
    }
    return table.astype(dtypes) if len(table) else None


def _add_missing_columns(net: Any, empty_network: Any) -> None:
    """Add the standard columns that a table lacks: in_service as true, other flags as false.

    A column that is not a flag is added as NaN.
    """
    for name, standard in empty_network.items():
        for column in getattr(standard, "columns", ()):
            if column in net[name]:
                continue
            if standard[column].dtype == bool:
                net[name][column] = column == "in_service"
            else:
                net[name][column] = float("nan")
