"""Give a case the existing storage that the options ask for: a table's, its file's own, or none."""

from dataclasses import replace

import numpy as np

from sweep.formats.grids.storage import read_storage
from sweep.formats.hints import Hints
from sweep.formats.text import user_path
from sweep.inputs.options import Adjustments
from sweep.model.case import Case
from sweep.model.problem import Problem
from sweep.model.storage import with_series
from sweep.support.errors import InputError
from sweep.support.options import spell
from sweep.support.wording import counted


def with_storage(case: Case, options: Adjustments, hints: Hints) -> Case:
    """Return the case with its `storage`. By default, only a network with snapshots has its own."""
    own = case.own_storage
    choice = options.storage or ("grid" if options.snapshots and own.units else None)
    if choice is None:
        if not own.units or options.flow == "ac":
            return case
        note = f"To dispatch the grid's storage, use {spell('storage', 'grid')}."
        return replace(case, notes=(*case.notes, note))
    if choice != "none" and options.flow == "ac":
        raise InputError(
            f"The AC power flow cannot dispatch existing storage. Leave out {spell('storage')}, or "
            "use the DC model."
        )
    case = _without_stand_ins(case)
    if choice == "grid":
        return _with_own_units(case)
    if case.snapshots:
        values = {name: each for name, each in case.snapshots.values.items() if name != "storage"}
        case = replace(case, snapshots=case.snapshots._replace(values=values))
    units, notes = (
        ((), []) if choice == "none" else read_storage(user_path(choice), hints, case.grid.buses)
    )
    if own.units:
        notes.append(f"Left out the grid's own storage: {counted(len(own.units), 'unit')}.")
    return replace(case, storage=units, notes=(*case.notes, *notes))


def unit_notes(problem: Problem) -> list[str]:
    """Return a note if the existing storage is so large that it was probably given in kW."""
    peak = float(problem.demand.sum(axis=0).max())
    return [
        f"The power of {unit.title} is {unit.power.max():g} MW, and the peak load only {peak:.3g} "
        f"MW. If a table is in kW, use {spell('storage_unit', 'kW')}."
        for unit in problem.storage
        if 0 < 20 * peak < unit.power.max()
    ][:1]


def _without_stand_ins(case: Case) -> Case:
    """Remove the generators, fixed injections and notes that stand for the file's own storage."""
    own, shunt = case.own_storage, case.shunt
    for bus, output in own.set_points:
        if shunt is not None and bus in case.grid.position:
            shunt = np.array(shunt)
            shunt[case.grid.position[bus]] += output
    return replace(
        case,
        shunt=shunt,
        generators=tuple(g for g in case.generators if g not in own.generators),
        notes=tuple(note for note in case.notes if note not in own.lapsed_notes),
    )


def _with_own_units(case: Case) -> Case:
    own, remedy = case.own_storage, f"give a table with {spell('storage', 'FILE')}"
    if not own.units:
        raise InputError(f"The grid's file has no storage in service. Leave it out, or {remedy}.")
    series = case.snapshots.values.get("storage") if case.snapshots else None
    for unit in with_series(own.units, None if series is None else series.T):
        try:
            if unit.bus not in case.grid.position:
                raise InputError(f"The bus of {unit.title} is not connected to the grid.")
            unit.over(1 if series is None else len(series))
        except InputError as error:
            raise InputError(
                f"{error} Correct the grid's file, {remedy}, or use {spell('storage', 'none')}."
            ) from None
    note = f"The grid's storage is dispatched too: {counted(len(own.units), 'unit')}."
    return replace(case, storage=own.units, notes=(*case.notes, note, *own.notes))
