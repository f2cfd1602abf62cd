"""Settings are checked against the signature of the function or dataclass that takes them."""

import inspect
import math
from collections.abc import Callable, Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin

import numpy as np

from sweep.support.errors import InputError, unknown

T = TypeVar("T")
_WORDS = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    list: "a list such as [a,b]",
    dict: "a group of settings",
    NoneType: "null",
}


@cache
def _parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    everything = inspect.signature(function).parameters
    return {name: p for name, p in everything.items() if p.kind is not p.POSITIONAL_ONLY}


def typed(key: str, value: Any, annotation: Any) -> Any:
    """`value` as the annotated type. Nothing is rounded, and NaN is no number."""
    if annotation is Any:
        return value
    options = get_args(annotation) if isinstance(annotation, UnionType) else (annotation,)
    kinds = [get_origin(option) or option for option in options]
    value = value.item() if isinstance(value, np.generic) else value
    if type(value) in (int, float):
        if int in kinds and math.isfinite(value) and value % 1 == 0:
            return int(value)
        if float in kinds and not math.isnan(value):
            return float(value)
        if str in kinds:
            return str(value)
    elif type(value) in kinds:
        return value
    wanted = " or ".join(_WORDS[kind] for kind in kinds)
    raise InputError(f"{key} is {'null' if value is None else repr(value)}. It must be {wanted}.")


def arguments(function: Callable[..., Any], settings: Any, where: str = "") -> dict[str, Any]:
    """`settings` as keyword arguments for `function`. `where` is their key, for messages."""
    prefix, parameters = f"{where}." if where else "", _parameters(function)
    if not isinstance(settings, Mapping):
        keys = ", ".join(prefix + name for name in parameters)
        raise InputError(f"{where} is {settings!r}. Set its parts instead: {keys}.")
    for key in settings:
        if key not in parameters:
            if not parameters:
                raise InputError(f"Unknown setting '{prefix}{key}'. Leave it out.")
            raise unknown("setting", f"{prefix}{key}", (prefix + name for name in parameters))
    for name, parameter in parameters.items():
        if settings.get(name, parameter.default) in (parameter.empty, "???"):
            raise InputError(f"{prefix}{name} is missing. Add {prefix}{name}=…")
    return {k: typed(prefix + k, v, parameters[k].annotation) for k, v in settings.items()}


def build(function: Callable[..., T], settings: Any, where: str = "") -> T:
    return function(**arguments(function, settings, where))


def within(key: str, value: float, low: float, high: float = math.inf) -> None:
    if not low <= value <= high:
        span = f"{low:,} or more" if high == math.inf else f"from {low:,} to {high:,}"
        raise InputError(f"{key} is {value:,}. It must be {span}.")
