"""Change a case as the options ask: its power flow model, its generators and its storage.

A case is a grid with the loads and generators of its file. Besides its ordinary `generators`, it
has `added` ones from the user's table, `spare` ones that are out of service, `fixed` ones that
count as constant injections, and `measured` ones that follow a time series. A series of
availability gives the most MW that a generator can produce in each period.

A study stores the adjusted case, and the id of each combination of settings includes a hash of that
case. So whatever the options leave unused, such as the AC data under the DC model, is removed here.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sweep.formats.grids.generators import read_generators
from sweep.formats.hints import Hints
from sweep.formats.text import user_path
from sweep.inputs.options import Adjustments
from sweep.inputs.storage import with_storage
from sweep.model.case import Case
from sweep.model.feeder import RESISTANCE, V_MAX, V_MIN, V_SETPOINT, Feeder
from sweep.model.generator import Generator
from sweep.support.errors import InputError, listing
from sweep.support.options import spell
from sweep.support.wording import counted


def adjust_case(case: Case, options: Adjustments, hints: Mapping[str, Hints]) -> Case:
    """Return the case as the options change it. `hints` say how to read each of `TABLES`."""
    case = with_storage(case, options, hints["storage"])
    if not options.export:
        case = replace(case, reference=None)
    case = _for_ac(case, options) if options.flow == "ac" else replace(case, feeder=None)
    if options.generators:
        case = _with_added_generators(case, options.generators, hints["generators"])
    if options.ignore_minimum:
        case = _without_minimum_outputs(case)
    return case


def adjustment_key(options: Adjustments) -> tuple[object, ...]:
    """Return a key that is equal for any options under which `adjust_case` does the same."""
    return (
        bool(options.export),
        options.flow == "ac",
        options.voltage_limits(),
        options.generators,
        options.storage,
        options.ignore_minimum,
    )


def suits_ac(case: Case) -> bool:
    """Return whether the AC power flow could be used on this case."""
    try:
        _require_feeder(case)
    except InputError:
        return False
    return True


def _require_feeder(case: Case) -> Feeder:
    """Return the case's AC data, or raise InputError if they are missing or cannot be used."""
    feeder = case.feeder
    needs = "The AC power flow needs resistances, and this grid"
    if feeder is None:
        raise InputError(f"{needs} {case.feeder_problem}.")
    if not feeder.lines[:, RESISTANCE].any():
        raise InputError(f"{needs} has none. Add them to its file, or use the DC model.")
    bus_data = np.delete(feeder.buses, V_MAX, axis=1)  # an upper voltage limit may be infinite
    if not (np.isfinite(feeder.lines).all() and np.isfinite(bus_data).all()):
        raise InputError("A resistance, reactive load, shunt or voltage is no number. Correct it.")
    feeder.trees(case.grid)  # which checks that the grid is radial
    return feeder


def _for_ac(case: Case, options: Adjustments) -> Case:
    """Return the case with its voltage limits, and with a generator at its substation."""
    feeder = _require_feeder(case)
    bus_data = feeder.buses.copy()
    is_substation = bus_data[:, V_SETPOINT] != 0
    substations = [case.grid.buses[i] for i in np.flatnonzero(is_substation)]
    notes = [note for note in case.notes if not note.startswith("The DC model leaves out")]
    if limits := options.voltage_limits():
        bus_data[:, [V_MIN, V_MAX]] = limits
    elif not bus_data[~is_substation, V_MIN].any():
        option = spell("voltage", "LOW", "HIGH")
        notes.append(f"The grid has no lower voltage limits. To set limits, use {option}.")
    generators = case.generators
    if not generators:
        generators = (Generator(substations[0], np.inf, name="substation"),)
        notes.append(f"The substation is bus {substations[0]}, at 1 per unit. Loads draw no MVAr.")
    if len(generators) > len(substations) or case.added or options.availability:
        notes.append(
            "Under the AC power flow, local generators give all that they can, whatever they cost, "
            "at unity power factor. Only a limit curtails them."
        )
    if options.export and len(substations) > 1:
        notes.append("Only the first substation may send power back.")
    feeder = replace(feeder, buses=bus_data)
    return replace(case, feeder=feeder, generators=generators, notes=tuple(notes))


def _with_added_generators(case: Case, path: str, hints: Hints) -> Case:
    added, spare, notes = read_generators(user_path(path), hints, case.grid.buses)
    name_counts = Counter(generator.name for generator in (*added, *spare))
    name_counts.update({generator.name for generator in nameable_generators(case)})
    if repeated := [name for name, count in name_counts.items() if count > 1]:
        raise InputError(f"{path}: the name {listing(repeated)} is taken. Rename it.")
    # The added generators have costs, so only one from the grid's file can lack them.
    cost_problem = case.cost_problem if case.generators else ""
    return replace(
        case,
        added=tuple(added),
        spare=(*case.spare, *spare),
        notes=(*case.notes, *notes),
        cost_problem=cost_problem,
    )


def _without_minimum_outputs(case: Case) -> Case:
    """Return the case with every positive minimum output lowered to 0."""

    def lowered(generators: tuple[Generator, ...]) -> tuple[Generator, ...]:
        return tuple(replace(unit, min_output=min(unit.min_output, 0.0)) for unit in generators)

    snapshots = case.snapshots
    if snapshots and "minimum" in snapshots.values:
        minimum = np.minimum(snapshots.values["minimum"], 0)
        snapshots = snapshots._replace(values=snapshots.values | {"minimum": minimum})
    return replace(
        case,
        generators=lowered(case.generators),
        added=lowered(case.added),
        measured=lowered(case.measured),
        snapshots=snapshots,
    )


def nameable_generators(case: Case) -> list[Generator]:
    """Return the generators that a series of availability can name."""
    return [*case.generators, *case.added, *case.spare, *case.fixed]


def with_availability(case: Case, generators: list[Generator]) -> Case:
    """Return the case in which these generators follow series of availability.

    They are switched on if they were out of service, and can be curtailed to 0.
    """
    if case.snapshots and case.measured:
        raise InputError(
            "The network's snapshots give its generators' series already. Leave out either the "
            "snapshots or the files of availability."
        )
    chosen = set(generators)
    shunt = case.shunt  # each bus's constant load in MW: shunts, less fixed injections
    for generator in case.fixed:
        if generator in chosen:  # its set point no longer counts as a fixed injection
            shunt = np.array(shunt)
            shunt[case.grid.position[generator.bus]] += generator.min_output
    measured = tuple(replace(unit, min_output=0.0, curtailable=True) for unit in generators)
    for generator in measured:
        try:
            generator.over(1)  # which checks its limits and costs
        except InputError as error:
            raise InputError(
                f"The generator {generator.name} cannot be switched on: {error}"
            ) from None
    notes = list(case.notes)
    if n_switched_on := len(chosen.intersection(case.spare)):
        notes.append(
            f"Switched on {counted(n_switched_on, 'generator')} for which there are series."
        )
    return replace(
        case,
        generators=tuple(unit for unit in case.generators if unit not in chosen),
        added=tuple(unit for unit in case.added if unit not in chosen),
        measured=measured,
        shunt=shunt,
        notes=tuple(notes),
    )
