"""A case, changed as the options ask: its flow, generators, minimum outputs and series."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sweep.formats.grids.generators import read_generators
from sweep.formats.hints import Hints
from sweep.formats.text import user_path
from sweep.inputs.ac import for_flow
from sweep.inputs.options import Adjustments
from sweep.model.case import Case
from sweep.model.generator import Generator
from sweep.support.errors import InputError, listing
from sweep.support.wording import counted


def adjusted(case: Case, options: Adjustments, hints: Hints) -> Case:
    """Its reference bus is kept only if it matters, so that a study's id does not hash it."""
    case = case if options.export else replace(case, reference=None)
    case = for_flow(case, options)
    if options.generators:
        added, notes = read_generators(user_path(options.generators), hints, case.grid.buses)
        names = Counter(generator.name for generator in added)
        names.update({generator.name for generator in named(case)})
        if twice := [name for name, count in names.items() if count > 1]:
            raise InputError(
                f"{options.generators}: the name {listing(twice)} is taken. Rename it."
            )
        # Costs are lacking only if a generator of the file's own lacks them.
        problem = case.cost_problem if case.generators else ""
        case = replace(case, added=tuple(added), notes=(*case.notes, *notes), cost_problem=problem)
    if options.ignore_minimum:
        case = _each(case, lambda g: replace(g, min_output=min(g.min_output, 0.0)))
        if case.snapshots and "minimum" in (values := case.snapshots.values):
            lowered = values | {"minimum": np.minimum(values["minimum"], 0)}
            case = replace(case, snapshots=case.snapshots._replace(values=lowered))
    return case


def _each(case: Case, change: Callable[[Generator], Generator]) -> Case:
    generators, added, measured = (
        tuple(map(change, own)) for own in (case.generators, case.added, case.measured)
    )
    return replace(case, generators=generators, added=added, measured=measured)


def named(case: Case) -> list[Generator]:
    """The generators that a series of availability can name."""
    return [*case.generators, *case.added, *case.spare, *case.fixed]


def with_series(case: Case, chosen: list[Generator]) -> Case:
    """These generators are switched on, follow series, and can be curtailed to 0."""
    if case.snapshots and case.measured:
        raise InputError(
            "The network's snapshots give its generators' series already. Leave out either the "
            "snapshots or the files of availability."
        )
    taken, notes = set(map(id, chosen)), list(case.notes)
    shunt = case.shunt
    for generator in (each for each in case.fixed if id(each) in taken):
        shunt = np.array(shunt)  # its set point no longer counts as a fixed injection
        shunt[case.grid.position[generator.bus]] += generator.min_output
    measured = tuple(replace(each, min_output=0.0, curtailable=True) for each in chosen)
    for generator in measured:
        try:
            generator.over(1)
        except InputError as error:
            raise InputError(
                f"The generator {generator.name} cannot be switched on: {error}"
            ) from None
    if woken := sum(id(each) in taken for each in case.spare):
        notes.append(f"Switched on {counted(woken, 'generator')} for which there are series.")

    def rest(generators: tuple[Generator, ...]) -> tuple[Generator, ...]:
        return tuple(each for each in generators if id(each) not in taken)

    return replace(
        case,
        generators=rest(case.generators),
        added=rest(case.added),
        measured=measured,
        shunt=shunt,
        notes=tuple(notes),
    )
