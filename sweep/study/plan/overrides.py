"""Parse an override such as `grid.n=10,20` into an axis of a sweep.

An override is one KEY=VALUE setting from the command line. An axis is its key with the list of
values to sweep, or with a range from which to sample them.

Values follow Hydra's grammar, except for paths and other free text. Those are taken as they are
typed, so that they need no quotes.
"""

import math
import os
import re
from typing import Any, NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, IntervalSweep, Override, RangeSweep, Transformer
from hydra.errors import HydraException

from sweep.store.design import Range
from sweep.study.plan.library import Library
from sweep.support.errors import InputError

MOST_CELLS = 100_000
#: The keys whose whole value is one text, even if it has commas.
_ONE_TEXT = re.compile(
    r"output|shard|executor\.address|slurm\.(time|memory|partition|account|options\..+)"
    r"|(grid|scheme)\.(.+\.)?(separator|time_columns|columns)|grid\.pattern"
)
#: The keys whose value is one or more texts, separated by commas.
_TEXTS = re.compile(r"generators|storage|.+\.(path|column|sheet|unit|encoding)")


class Axis(NamedTuple):
    """A dotted key, with the values that a sweep gives it."""

    key: str
    values: list[Any]
    #: Whether the values are free text, in which ${…} has no special meaning.
    literal: bool = False
    #: In place of values, a range from which to sample them.
    sampled: Range | None = None


def parse_override(text: str, library: Library) -> Axis:
    """Return the axis of one override. `library` gives the names that `glob(…)` can match."""
    key, equals, value = text.partition("=")
    if key.startswith("~"):  # Hydra's way to remove a key
        return Axis(key[1:], [None])
    if not equals:
        raise InputError(
            f"'{text}' is not a setting. Write KEY=VALUE without spaces, as in grid=ieee33m."
        )
    key = key.lstrip("+")
    is_group = key.endswith(("generators", "storage", ".columns")) and re.match(r"\{.*:", value)
    if not is_group and (_ONE_TEXT.fullmatch(key) or _TEXTS.fullmatch(key)):
        return _text_axis(key, value)
    if value.endswith(","):
        raise InputError(
            f"'{text}' ends in a comma. A space ends a setting, so leave out any after a comma, "
            "as in grid.n=10,20."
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
    if key in ("methods", "metrics"):  # all of them run on the same trials, so they are one value
        names = []
        for item in values:
            names += item if isinstance(item, list) else [item]
        values = [names]
    return Axis(key, values)


def _text_axis(key: str, value: str) -> Axis:
    if not value:
        raise InputError(f"{key} is empty. Give a value, or leave it out.")
    texts = _split_at_commas(value) if _TEXTS.fullmatch(key) else [value]
    return Axis(key, [None if text == "null" else _unquote(text) for text in texts], literal=True)


def _range(text: str, interval: Any) -> Range:
    """Return the range of Hydra's `interval(a,b)`, which is part of the override `text`."""
    low, high, log = interval.start, interval.end, "log" in interval.tags
    if other_tags := interval.tags - {"log"}:
        raise InputError(
            f"'{text}' has the tag {min(other_tags)}. An interval takes only the tag log."
        )
    if not -math.inf < low < high < math.inf:
        raise InputError(f"'{text}' has nothing to sample. Give two finite ends, the lower first.")
    if log and low <= 0:
        raise InputError(f"'{text}' has no logarithm at {low:g}. Start above 0, or drop the tag.")
    return Range(float(low), float(high), log, whole=isinstance(low, int))


def _values(override: Override, library: Library) -> list[Any]:
    """Return the values of a plain override, a list of choices, a `range(…)` or a `glob(…)`."""
    if not override.is_sweep_override():
        return [override.value()]
    if tags := getattr(override.value(), "tags", None):
        raise InputError(
            f"'{override.input_line}' has the tag {min(tags)}, which applies only to an interval. "
            "List the values, as in 1,10,100, or sample them with tag(log,interval(1,100))."
        )
    if isinstance(glob := override.value(), Glob):
        key = override.key_or_group
        group = key[:-1] if key in ("methods", "metrics") else key
        names = [name for name in library.options(group) if library.is_whole(group, name)]
        return glob.filter(names)
    values: list[Any] = []
    for value in override.sweep_iterator(Transformer.identity):
        values.append(Override._convert_value(value))
        if len(values) > MOST_CELLS:
            raise InputError(f"'{override.input_line}' gives over {MOST_CELLS:,} cells. Use fewer.")
    if isinstance(steps := override.value(), RangeSweep) and values:
        # Hydra adds binary fractions, so that 0.7 + 0.1 is 0.7999999999999999. Round that off.
        scale = max(abs(value) for value in (steps.step, *values))
        decimals = 13 - math.floor(math.log10(scale))
        # Adding 0.0 turns −0.0 into 0.0.
        values = [round(v, decimals) + 0.0 if isinstance(v, float) else v for v in values]
    return values


def _split_at_commas(value: str) -> list[str]:
    """Split at the commas outside quotes, unless the whole value is the name of a file."""
    if any(os.path.exists(os.path.expanduser(text)) for text in (value, _unquote(value))):
        return [value]
    return re.findall(r"""'.*?'(?=,|$)|".*?"(?=,|$)|[^,]+""", value)


def _unquote(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] in "'\"" else text
