"""One class owns every path of a study folder, and every write to it is atomic."""

import contextlib
import hashlib
import json
import os
import re
import time
import uuid
from pathlib import Path
from typing import Any

from sweep.store.schema import FORMAT_VERSION
from sweep.support.errors import InputError, listing

_STALE_SECONDS = 3600


def digest(data: Any) -> str:
    """A hash of plain data that does not depend on the order of its keys."""
    text = json.dumps(data, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _sync(directory: Path) -> None:
    """A rename survives a power cut only once its folder is on disk. Not every file system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class Folder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(os.path.expanduser(path))
        self.trials, self.failures = self.path / "trials", self.path / "failures"
        self.extras = self.path / "extras"
        self.damaged, self.report = self.path / "damaged", self.path / "report"
        self.slurm, self.lock = self.path / "slurm", self.path / "lock"
        self._manifest, self._temporary = self.path / "study.json", self.path / "tmp"

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "Folder":
        folder = cls(path)
        if not folder._manifest.exists():
            inside = [found.parent for found in sorted(folder.path.glob("*/study.json"))]
            remedy = (
                f"Did you mean {listing(inside, 3)}?" if inside else "Give the output of a run."
            )
            raise InputError(f"{folder.path} is not a study folder: it has no study.json. {remedy}")
        version = folder._read(folder._manifest).get("format_version")
        if not isinstance(version, int):
            raise InputError(f"{folder._manifest} has no format_version. Restore it from a copy.")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{folder.path} has format version {version}, and this release knows only "
                f"{FORMAT_VERSION}. Upgrade battery-sweep. The folder was not changed."
            )
        return folder

    @classmethod
    def create(cls, path: str | os.PathLike[str]) -> "Folder":
        """Open the folder, after making it if need be."""
        folder = cls(path)
        if not folder._manifest.exists():
            if folder.path.is_file():
                raise InputError(f"{folder.path} is a file. Give a folder as output.")
            strange = {p.name for p in folder.path.glob("[!.]*") if p.is_dir()} & {
                "report",
                "damaged",
            }
            if strange and not folder.trials.exists():
                raise InputError(
                    f"{folder.path} already holds {listing(strange)}. Give another output."
                )
            folder.write(folder._manifest, json.dumps({"format_version": FORMAT_VERSION}).encode())
        folder = cls.open(path)
        for left in folder._temporary.glob("*.sweep-tmp"):  # by a killed run
            with contextlib.suppress(OSError):
                if time.time() - left.stat().st_mtime > _STALE_SECONDS:
                    left.unlink()
        return folder

    def write(self, target: Path, content: Any) -> None:
        """A reader sees all of `content` or none, even after a crash."""
        temporary = self._temporary / f"{uuid.uuid4().hex}.sweep-tmp"
        try:
            for folder in (self._temporary, target.parent):
                folder.mkdir(parents=True, exist_ok=True)
            with temporary.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(target)
            _sync(target.parent)
        except OSError as error:
            with contextlib.suppress(OSError):
                temporary.unlink()
            raise InputError(
                f"Cannot write to {self.path}: {error.strerror}. What it holds is intact. "
                "Make room or choose another output, and run the same command again."
            ) from None

    def _record(self, kind: str, name: str) -> Path:
        if not re.fullmatch(r"[\w.-]+", name):
            raise InputError(f"'{name}' is not a name of a record in {self.path / kind}.")
        return self.path / kind / f"{name}.json"

    def put(self, kind: str, name: str, record: Any) -> None:
        """`kind` is cells, designs, methods, metrics, runs or data."""
        text = json.dumps(record, indent=None if kind == "data" else 1)
        self.write(self._record(kind, name), text.encode())

    def has(self, kind: str, name: str) -> bool:
        return self._record(kind, name).exists()

    def get(self, kind: str, name: str) -> dict[str, Any]:
        return self._read(self._record(kind, name))

    def all(self, kind: str) -> dict[str, dict[str, Any]]:
        paths = sorted((self.path / kind).glob("[!.]*.json"))
        return {path.stem: self._read(path) for path in paths}

    def methods(self) -> dict[str, dict[str, Any]]:
        """Each method's settings. A record's name holds their hash, so a copy overwrites none."""
        found: dict[str, dict[str, Any]] = {}
        for record in self.all("methods").values():
            if found.setdefault(record["name"], record["settings"]) != record["settings"]:
                raise InputError(
                    f"In {self.path}, the method '{record['name']}' stands for two sets of "
                    "settings, so its rows cannot be told apart. Keep such studies in two folders."
                )
        return found

    def _read(self, path: Path) -> dict[str, Any]:
        try:
            record = json.loads(path.read_bytes())
            if not isinstance(record, dict):
                raise ValueError("not a JSON object")
        except (OSError, ValueError) as error:
            raise InputError(
                f"{path} is missing or damaged ({error}). Restore it from a copy, or delete it "
                "and run the study again to write it anew."
            ) from None
        return record
