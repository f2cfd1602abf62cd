"""A pandapower network from its JSON, tables only.

pandapower's own reader imports whatever the file names, so it is not used.
"""

import json
import warnings
from pathlib import Path
from typing import Any

from sweep.formats.grids.pandapower import from_pandapower
from sweep.formats.text import decode, read_bytes, require_extra
from sweep.model.case import Case
from sweep.support.errors import InputError
from sweep.support.logs import quiet

#: Tables of Python objects, which would have to be imported.
_OBJECTS = ("controller", "characteristic", "output_writer", "protection")


def read_json(path: Path) -> Case:
    pandapower = require_extra("pandapower", path)
    net, objects, text = pandapower.create_empty_network(), [], decode(read_bytes(path), path, [])
    try:
        stored = json.loads(text)["_object"]
        stored = json.loads(stored) if isinstance(stored, str) else stored
        for name, value in stored.items():
            if name in ("sn_mva", "f_hz"):
                net[name] = float(value)
            elif isinstance(value, dict) and value.get("_class") == "DataFrame":
                table = None if name.startswith(("res_", "_")) else _table(value)
                if table is not None and name in _OBJECTS:
                    objects.append(name)
                elif table is not None and not name.endswith(("_spline", "_characteristic")):
                    net[name] = table
        net.version = str(stored.get("version", net.version))
        net.format_version = str(stored.get("format_version", net.version))
        with warnings.catch_warnings(action="ignore"), quiet("pandapower"):
            pandapower.convert_format(
                net, donot_open_newer=False
            )  # older files name taps otherwise
        _complete(net, pandapower.create_empty_network())
    except Exception as error:  # the conversion raises whatever pandas does
        raise InputError(
            f"{path} is not a pandapower network that can be read ({error!r}). Load it in "
            "pandapower, and write it again with to_json."
        ) from None
    return from_pandapower(net, str(path), objects)


def _table(stored: dict[str, Any]) -> Any:
    """None if it has no rows."""
    import pandas as pd

    content = json.loads(stored["_object"])
    if stored.get("orient", "split") != "split":
        table = pd.DataFrame(content)
    else:
        table = pd.DataFrame(content["data"], content["index"], content["columns"])
    kinds = stored.get("dtype", {}).items()
    plain = {name: kind for name, kind in kinds if kind in ("float64", "bool") and name in table}
    return table.astype(plain) if len(table) else None


def _complete(net: Any, empty: Any) -> None:
    """Add the standard columns that a table lacks: flags as false, and all else as unknown."""
    for name, blank in empty.items():
        for column in getattr(blank, "columns", ()):
            if column not in net[name]:
                flag = blank[column].dtype == bool
                net[name][column] = column == "in_service" if flag else float("nan")
