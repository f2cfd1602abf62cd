"""Overrides and a preset, multiplied out into one tree of settings per combination."""

import copy
import glob
import logging
import math
import os
from collections import ChainMap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from sweep.formats.hints import HINTS
from sweep.store.design import Range
from sweep.study.plan.library import Library
from sweep.study.plan.overrides import MOST_CELLS, Axis, parse
from sweep.study.plan.points import sample
from sweep.support.errors import InputError, listing, unknown
from sweep.support.schema import build, typed, within
from sweep.support.wording import natural

_CHOSEN = ("grid", "scheme", "admittance", "executor", "slurm")
_ONCE = (
    *("study", "output", "shard", "executor", "slurm", "method", "metric"),
    *("together", "design", "timeout"),
)
_NOT_SAMPLED = (*_CHOSEN, "methods", "metrics", "repetitions", "precision")
Choice = dict[str, Any]


@dataclass(frozen=True)
class _Preset:
    overrides: list[Any] = field(default_factory=list)
    products: list[Any] = field(default_factory=list)


class Combination(NamedTuple):
    tree: dict[str, Any]
    #: The ranges from which it was sampled. Its design is all combinations with the same `held`.
    ranges: dict[str, Range]
    point: list[float]
    held: str


def expand(overrides: Sequence[str], library: Library) -> list[Combination]:
    own = _axes(overrides, library)
    _note_repeats(overrides, own)
    products = [axes | own for axes in _preset(own, library)]
    steps = [[*_steps(axes), _points(axes, library)] for axes in products]
    if sum(math.prod(map(len, own)) for own in steps) > MOST_CELLS:
        raise InputError(
            f"This sweep has more than {MOST_CELLS:,} cells. Split it into several runs."
        )
    choices = [
        ({key: merged[key] for key in axes}, axes)
        for axes, factors in zip(products, steps, strict=True)
        for merged in (ChainMap(*parts) for parts in product(*factors))
    ]
    needed = [option for choice, _ in choices for option in _options(choice, library)]
    library.load([*needed, ("admittance", "unit"), ("admittance", "grid")])
    trees = [_choose(choice, library) for choice, _ in choices]
    selective = _selective(trees, [choice for choice, _ in choices], own)
    combinations = []
    for tree, (choice, axes) in zip(trees, choices, strict=True):
        rest = [key for key in choice if key not in (*_CHOSEN, "methods", "metrics")]
        rest = [key for key in rest if key not in selective or _has(tree, key)]
        for key in rest:
            if not axes[key].literal:
                _set(tree, key, choice[key])
        _interpolate(tree)
        for key in rest:
            if axes[key].literal:
                _set(tree, key, choice[key])
        ranges = {key: sampled for key in sorted(rest) if (sampled := axes[key].sampled)}
        held = {key: axes[key].sampled or value for key, value in choice.items()}
        combinations += [
            Combination(each, ranges, [choice[key] for key in ranges], repr((held, k)))
            for k, each in enumerate(_by_file(tree))
        ]
    return combinations


def _points(axes: dict[str, Axis], library: Library) -> list[Choice]:
    """All the sampled settings make one more axis."""
    ranges = {key: axis.sampled for key, axis in axes.items() if axis.sampled}
    if "design" in axes:
        raise InputError("design is a group of settings. Write design.points=N.")
    given = axes.get("design.points")
    if given and not ranges:
        raise InputError("design.points has no range to sample. Add one, as KEY=interval(a,b).")
    count = typed("design.points", given.values[0], int) if given else None
    count = library.defaults["design"]["points"] if count is None else count
    within("design.points", count, 1, MOST_CELLS)
    return sample(ranges, count) if ranges else [{}]


def _steps(axes: dict[str, Axis]) -> list[list[Choice]]:
    """What is multiplied out: each axis, but as one those that advance together."""
    tied = axes["together"].values[0] if "together" in axes else None
    tied = list(dict.fromkeys(map(str, typed("together", tied, list | None) or ())))
    for key in (key for key in tied if key not in axes):
        raise InputError(f"together names {key}, which is given no values. Add {key}=A,B,….")
    for key in (key for key in tied if axes[key].sampled):
        raise InputError(
            f"together takes lists of values, and {key} is sampled. For a setting that follows it, "
            f"write OTHER='${{{key}}}'."
        )
    if len({len(axes[key].values) for key in tied}) > 1:
        counts = listing(f"{key} has {len(axes[key].values)}" for key in tied)
        raise InputError(f"Settings that advance together need as many values, but {counts}.")
    groups = [[key] for key, axis in axes.items() if not (key in tied or axis.sampled)]
    groups += [tied] * bool(tied)
    return [
        [
            dict(zip(keys, row, strict=True))
            for row in zip(*(axes[k].values for k in keys), strict=True)
        ]
        for keys in groups
    ]


def _by_file(tree: dict[str, Any]) -> list[dict[str, Any]]:
    """`grid=files` as `grid=file`, once for each file."""
    grid = dict(tree["grid"])
    if "_target_" in grid or (pattern := grid.pop("pattern", None)) is None:
        return [tree]
    if pattern == "???":
        raise InputError("grid.pattern is missing. Add one, as in grid.pattern='cases/*.m'.")
    paths = sorted(glob.glob(os.path.expanduser(str(pattern)), recursive=True), key=natural)
    if not paths:
        raise InputError(
            f"No file matches grid.pattern={pattern}. Check it, and the current folder."
        )
    return [tree | {"grid": grid | {"path": path, "name": "file"}} for path in paths]


def _axes(overrides: Sequence[Any], library: Library) -> dict[str, Axis]:
    axes = {axis.key: axis for axis in (parse(str(text), library) for text in overrides)}
    for key, axis in axes.items():
        root = key.split(".")[0]
        if root == "method" and key.count(".") < 2:
            raise InputError(f"Unknown setting '{key}'. Write methods=[…], or method.NAME.KEY=….")
        if axis.sampled and (root in _ONCE or key in _NOT_SAMPLED):
            raise InputError(
                f"{key} is no number of a cell, so it cannot be sampled. Give a value."
            )
        if root in _ONCE and len(axis.values) > 1:
            remedy = (
                "Name each variant in a file of conf/method." if root == "method" else "Give one."
            )
            raise InputError(f"{key} cannot take several values in one run. {remedy}")
    return axes


def _note_repeats(overrides: Sequence[str], axes: dict[str, Axis]) -> None:
    """A shell makes two settings of grid.n={10,20}."""
    for key in (key for key in axes if key.split(".")[0] not in _ONCE):
        given = list(
            dict.fromkeys(text for text in map(str, overrides) if text.startswith(f"{key}="))
        )
        if len(given) > 1:
            logging.getLogger("sweep").warning(
                f"{key} is given {len(given)} times, and only the last counts. To sweep it, write "
                "its values in one setting, with commas between them."
            )


def _preset(own: dict[str, Axis], library: Library) -> list[dict[str, Axis]]:
    name = own["study"].values[0] if "study" in own else None
    if name is None:
        return [{}]
    preset = build(_Preset, library.get("study", str(name)), "study")
    products = (typed("study.products", axes, list) for axes in preset.products or [[]])
    return [_axes([*preset.overrides, *axes], library) for axes in products]


def _options(choice: Choice, library: Library) -> Iterator[tuple[str, str]]:
    for group in _CHOSEN:
        name = choice.get(group, library.defaults[group])
        if name is not None or group != "admittance":
            yield group, typed(group, name, str)
    for name in choice.get("methods", library.defaults["methods"]):
        yield "method", typed("methods", name, str)
    for name in choice.get("metrics", library.defaults["metrics"]):
        yield "metric", typed("metrics", name, str)


def _choose(choice: Choice, library: Library) -> dict[str, Any]:
    """The defaults, with each group's option in place of its name."""
    tree: dict[str, Any] = library.defaults | {"method": {}, "metric": {}}
    for group, name in _options(choice, library):
        if group in ("method", "metric"):
            tree[group][name] = library.get(group, name)
        else:
            named = {"name": name} if group in _CHOSEN[:3] else {}
            tree[group] = library.get(group, name) | named
    del tree["methods"], tree["metrics"]
    return copy.deepcopy(tree)


def _selective(
    trees: list[dict[str, Any]], choices: list[Choice], own: dict[str, Axis]
) -> set[str]:
    """The keys, such as grid.n, that apply only to the options that have them."""
    selective = set()
    for key in {key for choice in choices for key in choice if "." in key}:
        group = key.split(".")[0]
        having = [tree for tree in trees if _has(tree, key)]
        if group == "method":
            names = {name for tree in trees for name in tree["method"]}
            if key.split(".")[1] not in names and key in own:
                raise unknown("method of this run", key.split(".")[1], sorted(names))
            group = "methods"
        if having or (key not in own and group in own):
            selective.add(key)
        if key in own and 0 < len(having) < len(trees) and group in _CHOSEN and key != "grid.n":
            names = {tree[group]["name"] for tree in having}
            logging.getLogger("sweep").info(f"{key} applies to {listing(sorted(names))} only.")
    return selective


def _has(tree: Any, key: str) -> bool:
    for part in key.split("."):
        if not (isinstance(tree, dict) and part in tree):
            return False
        tree = tree[part]
    return True


def _set(tree: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".")
    if not parents and last not in tree:
        homes = [group for group, own in tree.items() if isinstance(own, dict) and last in own]
        for group in homes or ["grid"] * (last in ("n", "path")):
            raise InputError(f"Unknown setting '{last}'. Write {group}.{last}={value}.")
    for depth, part in enumerate(parents):
        if not depth and part not in tree:
            raise unknown("setting", part, tree)
        if tree.get(part) is None and depth:
            tree[part] = {}
        if not isinstance(tree[part], dict):
            parent = ".".join(parents[: depth + 1])
            remedy = (
                f"Choose {parent}=… too." if tree[part] is None else f"Set {parent} as a whole."
            )
            raise InputError(f"{key} cannot be set, as {parent} has no parts. {remedy}")
        tree = tree[part]
    if last == "path" and "distribution" in tree:  # a file takes the place of the distribution
        for drawn in tree.keys() - {*HINTS, "peak"}:
            del tree[drawn]
    both = isinstance(value, dict) and isinstance(tree.get(last), dict)
    if both and not value.keys() & {"distribution", "_target_", "path"}:
        tree[last] |= copy.deepcopy(value)
    else:
        tree[last] = copy.deepcopy(value)


def _interpolate(tree: dict[str, Any]) -> None:
    slurm = tree.pop("slurm")  # its ${…} are the shell's
    try:
        if "${" in repr(tree):
            resolved: Any = OmegaConf.to_container(OmegaConf.create(tree), resolve=True)
            tree.update(resolved)
    except OmegaConfBaseException as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"Cannot fill in a ${{…}}: {reason}. Correct its key.") from None
    tree["slurm"] = slurm
