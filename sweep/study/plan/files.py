"""Read the files that a study's settings name, each only once however many cells name it.

A cell is one combination of a study's settings. A cell's settings refer to the content of a file by
its hash, and the study folder stores that content. So workers and later runs need no access to the
files themselves.

A case is the content of a grid file. A scheme is the group of settings that says where prices,
demand and generation come from, and it may name files of time series. Hints say how to read a file,
such as which sheet or column.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from sweep.formats.grids.load import read_case
from sweep.formats.hints import FOR_GRIDS, HINTS, Hints, hint_text
from sweep.inputs.adjust import adjust_case, adjustment_key
from sweep.inputs.options import SERIES, TABLES
from sweep.inputs.profiles import InputFile, read_profiles, whole_days
from sweep.model.case import Case
from sweep.sampling.schemes import is_measured
from sweep.store.folder import digest
from sweep.study.plan.settings import Settings
from sweep.support.errors import InputError, unknown
from sweep.support.schema import MISSING, build, typed
from sweep.support.wording import counted

#: The path that stands for the snapshots of the grid's file.
SNAPSHOTS = "(snapshots)"


@dataclass(frozen=True)
class _BuiltInGrid:
    """The settings of a built-in feeder."""

    feeder: str


class Days(NamedTuple):
    """The days that a scheme's files give."""

    #: The case, in which the generators that have series are now switched on.
    case: Case | None
    #: The hash of the series.
    key: str
    #: The number of periods in a day.
    periods: int


class Files:
    """The files read so far for one plan."""

    def __init__(self) -> None:
        #: The content of the files, by hash.
        self.data: dict[str, Any] = {}
        #: What the user is told about them, as the keys of a dict so that each note comes once.
        self.notes: dict[str, None] = {}
        self._cases_as_read: dict[Any, Case] = {}
        self._adjusted_cases: dict[Any, Case] = {}
        self._case_hashes: dict[Case, str] = {}
        self._days: dict[Any, Days] = {}

    def note(self, *notes: str) -> None:
        """Keep these notes for the user."""
        self.notes |= dict.fromkeys(notes)

    def read_grid(self, settings: Settings) -> tuple[str, Case]:
        """Return the name and the adjusted case of the grid, which is a file or a built-in one."""
        grid = dict(settings.grid)
        name = grid.pop("name")
        source: str | Path
        if "feeder" in grid:
            file = InputFile(build(_BuiltInGrid, grid, "grid").feeder, Hints())
            source = file.path
        else:
            file = _input_file(grid, "grid", FOR_GRIDS)
            source = Path(file.path)  # so that it is never taken for the name of a feeder
        read_key = (file, settings.snapshots)
        tables = {name: _table_file(settings, name) for name in TABLES}
        paths: dict[str, Any] = {name: table.path for name, table in tables.items()}
        settings = replace(settings, **paths)
        hints = {name: table.hints for name, table in tables.items()}
        adjusted_key = (read_key, adjustment_key(settings), *hints.values())
        with _errors_name_file(file.path):
            if read_key not in self._cases_as_read:
                self._cases_as_read[read_key] = read_case(source, file.hints, settings.snapshots)
            if adjusted_key not in self._adjusted_cases:
                case = self._cases_as_read[read_key]
                self._adjusted_cases[adjusted_key] = adjust_case(case, settings, hints)
        if name == "file":
            name = Path(file.path).stem
        return name, self._adjusted_cases[adjusted_key]

    def read_days(self, settings: Settings, scheme: dict[str, Any], case: Case | None) -> Days:
        """Read the scheme's series and the files of availability, and keep their whole days."""
        files = {}
        for name in SERIES:
            group = scheme.get(name, {})
            if is_measured(group) and group["path"] != SNAPSHOTS:
                reading = {key: value for key, value in group.items() if key != "peak"}
                files[name] = _input_file(reading, f"scheme.{name}", HINTS)
        availability = _availability_files(settings)
        cache_key = (*files.items(), *availability, case, settings.demand_by)
        if cache_key not in self._days:
            measured = read_profiles(files, availability, case, settings.demand_by)
            profiles = whole_days(measured)
            self.note(*measured.timeline.notes)
            if profiles.demand is not None and profiles.demand.shape[-2] == 1:
                self.note(_load_shape_note(scheme["demand"].get("peak"), case))
            n_days, periods = profiles.shape
            self.note(f"Trials draw from {counted(n_days, 'day')} of {periods} periods.")
            self._days[cache_key] = Days(measured.case, self._keep(profiles.to_data()), periods)
        return self._days[cache_key]

    def keep_case(self, case: Case) -> str:
        """Keep a case's content and its notes, and return its hash."""
        if case not in self._case_hashes:
            self.note(*case.notes)
            self._case_hashes[case] = self._keep(case.to_data())
        return self._case_hashes[case]

    def _keep(self, content: Any) -> str:
        key = digest(content)
        self.data[key] = content
        return key


def _input_file(group: dict[str, Any], where: str, allowed_hints: Collection[str]) -> InputFile:
    """Return the file that the group of settings `where` names by its `path` and its hints."""
    allowed = ("path", *allowed_hints)
    for key in group:
        if key not in allowed:
            raise unknown("setting", f"{where}.{key}", (f"{where}.{name}" for name in allowed))
    if group["path"] == MISSING:
        raise InputError(f"{where}.path is missing. Add {where}.path=…")
    hints = {
        name: typed(f"{where}.{name}", hint_text(group.get(name)), str | None)
        for name in allowed_hints
    }
    path = typed(f"{where}.path", group["path"], str)
    prefix = None if where in ("availability", *TABLES) else f"{where}."
    return InputFile(path, Hints(**hints, prefix=prefix))


def _table_file(settings: Settings, name: str) -> InputFile:
    """Return the file of one of `TABLES`. Its path is empty if there is none."""
    entry = getattr(settings, name)
    group = {"path": MISSING} | entry if isinstance(entry, dict) else {"path": entry or ""}
    return _input_file(group, name, FOR_GRIDS)


def _availability_files(settings: Settings) -> list[InputFile]:
    entries = settings.availability or []
    if not isinstance(entries, list):
        entries = [entries]
    defaults = {"unit": settings.availability_unit, "path": MISSING}
    groups = [entry if isinstance(entry, dict) else {"path": entry} for entry in entries]
    return [_input_file(defaults | group, "availability", HINTS) for group in groups]


def _load_shape_note(peak: float | None, case: Case | None) -> str:
    if peak is None and case and case.demand is not None:
        return "The load shape peaks at the grid's loads."
    return f"The load shape peaks at {1 if peak is None else peak} MW a bus."


@contextmanager
def _errors_name_file(path: str) -> Iterator[None]:
    """Put the path before any error that does not name the file, as a sweep may read many."""
    try:
        yield
    except InputError as error:
        if Path(path).name not in str(error):
            error.args = (f"{path}: {error}",)
        raise
