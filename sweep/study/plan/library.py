"""The YAML files of conf/ and of a user's config folder, composed by Hydra."""

import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sweep.support.errors import InputError, unknown
from sweep.support.resources import shipped

GROUPS = ("study", "grid", "scheme", "admittance", "method", "metric", "executor", "slurm")
Option = tuple[str, str]


def allow_imports(config_dir: Path | None) -> list[str]:
    """Let a `_target_` name a module in the config folder or the current one. Returns the two."""
    folders = [str(folder.resolve()) for folder in (config_dir, Path()) if folder]
    sys.path.extend(folder for folder in folders if folder not in sys.path)
    return folders


class Library:
    def __init__(self, config_dir: Path | None = None) -> None:
        if config_dir and not config_dir.is_dir():
            raise InputError(f"The config folder {config_dir} does not exist. Check --config-dir.")
        self.config_dir = config_dir
        self._files: dict[str, dict[str, Path]] = {group: {} for group in GROUPS}
        self._composed: dict[Option, dict[str, Any]] = {}
        self._defaults: dict[str, Any] = {}
        for root in filter(None, (shipped("conf"), config_dir)):
            for group, files in self._files.items():
                for path in sorted((root / group).glob("[!.]*.yaml")):
                    if files.setdefault(path.stem, path).read_bytes() != path.read_bytes():
                        raise InputError(f"{path} has the name of a built-in {group}. Rename it.")

    def options(self, group: str) -> list[str]:
        if group not in GROUPS:
            raise unknown("group of settings", group, GROUPS)
        return list(self._files[group])

    def _text(self, group: str, name: str) -> str:
        return self._files[group][name].read_text(encoding="utf-8-sig", errors="replace")

    def is_whole(self, group: str, name: str) -> bool:
        """Whether the option works without further settings, as `grid=file` does not."""
        return "???" not in self._text(group, name)

    def describe(self, group: str, name: str) -> str:
        first = self._text(group, name).partition("\n")[0]
        return first[1:].strip() if first.startswith("#") else ""

    @property
    def defaults(self) -> dict[str, Any]:
        if not self._defaults:
            self._compose([])
        return self._defaults

    def get(self, group: str, name: str) -> dict[str, Any]:
        self.load([(group, name)])
        return self._composed[group, name]

    def load(self, options: Iterable[Option]) -> None:
        """Composing is slow, so ask for many options at once."""
        if wanted := [option for option in dict.fromkeys(options) if option not in self._composed]:
            for group, name in wanted:
                if name not in self._files[group]:
                    if group == "grid" and Path(name).suffix:
                        raise InputError(f"For a file, write grid=file grid.path={name}")
                    advice = (
                        f"Yours must be {self.config_dir / group / name}.yaml."
                        if self.config_dir
                        else "For one of your own, give its folder with --config-dir, or in "
                        "Python with config_dir=."
                    )
                    raise InputError(f"{unknown(group, name, self._files[group])} {advice}")
            self._compose(wanted)
            for option in wanted:
                self._refuse_misread_numbers(*option)

    def _refuse_misread_numbers(self, group: str, name: str) -> None:
        """YAML reads 12:00:00 in base 60 and 0123 in base 8.

        Slurm's values are text in any case.
        """
        import yaml

        path, text = self._files[group][name], self._text(group, name)
        if shipped("conf") in path.parents:
            return
        odd = r"[-+]?(\d[\d_]*(:[0-5]?\d)+(\.\d*)?|0[0-7_]*[1-7][0-7_]*[0-7]|0[xb]\w+)"
        odd += r"|0\d+|\d+(_\d+)+|\d*\.\d*0|\d+[eE]\d+" * (group == "slurm")
        for token in yaml.scan(text):
            if getattr(token, "plain", False) and re.fullmatch(odd, token.value):
                raise InputError(
                    f"{path}, line {token.start_mark.line + 1}: YAML reads {token.value} as "
                    "another "
                    f'number. Put it in quotes, as in "{token.value}".'
                )
        for parent in (yaml.safe_load(text) or {}).get("defaults", ()):
            if isinstance(parent, str) and parent in self._files[group] and parent != name:
                self._refuse_misread_numbers(group, parent)

    def _compose(self, options: list[Option]) -> None:
        import yaml
        from hydra import compose, initialize_config_dir
        from hydra.core.global_hydra import GlobalHydra
        from hydra.core.override_parser.types import Quote, QuotedString
        from hydra.errors import HydraException
        from omegaconf import OmegaConf
        from omegaconf.errors import OmegaConfBaseException

        def quoted(text: str) -> str:
            return QuotedString(text, Quote.single).with_quotes()

        overrides = [
            f"+{group}@option{k}={quoted(name)}" for k, (group, name) in enumerate(options)
        ]
        if self.config_dir:
            location = f"file://{self.config_dir.resolve()}".replace("${", r"\${")
            overrides.append(f"hydra.searchpath=[{quoted(location)}]")
        state = GlobalHydra.instance()
        callers, state.hydra = state.hydra, None  # the caller may be a Hydra app itself
        try:
            with initialize_config_dir(str(shipped("conf")), version_base="1.3"):
                composed: Any = OmegaConf.to_container(compose("config", overrides))
        except (
            HydraException,
            OmegaConfBaseException,
            yaml.YAMLError,
            ValueError,
            OSError,
        ) as error:
            own = [self._files[group][name] for group, name in options]
            names = ", ".join(str(path) for path in own if shipped("conf") not in path.parents)
            reason = " ".join(str(error).split("Config search path")[0].split())
            raise InputError(
                f"Cannot read {names or 'the settings'}: {reason}. Correct the file."
            ) from None
        finally:
            GlobalHydra.instance().hydra = callers
        for k, option in enumerate(options):
            if not isinstance(content := composed.pop(f"option{k}", {}), dict):
                raise InputError(f"{self._files[option[0]][option[1]]} must hold keys and values.")
            self._composed[option] = content
        self._defaults = composed
