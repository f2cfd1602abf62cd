"""What a run writes beside its rows, after checking that old and new answers will not mix."""

import logging
import re
import uuid
from dataclasses import asdict, replace
from datetime import UTC, datetime
from typing import Any

from sweep.cluster.versions import all_versions
from sweep.store.folder import Folder, digest
from sweep.store.schema import RESULTS_VERSION
from sweep.study.plan.fingerprint import fingerprint
from sweep.study.plan.plan import Plan
from sweep.support.errors import InputError


def register(plan: Plan, folder: Folder, extend_older: bool) -> Plan:
    """Returns the plan with known cells as they are stored, under the names they first had."""
    for note in plan.notes:
        logging.getLogger("sweep").warning(note)
    known = folder.methods()
    for name, settings in plan.methods.items():
        if known.get(name, settings) != settings:
            raise InputError(
                f"In {folder.path}, the method {name} stands for {known[name]}, not for "
                f"{settings}. "
                "Name the new variant in a file of conf/method, or give another output."
            )
    for name, settings in plan.metrics.items():
        if folder.has("metrics", name) and (known_as := folder.get("metrics", name)) != settings:
            raise InputError(
                f"In {folder.path}, the metric {name} stands for {known_as}, not for {settings}. "
                "Give the new one another name, or give another output."
            )
    _refuse_older_methods(plan, folder, extend_older)
    stored = {key: folder.get("cells", key) for key in plan.cells if folder.has("cells", key)}
    for key, record in stored.items():
        version = record["results_version"]
        if version > RESULTS_VERSION or (version < RESULTS_VERSION and not extend_older):
            older = version < RESULTS_VERSION
            raise InputError(
                f"The cell {key} in {folder.path} has results version {version}, and this release "
                f"has {RESULTS_VERSION}, so its draws or answers may differ. Give another "
                "output, or "
                + ("add --extend-older to mix them." if older else "upgrade battery-sweep.")
            )
    for name, settings in plan.methods.items():
        if name not in known:
            record = {"name": name, "settings": settings}
            if _version(settings) > 1:
                record["results_version"] = _version(settings)
            folder.put("methods", f"{re.sub(r'[^A-Za-z0-9]', '_', name)}-{digest(record)}", record)
    for name, settings in plan.metrics.items():
        folder.put("metrics", name, settings)
    cells = dict(plan.cells)
    for key, cell in plan.cells.items():
        for name, content in cell.data.items():
            if not folder.has("data", name):
                folder.put("data", name, content)
        if key not in stored:
            folder.put(
                "cells", key, {"results_version": RESULTS_VERSION, "settings": cell.settings}
            )
        elif stored[key]["settings"] != cell.settings:
            cells[key] = replace(cell, settings=stored[key]["settings"])
    for design in plan.designs:
        design.save(folder)
    return replace(plan, cells=cells)


def _version(method: dict[str, Any]) -> int:
    """A correction to one method raises that method's results version, and leaves the others be."""
    other_solver = "_target_" not in method and method.get("solver", "highs") != "highs"
    return 2 if other_solver else 1  # under version 1 they kept their own gap and scaling


def _refuse_older_methods(plan: Plan, folder: Folder, extend_older: bool) -> None:
    for record in folder.all("methods").values():
        name, older = (
            record["name"],
            record.get("results_version", 1) < _version(record["settings"]),
        )
        if name in plan.methods and older and not extend_older:
            raise InputError(
                f"In {folder.path}, the rows of {name} come from a release in which the solver "
                f"{record['settings']['solver']} could pick a wrong bus. Give another output, or "
                "add --extend-older to mix them with new ones."
            )


class RunRecord:
    def __init__(self, plan: Plan, folder: Folder, command: str = "run") -> None:
        now = datetime.now(UTC)
        self._folder, self._name = folder, f"{now:%Y%m%dT%H%M%S}-{uuid.uuid4().hex[:8]}"
        self._record: dict[str, Any] = {
            "command": ["sweep", command, *plan.arguments],
            "started": now.isoformat(timespec="microseconds"),
            "versions": all_versions(),
            "goals": [asdict(goal) for goal in plan.goals],
        }
        if plan.together:
            self._record["together"] = plan.together
        if plan.designs:
            self._record["listed"] = plan.listed
        if command == "run":
            self._record["code"] = {t: hashed for t in plan.targets if (hashed := fingerprint(t))}
        self._note_edits()
        folder.put("runs", self._name, self._record)

    def _note_edits(self) -> None:
        earlier = self._folder.all("runs").values() if self._record.get("code") else ()
        for target, version in self._record.get("code", {}).items():
            if {run.get("code", {}).get(target, version) for run in earlier} - {version}:
                logging.getLogger("sweep").warning(
                    f"{target} has been edited since an earlier run into this folder. The trials "
                    "that are done are not run again: for that, give a new output."
                )

    def end(self, **facts: Any) -> None:
        ended = datetime.now(UTC).isoformat(timespec="microseconds")
        self._folder.put("runs", self._name, self._record | {"ended": ended} | facts)
