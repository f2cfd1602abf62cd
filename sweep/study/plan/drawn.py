"""Draw the random problem that `sweep place --scheme` solves.

A scheme is a rule for drawing random loads, supply and line limits. The options are translated into
a study's settings, so that the command draws exactly what that study's first trial would.

A study's settings are a nested dictionary, called their *tree*. In it, the value `OWN` means "take
this from the grid's file", and a *target* is a user's function, named by Hydra's key `_target_`.
"""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from sweep.formats.grids.load import feeders, read_case
from sweep.formats.hints import FOR_GRIDS
from sweep.inputs.adjust import suits_ac
from sweep.inputs.options import TABLES, Adjustments, ProblemOptions
from sweep.inputs.problems import describe_inputs, limit_notes, specification_of
from sweep.model.case import Case
from sweep.model.problem import Origin, Problem
from sweep.sampling.sampler import Sampler
from sweep.sampling.schemes import OWN
from sweep.sampling.targets import targets_in
from sweep.study.plan.files import Files
from sweep.study.plan.library import Library, allow_imports
from sweep.study.plan.resolve import make_cell
from sweep.study.plan.settings import Settings
from sweep.study.plan.tree import apply_values, base_tree
from sweep.support.errors import InputError
from sweep.support.options import spell
from sweep.support.schema import build


def draw_problems(grid: str, options: ProblemOptions, config_dir: Path | None) -> list[Problem]:
    """Return the problem that the options' scheme and seed draw on this grid, as a list of one."""
    has_series = options.series or options.availability or options.snapshots or options.demand_by
    if has_series or options.start or options.end or options.per_day:
        raise InputError(
            f"{spell('scheme')} draws prices, demand and generation. Leave out the series and "
            "their options."
        )
    if "," in str(options.scheme):
        raise InputError(f"{spell('scheme')} takes one name. For several, use `sweep run`.")
    case = read_case(grid, options.hints_for())
    # The library holds the YAML files of conf/ and of the user. `files` reads each data file once.
    library, files = Library(config_dir and config_dir.expanduser()), Files()
    cell = make_cell(_study_settings(grid, case, options, library), library, files)
    if targets_in(cell.settings):  # the user's functions may lie in the config folder
        allow_imports(library.config_dir)
    stack = Sampler(cell.settings, cell.data, specification_of(options)).draw(np.array([0]))

    notes = list(files.notes)
    if case.has_limit:
        uses_file_limits = cell.settings["limit"] == OWN
        notes += limit_notes(options, case.grid.limit if uses_file_limits else stack.limit[0])
    origin = Origin(
        inputs=describe_inputs(grid, options),
        notes=tuple(notes),
        currency=case.currency if cell.settings["scheme"].get("cost") == OWN else "",
        coordinates=case.coordinates,
        could_be_ac=options.flow != "ac" and suits_ac(case),
    )
    return [problem.replace(origin=origin) for problem in stack.problems(0)]


def _study_settings(grid: str, case: Case, options: ProblemOptions, library: Library) -> Settings:
    """Return the settings of the study that corresponds to these options."""
    values: dict[str, Any] = {
        field.name: getattr(options, field.name) for field in fields(Adjustments)
    }
    values["seed"] = options.seed or 0
    if options.limit is not None and not case.has_limit:
        # The file has no line limits, so the scheme sets them. Pass --limit on to the scheme.
        values["scheme.limit"] = options.limit
    for table in filter(values.get, TABLES):
        hints = vars(options.hints_for(table))
        if given := {key: hints[key] for key in FOR_GRIDS if hints[key]}:
            values[table] = {"path": values[table]} | given
    grid_file = {}
    if grid not in feeders():
        hints = vars(options.hints_for())
        grid_file = {"grid.path": grid} | {
            f"grid.{key}": hints[key] for key in FOR_GRIDS if hints[key]
        }
    tree = base_tree({"grid": "file" if grid_file else grid, "scheme": options.scheme}, library)
    # Paths and hints are literal: a ${…} in them is not a reference to another setting.
    apply_values(tree, values | grid_file, literal_keys=[*TABLES, *grid_file])
    return build(Settings, tree)
