"""The files that settings name, read once, and the defaults that depend on them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep.formats.grids.load import read_case
from sweep.formats.hints import Hints
from sweep.model.case import DAILY_LOAD, Case
from sweep.sampling.schemes import OWN, is_measured
from sweep.store.folder import digest
from sweep.study.plan.library import Library
from sweep.study.plan.settings import Settings
from sweep.support.errors import InputError
from sweep.support.schema import build


@dataclass(frozen=True)
class _Feeder:
    feeder: str


@dataclass(frozen=True)
class _File:
    path: str
    sheet: str | None = None
    decimal: str | None = None


class Inputs:
    def __init__(self, library: Library) -> None:
        self._library = library
        self._cases: dict[Any, tuple[Case, str]] = {}
        self._days: dict[Any, tuple[str, int]] = {}
        self.notes: dict[str, None] = {}
        #: The content of every file read, by hash.
        self.data: dict[str, Any] = {}

    def _note(self, *notes: str) -> None:
        self.notes |= dict.fromkeys(notes)

    def _keep(self, data: Any) -> str:
        self.data[key := digest(data)] = data
        return key

    def resolve(self, settings: Settings) -> dict[str, Any]:
        """The settings `grid`, `scheme`, `admittance`, `limit` and `periods` of a cell."""
        grid, case = self._grid(settings.grid)
        own_family = "_target_" in grid
        admittance = settings.admittance
        if admittance is None:
            name = OWN if case and case.has_admittance else "unit"
            admittance = self._library.get("admittance", name) | {"name": name}
        limit = settings.limit or (OWN if case and case.has_limit else "scheme")
        own_admittance = admittance.get("distribution") == OWN
        if own_admittance and not (own_family or (case and case.has_admittance)):
            raise InputError(f"admittance=grid, but {grid['name']} has none. Use unit or random.")
        if limit == OWN and not (own_family or case):
            raise InputError(f"limit=grid, but {grid['name']} has no limits. Use limit=scheme.")
        scheme, periods = settings.scheme, settings.periods
        if scheme.get("demand") == OWN:
            periods = len(DAILY_LOAD)
        if is_measured(scheme.get("price")) or is_measured(scheme.get("demand")):
            scheme, periods = self._measured(scheme, case)
        if periods != settings.periods != self._library.defaults["periods"]:
            raise InputError(f"This scheme's days have {periods} periods. Leave out periods=….")
        if case and "path" in grid:
            self._say_what_is_replaced(grid["name"], case, scheme, limit == OWN, own_admittance)
        return {
            "grid": grid,
            "scheme": scheme,
            "admittance": admittance,
            "limit": limit,
            "periods": periods,
        }

    def _grid(self, grid: dict[str, Any]) -> tuple[dict[str, Any], Case | None]:
        rest = {key: value for key, value in grid.items() if key != "name"}
        if "_target_" in rest or not rest.keys() & {"feeder", "path"}:
            return grid, None
        if "path" in rest and rest.keys() & {"feeder", "family"}:
            raise InputError("grid.path applies to a file only. Add grid=file.")
        if "n" in rest:
            raise InputError(
                f"{grid['name']} has a fixed size. For grid.n, choose a family such as grid=tree."
            )
        source = build(_Feeder, rest, "grid") if "feeder" in rest else build(_File, rest, "grid")
        if source not in self._cases:
            if isinstance(source, _Feeder):
                case = read_case(source.feeder, Hints())
            else:
                hints = Hints(sheet=source.sheet, decimal=source.decimal, spelling="grid.{}=")
                case = read_case(Path(source.path), hints)
            self._note(*case.notes)
            self._cases[source] = case, self._keep(case.to_data())
        case, key = self._cases[source]
        name = (
            Path(source.path).stem
            if isinstance(source, _File) and grid["name"] == "file"
            else grid["name"]
        )
        return grid | {"name": name, "data": key}, case

    def _measured(self, scheme: dict[str, Any], case: Case | None) -> tuple[dict[str, Any], int]:
        from sweep.inputs.profiles import read_days

        files = repr([scheme.get("price"), scheme.get("demand")]), id(case)
        if files not in self._days:
            data, notes = read_days(scheme, case)
            self._note(*notes)
            self._days[files] = self._keep(data), round(24 / data["hours"])
        key, periods = self._days[files]
        return scheme | {"data": key}, periods

    def _say_what_is_replaced(
        self, name: str, case: Case, scheme: dict[str, Any], own_limit: bool, own_admittance: bool
    ) -> None:
        scaled = scheme.get("demand") == OWN or is_measured(scheme.get("demand"))
        replaced = {
            "loads": case.demand is not None and not scaled,
            "generators": case.generators and scheme.get("max_generation") != OWN,
            "costs": not case.cost_problem and scheme.get("cost") != OWN,
            "line limits": case.has_limit and not own_limit,
            "admittances": case.has_admittance and not own_admittance,
            "phase shifts": case.grid.shift.any() and not own_admittance,
        }
        gone = ", ".join(what for what, lost in replaced.items() if lost)
        self._note(
            f"On {name}, the scheme {scheme['name']} "
            + (f"replaces the file's {gone}" if gone else "replaces none of the file's data")
            + f". Line limits are the {'file' if own_limit else 'scheme'}'s"
            + (", and it has none." if own_limit and not case.has_limit else ".")
        )
