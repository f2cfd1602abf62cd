"""The sentences on a fleet of new batteries, and on what they do to the existing storage."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from sweep.reports.placement.currency import money, per_day
from sweep.solvers.solved import SolvedPlacement
from sweep.support.errors import listing
from sweep.support.wording import amount, percent

_SHOWN_UNITS = 3


def added_savings(placement: SolvedPlacement) -> list[tuple[float, float]]:
    """Return the saving with 1, 2, … batteries, each with what its last battery adds."""
    savings = [0.0, *placement.savings_by_count()]
    # The savings are differences of costs, so their rounding error scales with those.
    error = 1e-9 * max(abs(placement.baseline_cost), *savings)
    return [
        (more, more - fewer if more - fewer > error else 0) for fewer, more in pairwise(savings)
    ]


def shares(placement: SolvedPlacement) -> Iterator[str]:
    """Yield a sentence on each bus's share of a total power that has no capital cost."""
    total = placement.battery.total_power
    if total is None or placement.battery.chooses_size:
        return
    for bus, (power, energy) in zip(placement.buses, placement.sizes.tolist(), strict=True):
        yield f"Size at bus {bus}: {amount(power)} MW and {amount(energy)} MWh."
    if placement.power < total * (1 - 1e-6):
        yield (
            f"That leaves {amount(total - placement.power)} of the {amount(total)} MW unused, "
            "which would add nothing or do not fit under the cap on each bus."
        )


def existing_storage(placement: SolvedPlacement) -> Iterator[str]:
    """Yield sentences on what the existing units earn without and with the new batteries."""
    units = placement.problems[0].storage
    if not units:
        return
    before, after = placement.baseline_storage_profits, placement.storage_profits
    yield (
        f"At nodal prices it earns {money(placement, float(before.sum()))} without new batteries, "
        f"and {money(placement, float(after.sum()))} with them{per_day(placement)}."
    )
    loss, noise = before - after, 1e-6 * max(abs(placement.saving), float(np.abs(before).sum()))
    for index in np.argsort(-loss, kind="stable")[:_SHOWN_UNITS].tolist():
        if loss[index] > noise:
            share = f", or {percent(loss[index] / before[index])}" if before[index] > noise else ""
            yield f"The loss of {units[index].title} is {money(placement, loss[index])}{share}."
    if wasteful := _charging_while_discharging(placement):
        yield (
            "Existing units may charge and discharge at once, as in PyPSA. That wastes energy "
            f"where its price is 0 or less, and is done by {listing(wasteful, _SHOWN_UNITS)}."
        )


def _charging_while_discharging(placement: SolvedPlacement) -> list[str]:
    titles: dict[str, None] = {}
    for scenario, problem in enumerate(placement.problems):
        for dispatch in (placement.baseline_dispatch(scenario), placement.dispatch(scenario)):
            assert dispatch.storage_charge is not None
            assert dispatch.storage_discharge is not None
            overlaps = np.minimum(dispatch.storage_charge, dispatch.storage_discharge).max(axis=1)
            for unit, overlap in zip(problem.storage, overlaps, strict=True):
                if unit.efficiency < 1 and overlap > 1e-6 * unit.power.max():
                    titles[unit.title] = None
    return list(titles)
