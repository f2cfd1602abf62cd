"""A case made ready for the AC power flow, or stripped of what only that needs."""

import contextlib
from dataclasses import replace

import numpy as np

from sweep.inputs.options import Adjustments
from sweep.model.case import Case
from sweep.model.feeder import HELD, HIGH, LOW, RESISTANCE, Feeder
from sweep.model.generator import Generator
from sweep.support.errors import InputError


def suits_ac(case: Case) -> bool:
    with contextlib.suppress(InputError):
        return bool(_checked(case))
    return False


def _checked(case: Case) -> Feeder:
    feeder, start = case.feeder, "The AC power flow needs resistances, and this grid"
    if feeder is None:
        raise InputError(f"{start} {case.feeder_problem}.")
    if not feeder.lines[:, RESISTANCE].any():
        raise InputError(f"{start} has none. Add them to its file, or use the DC model.")
    if not (
        np.isfinite(feeder.lines).all() and np.isfinite(np.delete(feeder.buses, HIGH, 1)).all()
    ):
        raise InputError("A resistance, reactive load, shunt or voltage is no number. Correct it.")
    feeder.trees(case.grid)
    return feeder


def for_flow(case: Case, options: Adjustments) -> Case:
    if options.flow != "ac":
        return replace(case, feeder=None)  # so that a study's id does not hash it
    feeder = _checked(case)
    rows, buses = feeder.buses.copy(), case.grid.buses
    notes = [note for note in case.notes if not note.startswith("The DC model leaves out")]
    if limits := options.voltage_limits():
        rows[:, [LOW, HIGH]] = limits
    elif not rows[rows[:, HELD] == 0, LOW].any():
        notes.append("The grid has no lower voltage limits. To set limits, use --voltage LOW,HIGH.")
    generators, roots = case.generators, [buses[k] for k in np.flatnonzero(rows[:, HELD])]
    if not generators:
        generators = (Generator(roots[0], np.inf, name="substation"),)
        notes.append(f"The substation is bus {roots[0]}, at 1 per unit. Loads draw no MVAr.")
    if len(generators) > len(roots) or case.added or options.availability:
        notes.append(
            "Under the AC power flow, local generators give all that they can, whatever they cost, "
            "at unity power factor. Only a limit curtails them."
        )
    if options.export and len(roots) > 1:
        notes.append("Only the first substation may send power back.")
    feeder = replace(feeder, buses=rows)
    return replace(case, feeder=feeder, generators=generators, notes=tuple(notes))
