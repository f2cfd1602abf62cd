"""Find the YAML files of conf/ and of a user's config folder, and have Hydra compose them.

Each subfolder is a group, such as `grid`, and each file in it is an option, such as `tree`.
A user's file may not have the name of a built-in one, except of those in conf/newer, which it
replaces.
"""

import logging
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from sweep.support.errors import InputError, unknown
from sweep.support.resources import shipped
from sweep.support.schema import MISSING

_CONFIG_GROUPS = ("study", "grid", "scheme", "admittance", "method", "metric", "executor", "slurm")

#: What YAML does not read as a decimal number: base 60 (12:00:00), 8 (0123), 16 and 2.
_OTHER_BASE = r"[-+]?(\d[\d_]*(:[0-5]?\d)+(\.\d*)?|0[0-7_]*[1-7][0-7_]*[0-7]|0[xb]\w+)"
#: Numbers that would be written back differently, such as 01, 1_000, 1.50 and 1e3.
_RESPELT = r"0\d+|\d+(_\d+)+|\d*\.\d*0|\d+[eE]\d+"


class ConfigFile(NamedTuple):
    """The file GROUP/NAME.yaml, in conf/ or in the user's folder."""

    group: str
    name: str


def allow_imports(config_dir: Path | None) -> list[str]:
    """Put the config folder and the current folder on the import path, and return their paths."""
    folders = [str(folder.resolve()) for folder in (config_dir, Path()) if folder]
    sys.path.extend(folder for folder in folders if folder not in sys.path)
    return folders


class Library:
    """The built-in YAML files and the user's. Each is composed once, when it is first needed."""

    def __init__(self, config_dir: Path | None = None) -> None:
        if config_dir and not config_dir.is_dir():
            raise InputError(f"The config folder {config_dir} does not exist. Check --config-dir.")
        self.config_dir = config_dir
        self._paths: dict[str, dict[str, Path]] = {group: {} for group in _CONFIG_GROUPS}
        self._composed: dict[ConfigFile, dict[str, Any]] = {}
        self._defaults: dict[str, Any] = {}
        for root in filter(None, (shipped("conf"), config_dir)):
            for group, paths in self._paths.items():
                for path in sorted((root / group).glob("[!.]*.yaml")):
                    # An exact copy of a built-in file does no harm.
                    if paths.setdefault(path.stem, path).read_bytes() != path.read_bytes():
                        raise InputError(f"{path} has the name of a built-in {group}. Rename it.")
        for path in sorted(_newer().glob("*/*.yaml")):
            users = self._paths[path.parent.name].setdefault(path.stem, path)
            if users.read_bytes() != path.read_bytes():
                note = f"{users} takes the place of the built-in {path.parent.name} {path.stem}."
                logging.getLogger("sweep").warning(note)

    def options(self, group: str) -> list[str]:
        """Return the names of a group's files."""
        if group not in _CONFIG_GROUPS:
            raise unknown("group of settings", group, _CONFIG_GROUPS)
        return list(self._paths[group])

    def is_whole(self, group: str, name: str) -> bool:
        """Return whether an option works without further settings, unlike `grid=file`."""
        return MISSING not in self._text(group, name)

    def describe(self, group: str, name: str) -> str:
        """Return the comment on a file's first line, which `sweep list` shows."""
        first_line = self._text(group, name).partition("\n")[0]
        return first_line[1:].strip() if first_line.startswith("#") else ""

    @property
    def defaults(self) -> dict[str, Any]:
        """The content of conf/config.yaml. Do not change it."""
        if not self._defaults:
            self._compose([])
        return self._defaults

    def get(self, group: str, name: str) -> dict[str, Any]:
        """Return the composed content of a file. Do not change it."""
        file = ConfigFile(group, name)
        self.load([file])
        return self._composed[file]

    def load(self, files: Iterable[ConfigFile]) -> None:
        """Compose these files now. Each call of Hydra is slow, so ask for many at once."""
        wanted = [file for file in dict.fromkeys(files) if file not in self._composed]
        if not wanted:
            return
        for group, name in wanted:
            self._require_file(group, name)
        self._compose(wanted)
        for group, name in wanted:
            self._refuse_misread_numbers(group, name)

    def _text(self, group: str, name: str) -> str:
        return self._paths[group][name].read_text(encoding="utf-8-sig", errors="replace")

    def _require_file(self, group: str, name: str) -> None:
        if name in self._paths[group]:
            return
        if group == "grid" and Path(name).suffix:
            raise InputError(f"For a file, write grid=file grid.path={name}")
        if self.config_dir:
            advice = f"Yours must be {self.config_dir / group / name}.yaml."
        else:
            advice = (
                "For one of your own, give its folder with --config-dir, or in Python with "
                "config_dir=."
            )
        raise InputError(f"{unknown(group, name, self._paths[group])} {advice}")

    def _refuse_misread_numbers(self, group: str, name: str) -> None:
        """Raise InputError if YAML would change a value in a user's file, or in one it extends.

        Slurm's values are passed on as text, so they must keep even their spelling.
        """
        import yaml

        path, text = self._paths[group][name], self._text(group, name)
        if _is_built_in(path):
            return
        misread = f"{_OTHER_BASE}|{_RESPELT}" if group == "slurm" else _OTHER_BASE
        for token in yaml.scan(text):
            is_unquoted = getattr(token, "plain", False)
            if is_unquoted and re.fullmatch(misread, token.value):
                raise InputError(
                    f"{path}, line {token.start_mark.line + 1}: YAML reads {token.value} as "
                    f'another number. Put it in quotes, as in "{token.value}".'
                )
        for parent in (yaml.safe_load(text) or {}).get("defaults", ()):
            if isinstance(parent, str) and parent in self._paths[group] and parent != name:
                self._refuse_misread_numbers(group, parent)

    def _compose(self, files: list[ConfigFile]) -> None:
        """Compose conf/config.yaml and these files in one call, each under a key of its own."""
        import yaml
        from hydra import compose, initialize_config_dir
        from hydra.core.global_hydra import GlobalHydra
        from hydra.core.override_parser.types import Quote, QuotedString
        from hydra.errors import HydraException
        from omegaconf import OmegaConf
        from omegaconf.errors import OmegaConfBaseException

        def quoted(text: str) -> str:
            return QuotedString(text, Quote.single).with_quotes()

        paths = [self._paths[group][name] for group, name in files]
        overrides = [f"+{group}@option{i}={quoted(name)}" for i, (group, name) in enumerate(files)]
        folders = (folder.resolve() for folder in (self.config_dir, _newer()) if folder)
        locations = (quoted(f"file://{folder}".replace("${", r"\${")) for folder in folders)
        overrides.append(f"hydra.searchpath=[{','.join(locations)}]")
        failures = (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError, OSError)
        # The caller may be a Hydra app itself, so set its global state aside for now.
        callers_hydra = GlobalHydra.instance().hydra
        GlobalHydra.instance().hydra = None
        try:
            with initialize_config_dir(str(shipped("conf")), version_base="1.3"):
                composed: Any = OmegaConf.to_container(compose("config", overrides))
        except failures as error:
            users_files = ", ".join(str(path) for path in paths if not _is_built_in(path))
            reason = " ".join(str(error).split("Config search path")[0].split())
            raise InputError(
                f"Cannot read {users_files or 'the settings'}: {reason}. Correct the file."
            ) from None
        finally:
            GlobalHydra.instance().hydra = callers_hydra
        for i, file in enumerate(files):
            content = composed.pop(f"option{i}", {})
            if not isinstance(content, dict):
                raise InputError(f"{paths[i]} must hold keys and values.")
            self._composed[file] = content
        self._defaults = composed


def _newer() -> Path:
    """Return the folder of the built-in files whose names a user may have taken before us."""
    return shipped("conf") / "newer"


def _is_built_in(path: Path) -> bool:
    return shipped("conf") in path.parents
