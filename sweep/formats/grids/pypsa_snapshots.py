"""A PyPSA network's own snapshots, weightings and time series."""

from dataclasses import replace
from typing import Any

import numpy as np

from sweep.model.case import Case, Snapshots
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InputError, listing

_VARYING = ("p_max_pu", "p_min_pu", "p_set", "marginal_cost")
#: Series that the model has no place for. They keep their value at the peak.
_STEADY = {
    "Generator": ("marginal_cost_quadratic",), "Line": ("s_max_pu",), "Transformer": ("s_max_pu",),
    "Link": ("p_max_pu", "p_min_pu", "p_set"), "Process": ("p_max_pu", "p_min_pu", "p_set"),
}  # fmt: skip
_MOST_REPEATS = 1_000_000


def with_snapshots(case: Case, net: Any, source: str) -> Case:
    """`case` is the network at its peak. Its generators that vary become `measured`."""
    if len(net.periods) > 1:
        raise InputError(
            f"{source} has the investment periods {listing(net.periods)}, and --snapshots takes "
            "one. Save that period alone."
        )
    notes, grid = list(case.notes), case.grid
    loads = net.loads[net.loads.active]
    by_load = net.get_switchable_as_dense("Load", "p_set")[loads.index] * -loads.sign
    demand = by_load.T.groupby(loads.bus).sum().reindex(list(grid.buses), fill_value=0.0).T
    names = [generator.name for generator in case.generators]
    table = net.generators.loc[names]
    most, least, fixed, cost = (
        net.get_switchable_as_dense("Generator", name)[names].to_numpy(float) for name in _VARYING
    )
    with np.errstate(invalid="ignore"):  # an infinite capacity times a share of 0
        high, low = (
            np.where(share, share * table.p_nom.to_numpy(), 0.0) for share in (most, least)
        )
    low = np.where(table.committable.to_numpy(), np.minimum(low, 0), low)
    high, low = (np.where(np.isnan(fixed), own, fixed) for own in (high, low))
    varies = np.any([(own != own[0]).any(axis=0) for own in (high, low, cost)], axis=0)
    if not (
        np.isfinite(low[:, varies]) & (low <= high)[:, varies] & np.isfinite(cost[:, varies])
    ).all():
        raise InputError(
            f"{source} has a generator whose series contradict each other. Check them."
        )
    for kind, attributes in _STEADY.items():
        for attribute in attributes:
            values = net.get_switchable_as_dense(kind, attribute)
            if len(varying := values.columns[values.nunique(dropna=False) > 1]):
                notes.append(
                    f"{attribute} of the {kind} {listing(varying, 4)} varies, and keeps its value "
                    "at the peak snapshot."
                )
    rows, step = _periods(net, source, notes)
    series: dict[str, Floats] = {"demand": demand.to_numpy(float)}
    if varies.any():
        series |= {
            "availability": high[:, varies],
            "minimum": low[:, varies],
            "cost": cost[:, varies],
        }
    first = _first_time(net, rows, step)
    start = (first or 0) + step * np.arange(len(rows))
    weather = (most != most[0]).any(axis=0)
    generators = [
        replace(g, curtailable=bool(w)) for g, w in zip(case.generators, weather, strict=True)
    ]
    return replace(
        case,
        generators=tuple(g for g, v in zip(generators, varies, strict=True) if not v),
        measured=tuple(g for g, v in zip(generators, varies, strict=True) if v),
        snapshots=Snapshots(
            start, step, first is not None, {k: v[rows] for k, v in series.items()}
        ),
        notes=tuple(notes),
    )


def _periods(net: Any, source: str, notes: list[str]) -> tuple[Ints, int]:
    """Each period's snapshot, and a period's seconds. A longer snapshot fills several periods."""
    weightings = net.snapshot_weightings
    seconds = np.round(weightings.objective.to_numpy(float) * 3600).astype(np.int64)
    step = int(np.gcd.reduce(seconds))
    if seconds.min() <= 0 or seconds.sum() // step > _MOST_REPEATS:
        raise InputError(
            f"{source}: the snapshots' weightings must be positive multiples of one period's "
            "length. Round them to hours or quarter hours."
        )
    if np.ptp(seconds):
        notes.append(f"Snapshots of unequal weight are cut into periods of {step / 3600:g} h.")
    if not np.allclose(weightings.stores, weightings.objective):
        notes.append(
            "The weightings for stores differ from those of the objective, which hold here."
        )
    return np.repeat(np.arange(len(seconds)), seconds // step), step


def _first_time(net: Any, rows: Ints, step: int) -> int | None:
    """In seconds from 1970, if the snapshots are times that follow each other without a gap."""
    times = net.snapshots.get_level_values(-1)
    if times.dtype.kind != "M":
        return None
    seconds = times.tz_localize(None).to_numpy().astype("M8[s]").astype(np.int64)
    unbroken = np.array_equal(seconds - seconds[0], step * np.searchsorted(rows, np.unique(rows)))
    return int(seconds[0]) if unbroken else None
