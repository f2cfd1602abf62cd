"""Users' own code, named by `_target_`."""

import sys
from difflib import get_close_matches
from typing import Any

from sweep.support.errors import InputError


def instantiate(settings: dict[str, Any], where: str, **extra: Any) -> Any:
    import hydra.utils

    try:
        return hydra.utils.instantiate(settings, _convert_="all", **extra)
    except Exception as error:
        _refuse_misspelt(str(settings["_target_"]), where)
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        raise InputError(
            f"{where}._target_ '{settings['_target_']}' cannot be built: {cause}. Check its "
            "settings, and that its module is installed, or in the current or the config folder."
        ) from error


def _refuse_misspelt(target: str, where: str) -> None:
    """Hydra would blame the module, for not being a package."""
    parent, _, name = target.rpartition(".")
    if (
        (module := sys.modules.get(parent))
        and not hasattr(module, name)
        and not hasattr(module, "__path__")
    ):
        nearest = get_close_matches(name, dir(module), n=1)
        advice = f"Did you mean '{nearest[0]}'?" if nearest else "Check its spelling."
        raise InputError(
            f"{where}._target_ '{target}' cannot be built: {parent} has no '{name}'. {advice}"
        )


def targets_in(settings: Any) -> list[str]:
    if isinstance(settings, list):
        return [target for value in settings for target in targets_in(value)]
    if not isinstance(settings, dict):
        return []
    own = [str(settings["_target_"])] if "_target_" in settings else []
    return own + targets_in(list(settings.values()))
