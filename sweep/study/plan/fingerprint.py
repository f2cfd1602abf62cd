"""A hash of the source behind a user's `_target_`, to notice when it has been edited.

It covers the target's own definition and, in turn, those of the names that it uses in the user's
modules. So comments, and other functions in the same file, may change freely.
"""

import ast
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from sweep.store.folder import digest


def fingerprint(target: str) -> str | None:
    """None for code without source, and for the libraries whose versions a run records."""
    import hydra.utils

    if target.startswith(("numpy.", "scipy.", "networkx.")):
        return None
    found = inspect.unwrap(hydra.utils.get_object(target))
    name = getattr(found, "__qualname__", type(found).__qualname__).partition(".")[0]
    module = inspect.getmodule(found)
    parent, _, last = target.rpartition(".")
    pending = [(module, name), (sys.modules.get(parent), last)]
    homes = {path.parent for each, _ in pending if (path := _file(each))}
    seen, dumps = set(), set[str]()
    while pending:
        module, name = item = pending.pop()
        if item in seen or not (path := _file(module)) or not homes.intersection(path.parents):
            continue
        seen.add(item)
        if (home := inspect.getmodule(value := getattr(module, name, None))) is not module:
            pending.append((home, getattr(value, "__name__", name)))
        for statement in _defining(path, name):
            dumps.add(ast.unparse(statement))
            pending += _mentioned(statement, module)
    return digest(sorted(dumps)) if dumps else None


def _mentioned(
    statement: ast.stmt, module: ModuleType | None
) -> Iterator[tuple[ModuleType | None, str]]:
    for node in ast.walk(statement):
        if isinstance(node, ast.Name):
            yield module, node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            other = getattr(module, node.value.id, None)
            if isinstance(other, ModuleType):
                yield other, node.attr


def _file(module: ModuleType | None) -> Path | None:
    path = Path(getattr(module, "__file__", None) or "")
    return path if path.suffix == ".py" and path.exists() else None


def _defining(path: Path, name: str) -> Iterator[ast.stmt]:
    """The file's top-level statements that define or change `name`."""
    for statement in ast.parse(path.read_bytes()).body:
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            if statement.name == name:
                yield statement
        elif not ast.unparse(statement).startswith("if __name__") and any(
            isinstance(node, ast.Name) and node.id == name for node in ast.walk(statement)
        ):
            yield statement
