"""Overrides in Hydra's grammar, as axes of a sweep. Paths and other free text stay literal."""

import math
import os
import re
from typing import Any, NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, IntervalSweep, Override, Transformer
from hydra.errors import HydraException

from sweep.store.design import Range
from sweep.study.plan.library import Library
from sweep.support.errors import InputError

MOST_CELLS = 100_000
_ONE_TEXT = re.compile(
    r"output|shard|executor\.address|slurm\.(time|memory|partition|account|options\..+)"
    r"|(grid|scheme)\.(.+\.)?(separator|time_columns)|grid\.pattern"
)
_TEXTS = re.compile(r"generators|.+\.(path|column|sheet|unit|encoding)")


class Axis(NamedTuple):
    key: str
    values: list[Any]
    #: The values are the user's text, in which ${…} means nothing.
    literal: bool = False
    #: In place of values, a range from which to sample them.
    sampled: Range | None = None


def parse(text: str, library: Library) -> Axis:
    key, equals, value = text.partition("=")
    if not equals and not key.startswith("~"):
        raise InputError(
            f"'{text}' is not a setting. Write KEY=VALUE without spaces, as in grid=ieee33m."
        )
    if key.startswith("~"):
        return Axis(key[1:], [None])
    key = key.lstrip("+")
    if value.endswith(",") and not (_ONE_TEXT.fullmatch(key) or _TEXTS.fullmatch(key)):
        raise InputError(
            f"'{text}' ends in a comma. A space ends a setting, so leave out any after a comma, "
            "as in grid.n=10,20."
        )
    if _ONE_TEXT.fullmatch(key) or _TEXTS.fullmatch(key):
        if not value:
            raise InputError(f"{key} is empty. Give a value, or leave it out.")
        texts = _split(value) if _TEXTS.fullmatch(key) else [value]
        return Axis(
            key, [None if item == "null" else _unquote(item) for item in texts], literal=True
        )
    try:
        override = OverridesParser.create().parse_overrides([f"{key}={value}"])[0]
        if isinstance(interval := override.value(), IntervalSweep):
            return Axis(key, [], sampled=_range(text, interval))
        values = _values(override, library)
    except (HydraException, ArithmeticError) as error:
        reason = str(error).split("\nSee http")[0].replace("\n", " ")
        raise InputError(
            f"Cannot read '{text}': {reason}. Put quotes around special characters, as in "
            "key=\"'a b'\"."
        ) from None
    if not values:
        raise InputError(f"'{text}' gives no values. Widen it.")
    if key in ("methods", "metrics"):  # they share their trials, so they are no axis
        values = [
            [name for item in values for name in (item if isinstance(item, list) else [item])]
        ]
    return Axis(key, values)


def _range(text: str, interval: Any) -> Range:
    low, high, log = interval.start, interval.end, "log" in interval.tags
    for tag in interval.tags - {"log"}:
        raise InputError(f"'{text}' has the tag {tag}. An interval takes only the tag log.")
    if not -math.inf < low < high < math.inf:
        raise InputError(f"'{text}' has nothing to sample. Give two finite ends, the lower first.")
    if log and low <= 0:
        raise InputError(f"'{text}' has no logarithm at {low:g}. Start above 0, or drop the tag.")
    return Range(float(low), float(high), log, whole=isinstance(low, int))


def _values(override: Override, library: Library) -> list[Any]:
    if not override.is_sweep_override():
        return [override.value()]
    if isinstance(glob := override.value(), Glob):
        key = override.key_or_group
        group = key[:-1] if key in ("methods", "metrics") else key
        return glob.filter(
            [name for name in library.options(group) if library.is_whole(group, name)]
        )
    values = []
    for value in override.sweep_iterator(Transformer.identity):
        values.append(Override._convert_value(value))
        if len(values) > MOST_CELLS:
            raise InputError(f"'{override.input_line}' gives over {MOST_CELLS:,} cells. Use fewer.")
    return values


def _split(value: str) -> list[str]:
    """At commas outside quotes, unless the whole is the name of a file."""
    if any(os.path.exists(os.path.expanduser(text)) for text in (value, _unquote(value))):
        return [value]
    return re.findall(r"""'.*?'(?=,|$)|".*?"(?=,|$)|[^,]+""", value)


def _unquote(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] in "'\"" else text
