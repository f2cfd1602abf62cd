"""Add a PyPSA network's own time series to the case that `pypsa.py` read at peak load.

A case is a grid with its loads and generators, and a snapshot is one of PyPSA's time steps. Each
snapshot has two weightings that matter here.

`stores` is the time that elapses. Our periods are all of one length, the greatest common divisor of
those times, and a snapshot fills one or more periods.

`objective` is the number of hours for which its cost counts. If that is the same whole multiple of
`stores` throughout, as for a typical day that stands for a year, the snapshots are repeated so many
times. The optimum is the same, and prices, wear and capital costs keep their meaning. Otherwise
each snapshot's costs are multiplied by the ratio of its two weightings.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sweep.formats.grids import pypsa_storage
from sweep.model.case import Case, Snapshots
from sweep.model.generator import Generator
from sweep.support.arrays import Bools, Floats, Ints
from sweep.support.errors import InputError, listing
from sweep.support.options import spell

#: The series that our model has no place for, by component. They keep their value at the peak.
_HELD_AT_PEAK = {
    "Generator": ("marginal_cost_quadratic",),
    "StorageUnit": pypsa_storage.HELD_AT_PEAK,
    "Line": ("s_max_pu",),
    "Transformer": ("s_max_pu", "phase_shift"),
    "Link": ("p_max_pu", "p_min_pu", "p_set"),
    "Process": ("p_max_pu", "p_min_pu", "p_set"),
}
_MAX_PERIODS = 1_000_000


class _GeneratorSeries(NamedTuple):
    """The generators' limits in MW and costs per MWh, each of shape (snapshots, generators)."""

    max_output: Floats
    min_output: Floats
    cost: Floats
    #: By generator: whether its p_max_pu varies, as that of a wind or solar farm does.
    curtailable: Bools


def load_series(net: Any) -> Any:
    """Return a pandas frame of the MW that each active load draws, with a row per snapshot."""
    loads = net.loads[net.loads.active]
    return net.get_switchable_as_dense("Load", "p_set")[loads.index] * -loads.sign


def add_snapshots(case: Case, net: Any, source: str) -> Case:
    """Return `case` with the network's series of loads, output limits and marginal costs.

    The generators whose limits or cost vary move from `Case.generators` to `Case.measured`.
    """
    if len(net.periods) > 1:
        raise InputError(
            f"{source} has the investment periods {listing(net.periods)}, and "
            f"{spell('snapshots')} takes one. Save that period alone."
        )
    by_bus = load_series(net).T.groupby(net.loads.bus[net.loads.active]).sum()
    demand = by_bus.reindex(list(case.grid.buses), fill_value=0.0).T.to_numpy(float)
    max_output, min_output, cost, curtailable = _read_generator_series(net, case.generators)
    notes = [*case.notes, *_notes_on_held_series(net)]
    snapshot_of_period, step = _cut_into_periods(net, source, notes)
    first_time = _first_time(net, snapshot_of_period, step)
    weights = (net.snapshot_weightings.objective / net.snapshot_weightings.stores).to_numpy(float)
    n_repeats = _count_repeats(weights, len(snapshot_of_period))
    if n_repeats > 1:
        snapshot_of_period, weights = np.tile(snapshot_of_period, n_repeats), np.ones(len(weights))
        notes.append(
            f"The snapshots' costs count {n_repeats} times, so the snapshots are repeated."
        )
    elif not np.allclose(weights, 1):
        case = replace(case, generators=_weighted(case.generators, weights, source))
        cost = cost * weights[:, None]
        notes.append(
            "Each snapshot's costs are multiplied by its weighting for the objective, divided by "
            f"that for stores: {listing(f'{weight:.4g}' for weight in np.unique(weights))}. The "
            "nodal prices include this factor. Any prices and costs that you add do not."
        )
    varies = _varies(max_output) | _varies(min_output) | _varies(cost)
    is_valid = np.isfinite(min_output) & (min_output <= max_output) & np.isfinite(cost)
    if not is_valid[:, varies].all():
        raise InputError(
            f"{source} has a generator whose series contradict each other. Check them."
        )
    series = {"demand": demand}
    if varies.any():
        series["availability"] = max_output[:, varies]
        series["minimum"] = min_output[:, varies]
        series["cost"] = cost[:, varies]
    own_storage = case.own_storage
    if own_storage.units:
        units, storage_series = pypsa_storage.read_series(net, own_storage.units, weights)
        own_storage = own_storage._replace(units=units)
        if storage_series is not None:
            series["storage"] = storage_series
        if n_repeats > 1 and any(unit.initial is not None for unit in units):
            note = (
                "Storage that is not cyclic runs on through the repeated snapshots, unlike PyPSA's."
            )
            own_storage = own_storage._replace(notes=(*own_storage.notes, note))

    snapshots = Snapshots(
        start=(first_time or 0) + step * np.arange(len(snapshot_of_period)),
        step=step,
        dated=first_time is not None,
        values={name: values[snapshot_of_period] for name, values in series.items()},
        clock=_contradicting_clock(net, notes),
    )
    generators = [
        replace(generator, curtailable=bool(curtailable[i]))
        for i, generator in enumerate(case.generators)
    ]
    return replace(
        case,
        generators=tuple(generators[i] for i in np.flatnonzero(~varies)),
        measured=tuple(generators[i] for i in np.flatnonzero(varies)),
        snapshots=snapshots,
        own_storage=own_storage,
        notes=tuple(notes),
    )


def _count_repeats(weights: Floats, n_periods: int) -> int:
    """Return the whole number that all weights equal, or 1 if there is none or it is too large."""
    count = round(weights[0])
    return count if np.allclose(weights, count) and 0 < count * n_periods <= _MAX_PERIODS else 1


def _weighted(
    generators: tuple[Generator, ...], weights: Floats, source: str
) -> tuple[Generator, ...]:
    """Return the generators with their costs multiplied by the first snapshot's weight.

    Only a linear cost can vary over time, so any other needs weights that are all the same.
    """
    curved = [unit.name for unit in generators if unit.quadratic or unit.points]
    if curved and not np.allclose(weights, weights[0]):
        raise InputError(
            f"{source}: the ratio of the weightings for the objective and for stores varies, which "
            f"needs linear costs, unlike those of {listing(curved, 4)}. Make the ratio constant."
        )
    weight = float(weights[0])
    return tuple(
        replace(
            unit,
            linear=unit.linear * weight,
            quadratic=unit.quadratic * weight,
            points=tuple((output, cost * weight) for output, cost in unit.points),
        )
        for unit in generators
    )


def _varies(values: Floats) -> Bools:
    """Return whether each column changes from snapshot to snapshot."""
    return np.asarray((values != values[0]).any(axis=0))


def _read_generator_series(net: Any, generators: tuple[Generator, ...]) -> _GeneratorSeries:
    """Return the series of these generators. Where p_set is given, it fixes the output."""
    names = [generator.name for generator in generators]
    table = net.generators.loc[names]
    max_share, min_share, set_point, cost = (
        net.get_switchable_as_dense("Generator", attribute)[names].to_numpy(float, copy=True)
        for attribute in ("p_max_pu", "p_min_pu", "p_set", "marginal_cost")
    )
    capacity = table.p_nom.to_numpy()
    for column, generator in enumerate(generators):
        if generator.points:  # which replace its marginal cost, and bound its output
            cost[:, column] = 0.0
            last_share = generator.points[-1][0] / capacity[column]
            max_share[:, column] = np.minimum(max_share[:, column], last_share)
    with np.errstate(invalid="ignore"):  # an infinite capacity times a share of 0 gives 0 MW
        high = np.where(max_share, max_share * capacity, 0.0)
        low = np.where(min_share, min_share * capacity, 0.0)
    low = np.where(table.committable.to_numpy(), np.minimum(low, 0), low)
    return _GeneratorSeries(
        max_output=np.where(np.isnan(set_point), high, set_point),
        min_output=np.where(np.isnan(set_point), low, set_point),
        cost=cost,
        curtailable=_varies(max_share),
    )


def _notes_on_held_series(net: Any) -> list[str]:
    notes = []
    for kind, attributes in _HELD_AT_PEAK.items():
        for attribute in filter(net.components[kind].dynamic.__contains__, attributes):
            values = net.get_switchable_as_dense(kind, attribute)
            varying = values.columns[values.nunique(dropna=False) > 1]
            if len(varying):
                notes.append(
                    f"{attribute} of the {kind} {listing(varying, 4)} varies, and keeps its value "
                    f"at the peak snapshot. So costs will differ from PyPSA {net.pypsa_version}'s."
                )
    return notes


def _cut_into_periods(net: Any, source: str, notes: list[str]) -> tuple[Ints, int]:
    """Return the index of each period's snapshot, and the length of a period in seconds."""
    weightings = net.snapshot_weightings
    seconds = np.round(weightings.stores.to_numpy(float) * 3600).astype(np.int64)
    step = int(np.gcd.reduce(seconds))
    if seconds.min() <= 0 or seconds.sum() // step > _MAX_PERIODS:
        raise InputError(
            f"{source}: the snapshots' weightings must be positive multiples of one period's "
            "length. Round them to hours or quarter hours."
        )
    if np.ptp(seconds):
        notes.append(f"Snapshots of unequal weight are cut into periods of {step / 3600:g} h.")
    if not (weightings.objective > 0).all():
        raise InputError(f"{source} has a snapshot whose objective weighting is 0. Remove it.")
    return np.repeat(np.arange(len(seconds)), seconds // step), step


def _first_time(net: Any, snapshot_of_period: Ints, step: int) -> int | None:
    """Return the first snapshot's time in seconds from 1970.

    Return None unless the snapshots are times, each starting where the one before it ends.
    """
    seconds = _snapshot_times(net)
    if seconds is None:
        return None
    _, first_periods = np.unique(snapshot_of_period, return_index=True)
    is_unbroken = np.array_equal(seconds - seconds[0], step * first_periods)
    return int(seconds[0]) if is_unbroken else None


def _contradicting_clock(net: Any, notes: list[str]) -> tuple[int, int] | None:
    """Return `Snapshots.clock`, and if there is one, add a note."""
    seconds = _snapshot_times(net)
    if seconds is None or (net.snapshot_weightings[["objective", "stores"]] != 1).any(axis=None):
        return None
    steps = np.unique(np.diff(seconds))
    if len(steps) != 1 or steps[0] == 3600 or steps[0] <= 0:
        return None
    notes.append(
        f"The snapshots are {steps[0] / 60:g} minutes apart, but have PyPSA's default weighting of "
        "an hour. Each counts as an hour, unless a file with dates is given: then their times hold."
    )
    return int(seconds[0]), int(steps[0])


def _snapshot_times(net: Any) -> Ints | None:
    """Return the snapshots in seconds from 1970, or None if they are not times."""
    times = net.snapshots.get_level_values(-1)
    if times.dtype.kind != "M":
        return None
    return np.asarray(times.tz_localize(None).to_numpy().astype("M8[s]").astype(np.int64))
