"""Cells that a folder holds for the same settings, under another id.

An id hashes all that was read from a file. So it changes when the file is edited or a release reads
it better, and old and new rows never mix. But if only parts changed that the cell does not use,
such as loads that its scheme replaces, the stored cell still holds and goes on.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sweep.sampling.schemes import OWN, is_measured
from sweep.store.folder import Folder, digest
from sweep.study.plan.cell import Cell, canonical, data_of


class EarlierCells:
    def __init__(self, output: Path) -> None:
        self._folder = Folder(output)
        self._by_settings: dict[str, list[tuple[str, dict[str, Any]]]] | None = None
        self.notes: dict[str, None] = {}

    def continued(self, cell: Cell) -> Cell:
        """The stored cell with the same trials as this one, or else this one."""
        from_file = "path" in cell.settings["grid"] or "data" in cell.settings["scheme"]
        if not from_file or self._folder.has("cells", cell.id):
            return cell
        if self._by_settings is None:
            self._by_settings = {}
            for key, record in self._folder.all("cells").items():
                alike = self._by_settings.setdefault(_apart_from_data(record["settings"]), [])
                alike.append((key, record["settings"]))
        earlier = self._by_settings.get(_apart_from_data(cell.settings), [])
        for key, settings in earlier:
            data = {name: self._folder.get("data", name) for name in data_of(settings)}
            if _used(settings, data) == _used(cell.settings, cell.data):
                return Cell(key, settings, data)
        if earlier:
            self.notes[
                f"{self._folder.path} has cells with these settings, but their files have changed "
                "or were read differently then. The new rows go to new cells, beside the old ones."
            ] = None
        return cell


def _apart_from_data(settings: Mapping[str, Any]) -> str:
    groups = {group: settings[group] | {"data": None} for group in ("grid", "scheme")}
    return digest(canonical({**settings, **groups}))


def _used(settings: Mapping[str, Any], data: Mapping[str, Any]) -> str:
    """A hash of the parts of a cell's files that its trials depend on."""
    scheme, case = settings["scheme"], data.get(settings["grid"].get("data"), {})
    own_loads = scheme.get("demand") == OWN or is_measured(scheme.get("demand"))
    own_admittance = settings["admittance"].get("distribution") == OWN
    unused = {
        "limit": settings["limit"] != OWN,
        **dict.fromkeys(("admittance", "shift"), not own_admittance),
        **dict.fromkeys(("demand", "shunt"), not own_loads),
        **dict.fromkeys(("generators", "has_costs"), scheme.get("max_generation") != OWN),
    }
    return digest([scheme.get("data"), {k: v for k, v in case.items() if not unused.get(k)}])
