"""`sweep.pose`: the options of `sweep place` as keywords, with frames in place of files."""

import logging
import os
from dataclasses import fields, replace
from datetime import date
from numbers import Real
from typing import Any

from sweep.formats.frames import as_file, is_frame
from sweep.formats.hints import hint_text
from sweep.inputs.options import FILES, HINT_OPTIONS, TABLES, ProblemOptions
from sweep.inputs.problems import read_problems
from sweep.model.problem import Problem
from sweep.support.errors import InputError, unknown
from sweep.support.schema import typed

#: The fields of the options that `pose` takes, besides those in `HINT_OPTIONS`, which say how to
#: read a file. Only the fields with metadata are options of the command line.
_FIELDS = {
    field.name: field
    for field in fields(ProblemOptions)
    if field.metadata and field.name not in ("scheme", "seed")
}


def pose(source: Any, **options: Any) -> Problem | list[Problem]:
    """Return the problem that `sweep place` would build from these files or frames.

    Notes on how the input was understood go to the logger "sweep".

    A pandas or polars frame or series can be given in place of any file. It is read as that file
    would be: its labels are matched to the buses or generators, and its times give the period's
    length.

    Args:
        source: a built-in feeder, a grid file, a frame of lines, or a pandapower or PyPSA network.
        options: those of `sweep place` that describe the problem or how to read its files, with
            underscores, such as `demand_by="area"` and `price_column="DE"`. `availability` is one
            file or a list. With `per_day=True` the result is a list of scenarios.
    """
    known = [*_FIELDS, *HINT_OPTIONS]
    for name in options:
        if name not in known:
            raise unknown("argument", name, known)
    values = {name: _as_option(name, value) for name, value in options.items() if value is not None}
    hints = {name: values.pop(name) for name in HINT_OPTIONS if name in values}
    problems = read_problems(source, ProblemOptions(**values, hints=hints))

    keywords = [f"{name}={_as_code(value)}" for name, value in options.items()]
    call = f"problem = sweep.pose({', '.join([_as_code(source), *keywords])})"
    origin = replace(problems[0].origin, call=call)
    for note in origin.notes:
        logging.getLogger("sweep").warning(note)
    problems = [problem.replace(origin=origin) for problem in problems]
    return problems if values.get("per_day") else problems[0]


def _as_option(name: str, value: Any) -> Any:
    """Convert a keyword's value to the type that the command line would give."""
    if name == "availability":
        files = value if isinstance(value, list | tuple) else [value]
        if len(files) == 1:
            return [_as_path(name, files[0])]
        return [_as_path(f"{name} {number}", file) for number, file in enumerate(files, start=1)]
    if name in (*FILES, *TABLES):
        return _as_path(name, value)
    if name == "voltage" and isinstance(value, list | tuple):
        return ",".join(map(str, value))
    if name in _FIELDS and _FIELDS[name].type != str | None:
        return typed(name, value, _FIELDS[name].type)
    return _as_text(name, hint_text(value))


def _as_path(name: str, value: Any) -> Any:
    """Return a path as text, or a frame as a stand-in for a file."""
    if is_frame(value):
        return as_file(value, name)
    return _as_text(name, value, wanted="a path, or a pandas or polars frame or series")


def _as_text(name: str, value: Any, wanted: str = "text") -> str:
    if not isinstance(value, str | os.PathLike | Real | date):
        raise InputError(f"{name} is a {type(value).__name__}. Give {wanted}.")
    return str(value)


def _as_code(value: Any) -> str:
    """Return an argument as Python code, with a placeholder for an object such as a frame."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_code, value))}]"
    if isinstance(value, os.PathLike | date):
        return repr(str(value))
    return (
        repr(value) if isinstance(value, str | Real | dict | None) else f"<{type(value).__name__}>"
    )
