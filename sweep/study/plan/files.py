"""The files that settings name, read once, and the defaults that depend on them."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

from sweep.formats.grids.load import read_case
from sweep.formats.hints import FOR_GRIDS, HINTS, Hints
from sweep.inputs.adjust import adjusted
from sweep.inputs.options import SERIES, Adjustments
from sweep.inputs.profiles import Source, read_profiles, whole_days
from sweep.model.case import DAILY_LOAD, Case
from sweep.sampling.realistic import WIRED
from sweep.sampling.schemes import OWN, is_measured
from sweep.store.folder import digest
from sweep.study.plan.library import Library
from sweep.study.plan.settings import Settings
from sweep.support.errors import InputError, unknown
from sweep.support.schema import build, typed
from sweep.support.wording import counted

_SNAPSHOTS = "(snapshots)"
_OF_A_FILE = ("availability", "generators", "demand_by", "snapshots", "ignore_minimum")


@dataclass(frozen=True)
class _Feeder:
    feeder: str


def _source(settings: dict[str, Any], where: str, hints: Collection[str]) -> Source:
    """A group of settings that names a file: its `path`, and any of `hints`."""
    for key in settings.keys() - {"path", *hints}:
        raise unknown("setting", f"{where}.{key}", (f"{where}.{k}" for k in ("path", *hints)))
    if settings["path"] == "???":
        raise InputError(f"{where}.path is missing. Add {where}.path=…")
    given = {key: typed(f"{where}.{key}", settings.get(key), str | None) for key in hints}
    path = typed(f"{where}.path", settings["path"], str)
    spelling = "the key {}: " if where == "availability" else f"{where}.{{}}="
    return Source(path, Hints(**given, spelling=spelling))


@contextmanager
def _naming(path: str) -> Iterator[None]:
    """A sweep may read many grids, and not every message says which is at fault."""
    try:
        yield
    except InputError as error:
        if Path(path).name not in str(error):
            error.args = (f"{path}: {error}",)
        raise


def _unnamed(settings: Any) -> bool:
    return is_measured(settings) and settings["path"] == "???"


def _completed(settings: Settings, case: Case | None) -> dict[str, Any]:
    """The scheme, with the grid file's own data in place of files that it does not name."""
    scheme = settings.scheme
    if "market" in scheme:
        for key in filter(partial(getattr, settings), (*_OF_A_FILE, "export")):
            raise InputError(f"A market draws its own generators and loads. Leave out {key}.")
        return scheme
    if settings.snapshots and not _unnamed(scheme.get("demand")):
        raise InputError(
            "snapshots=true gives the demand. Use scheme=measured, with no file for it."
        )
    if settings.snapshots:
        scheme = scheme | {"demand": {"path": _SNAPSHOTS}}
    elif settings.demand_by and not is_measured(scheme.get("demand")):
        raise InputError("demand_by says how to read a file of demand. Add scheme.demand.path=….")
    if _unnamed(scheme.get("price")) and case and not case.cost_problem:
        scheme = scheme | {"price": None, "max_generation": OWN, "cost": OWN}
    if settings.flow == "ac" and not (
        scheme.get("demand") == OWN or is_measured(scheme.get("demand"))
    ):
        raise InputError("flow=ac takes a feeder's own loads. Use scheme=own, measured or market.")
    if settings.export and scheme.get("cost") == OWN:
        raise InputError("export sells at the price, and this scheme has none. Give it one.")
    return scheme


def _availability(settings: Settings) -> list[Source]:
    given = settings.availability or []
    groups = [
        own if isinstance(own, dict) else {"path": own}
        for own in (given if isinstance(given, list) else [given])
    ]
    shared = {"unit": settings.availability_unit, "path": "???"}
    return [_source(shared | own, "availability", HINTS) for own in groups]


class Files:
    """Reads each file once, however many cells name it."""

    def __init__(self, library: Library) -> None:
        self._library = library
        self._cases: dict[Any, Case] = {}
        self._days: dict[Any, tuple[Case | None, str, int]] = {}
        self._hashes: dict[Case, str] = {}
        self.notes: dict[str, None] = {}
        #: The content of every file read, by hash.
        self.data: dict[str, Any] = {}

    def _note(self, *notes: str) -> None:
        self.notes |= dict.fromkeys(notes)

    def _keep(self, data: Any) -> str:
        self.data[key := digest(data)] = data
        return key

    def resolve(self, settings: Settings) -> dict[str, Any]:
        """The settings `grid`, `scheme`, `admittance`, `limit` and `periods` of a cell.

        Any adjustments that are given come along.
        """
        grid, case = self._grid(settings)
        own_family, market = "_target_" in grid, "market" in settings.scheme
        has_admittance = bool(case and case.has_admittance) or grid.get("family") in WIRED
        admittance = settings.admittance
        if admittance is None:
            name = OWN if has_admittance else "unit"
            admittance = self._library.get("admittance", name) | {"name": name}
        limit = settings.limit or (OWN if case and case.has_limit and not market else "scheme")
        own_admittance = admittance.get("distribution") == OWN
        if own_admittance and not (own_family or has_admittance):
            raise InputError(f"admittance=grid, but {grid['name']} has none. Use unit or random.")
        if limit == OWN and not (own_family or case):
            raise InputError(f"limit=grid, but {grid['name']} has no limits. Use limit=scheme.")
        scheme, periods = _completed(settings, case), settings.periods
        if scheme.get("demand") == OWN or market:
            periods = len(DAILY_LOAD)
        if settings.availability or any(is_measured(scheme.get(name)) for name in SERIES):
            case, key, periods = self._measured(scheme, case, settings)
            scheme = scheme | {"data": key}
        if case:
            if case not in self._hashes:
                self._note(*case.notes)
                self._hashes[case] = self._keep(case.to_data())
            grid = grid | {"data": self._hashes[case]}
        if periods != settings.periods != self._library.defaults["periods"]:
            raise InputError(f"This scheme's days have {periods} periods. Leave out periods=….")
        if case and "path" in grid:
            self._say_what_is_replaced(grid["name"], case, scheme, limit == OWN, own_admittance)
        return (
            {
                "grid": grid,
                "scheme": scheme,
                "admittance": admittance,
                "limit": limit,
                "periods": periods,
            }
            | {
                key: value
                for key in (*(field.name for field in fields(Adjustments)), "availability_unit")
                if (value := getattr(settings, key)) is not None and value is not False
            }
            | ({"voltage": list(limits)} if (limits := settings.voltage_limits()) else {})
        )

    def _grid(self, settings: Settings) -> tuple[dict[str, Any], Case | None]:
        grid = settings.grid
        rest = {key: value for key, value in grid.items() if key != "name"}
        if "_target_" in rest or not rest.keys() & {"feeder", "path"}:
            for key in filter(partial(getattr, settings), _OF_A_FILE):
                raise InputError(
                    f"{key} applies to a grid file, not to {grid['name']}. Use grid=file."
                )
            if settings.flow == "ac" and grid.get("family") != "feeder":
                raise InputError(
                    f"flow=ac needs resistances, and {grid['name']} has none. Use grid=feeder, "
                    "grid=baran_wu or grid=file."
                )
            return grid, None
        if "path" in rest and rest.keys() & {"feeder", "family"}:
            raise InputError("grid.path applies to a file only. Add grid=file.")
        if "n" in rest:
            raise InputError(
                f"{grid['name']} has a fixed size. For grid.n, choose a family such as grid=tree."
            )
        built_in = "feeder" in rest
        if built_in:
            source = Source(build(_Feeder, rest, "grid").feeder, Hints())
        else:
            source = _source(rest, "grid", FOR_GRIDS)
        if (read := (source, settings.snapshots)) not in self._cases:
            path = source.path if built_in else Path(source.path)
            with _naming(source.path):
                self._cases[read] = read_case(path, source.hints, settings.snapshots)
        flow = settings.flow == "ac", settings.voltage_limits()
        changed = (read, settings.generators, settings.ignore_minimum, bool(settings.export), flow)
        if changed not in self._cases:
            with _naming(source.path):
                self._cases[changed] = adjusted(self._cases[read], settings, Hints())
        name = Path(source.path).stem if grid["name"] == "file" else grid["name"]
        return grid | {"name": name}, self._cases[changed]

    def _measured(
        self, scheme: dict[str, Any], case: Case | None, settings: Settings
    ) -> tuple[Case | None, str, int]:
        """The case with its series' generators switched on, the days' hash, and a day's periods."""
        sources = {
            name: _source({k: v for k, v in own.items() if k != "peak"}, f"scheme.{name}", HINTS)
            for name in SERIES
            if is_measured(own := scheme.get(name, {})) and own["path"] != _SNAPSHOTS
        }
        available = _availability(settings)
        if (files := (*sources.items(), *available, case, settings.demand_by)) not in self._days:
            measured = read_profiles(sources, available, case, settings.demand_by)
            days = whole_days(measured)
            self._note(*measured.timeline.notes)
            if days.demand is not None and days.demand.shape[-2] == 1:
                peak = scheme["demand"].get("peak")
                own_load = peak is None and case and case.demand is not None
                words = (
                    "the grid's loads" if own_load else f"{1 if peak is None else peak} MW a bus"
                )
                self._note(f"The load shape peaks at {words}.")
            count, periods = days.shape
            self._note(f"Trials draw from {counted(count, 'day')} of {periods} periods.")
            self._days[files] = measured.case, self._keep(days.to_data()), periods
        return self._days[files]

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
