"""Build problems from a grid, its loads and supply, and the options that modify them.

`sweep place` reads the loads and the supply from files, and a study draws them at random. Both then
call `build_stack`, so an option of `Specification` has the same effect in both.

The result is a `Stack`: many problems of one size in shared arrays. Its shapes use B trials (a
study's repetitions), S scenarios per trial, n buses and T periods. "The price" is the uniform
price, which all generation shares unless a generator has a specific cost. A case is the content of
a grid file.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from sweep.model.case import Case
from sweep.model.feeder import FIXED, Feeder
from sweep.model.fleet import Fleet
from sweep.model.profiles import Profiles
from sweep.model.stack import Lines, Stack
from sweep.model.storage import Storage
from sweep.support.arrays import Floats

#: An unlimited export is capped at this multiple of the peak load plus the local generation.
AMPLE_EXPORT = 1000


@dataclass(frozen=True)
class Specification:
    """The options that modify a problem after its data have been read or drawn.

    None means that an option is not given.
    """

    #: The factor on the demand. It does not apply to shunts and fixed injections.
    demand_scale: float | None = None
    #: The limit in MW of the lines that have none.
    default_limit: float | None = None
    #: The factor on the limits of all AC lines, including `default_limit`.
    limit_scale: float | None = None
    #: The MW that the reference bus may send back, at the price. It may be infinite.
    export: float | None = None
    #: The price per MWh at which demand may go unserved.
    lost_load: float | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Specification":
        """Return the specification made of those `options` that are named like its fields."""
        return cls(**{field.name: options.get(field.name) for field in fields(cls)})


class Conditions(NamedTuple):
    """The loads and the supply as they were read or drawn, before a specification applies."""

    #: (B, S, n, T) MW, without shunts.
    demand: Floats
    #: The length of a period, and the series of the generators in `Case.measured`.
    profiles: Profiles
    #: (n,) MW of shunts and fixed injections, which are added to the demand.
    shunt: Floats | None = None
    #: (B, S, T): the uniform price. Without one, the generators' specific costs apply.
    price: Floats | None = None
    #: (B, 1, n, 1): what generation at each bus costs on top of `price`.
    surcharge: Floats | None = None
    #: The MW that each bus can generate at `price`, in any shape that broadcasts to that of
    #: `demand`. Without it, the case's generators give the capacity.
    capacity: Floats | None = None
    #: Whether `capacity` is a margin above each bus's final demand. `capacity` must then have the
    #: shape of `demand`, and is overwritten, which spares a copy in the fastest trials.
    capacity_is_margin: bool = False
    #: All generators, if they were drawn. They replace those of the case.
    fleet: Fleet | None = None
    #: Storage that was drawn, in addition to that of the case.
    storage: tuple[Storage, ...] = ()


class _Supply(NamedTuple):
    #: (B, S, n, T): each bus's minimum and maximum generation in MW. `low` may be None for zeros.
    low: Floats | None
    high: Floats
    #: None if all generation has the uniform price.
    fleet: Fleet | None


def build_stack(
    specification: Specification, case: Case | None, lines: Lines, conditions: Conditions
) -> Stack:
    """Return the problems with these lines and conditions, modified as `specification` asks.

    `case` is the content of the grid's file, or None for a drawn grid. The numbers are checked
    only when `Stack.problems` turns a trial into `Problem` objects.
    """
    demand = _scaled(conditions.demand, specification.demand_scale)
    feeder = lines.feeder
    if conditions.shunt is not None:
        demand = demand + conditions.shunt[:, None]
        if feeder:
            feeder = _with_fixed_load(feeder, conditions.shunt)

    limit = lines.limit
    if specification.default_limit is not None:
        limit = np.where(np.isinf(limit), specification.default_limit, limit)
    limit = _scaled(limit, specification.limit_scale)

    supply = _build_supply(case, conditions, demand, specification.export)
    if (series := conditions.profiles.storage) is not None:
        series = np.broadcast_to(series, (*demand.shape[:2], *series.shape[-2:]))
    return Stack(
        grid=lines.grid,
        ends=lines.ends,
        n_lines=lines.n_lines,
        limit=limit,
        admittance=lines.admittance,
        price=np.zeros(demand[:, :, 0].shape) if conditions.price is None else conditions.price,
        demand=demand,
        max_generation=supply.high,
        min_generation=supply.low,
        hours=conditions.profiles.hours,
        fleet=supply.fleet,
        feeder=feeder,
        lost_load=specification.lost_load,
        storage=(*(case.storage if case else ()), *conditions.storage),
        storage_series=series,
    )


def _scaled(values: Floats, factor: float | None) -> Floats:
    """Return `values` times `factor`. Infinite values stay infinite, even if the factor is 0."""
    if factor is None:
        return values
    return np.multiply(values, factor, out=np.array(values), where=np.isfinite(values))


def _with_fixed_load(feeder: Feeder, shunt: Floats) -> Feeder:
    """Record in the feeder which MW of each bus's demand do not follow the load shape."""
    buses = feeder.buses.copy()
    buses[:, FIXED] = shunt
    return replace(feeder, buses=buses)


def _build_supply(
    case: Case | None, conditions: Conditions, demand: Floats, export: float | None
) -> _Supply:
    """Return the generation limits and costs. `demand` is final: scaled, and with shunts."""
    n_buses, periods = demand.shape[-2:]
    if conditions.fleet:
        high = conditions.fleet.totals(n_buses)[1]
        return _Supply(None, np.broadcast_to(high, demand.shape), conditions.fleet)

    specific = _fleet_with_specific_costs(case, conditions, periods)
    if conditions.price is None:
        assert specific is not None
        return _supply_of(specific, demand.shape)

    low, high = _limits_at_price(case, conditions, demand)
    if export:
        low = _with_export(low, export, case, demand, specific)
    high = np.broadcast_to(high, demand.shape)
    if specific is None and conditions.surcharge is None:
        return _Supply(None if low is None else np.broadcast_to(low, demand.shape), high, None)

    # Costs differ after all, so each bus's generation at the price becomes one generator.
    cost = conditions.price[:, :, None]
    if conditions.surcharge is not None:
        cost = cost + conditions.surcharge
    fleet = Fleet.at_cost(np.arange(n_buses), 0.0 if low is None else low, high, cost)
    return _supply_of(fleet + specific if specific else fleet, demand.shape)


def _supply_of(fleet: Fleet, shape: tuple[int, ...]) -> _Supply:
    low, high = fleet.totals(n_buses=shape[-2])
    return _Supply(np.broadcast_to(low, shape), np.broadcast_to(high, shape), fleet)


def _fleet_with_specific_costs(
    case: Case | None, conditions: Conditions, periods: int
) -> Fleet | None:
    """Return the case's generators whose costs the uniform price does not replace, if any."""
    if case is None:
        return None
    steady = case.generators + case.added if conditions.price is None else case.added
    if not (steady or case.measured):
        return None
    fleet = Fleet.of(steady, case.grid.position, periods)
    if not case.measured:
        return fleet
    profiles = conditions.profiles
    series = {"high": profiles.availability, "low": profiles.minimum, "linear": profiles.cost}
    changes: dict[str, Any] = {name: rows for name, rows in series.items() if rows is not None}
    return fleet + replace(Fleet.of(case.measured, case.grid.position, periods), **changes)


def _limits_at_price(
    case: Case | None, conditions: Conditions, demand: Floats
) -> tuple[Floats | None, Floats]:
    """Return each bus's minimum (None for zeros) and maximum generation at the uniform price."""
    capacity = conditions.capacity
    if capacity is None:
        assert case is not None
        n_buses, periods = demand.shape[-2:]
        return Fleet.of(case.generators, case.grid.position, periods).totals(n_buses)
    if conditions.capacity_is_margin:
        capacity += demand
        np.maximum(capacity, 0.0, out=capacity)
    return None, capacity


def _with_export(
    low: Floats | None, export: float, case: Case | None, demand: Floats, local: Fleet | None
) -> Floats:
    """Return the minimum generation, lowered to −`export` at the reference bus."""
    most_export: float | Floats = export
    if export == np.inf:
        peak_load = np.abs(demand).sum(axis=-2).max(axis=-1, keepdims=True)
        # A bound on local generation: as if every generator were as large as the largest.
        generation = local.high[local.high < np.inf].max(initial=0) * len(local.bus) if local else 0
        most_export = AMPLE_EXPORT * (peak_load + generation)
    reference = case.grid.position[case.reference] if case and case.reference is not None else 0
    low = np.array(np.broadcast_to(0.0 if low is None else low, demand.shape))
    low[..., reference, :] = np.minimum(low[..., reference, :], -most_export)
    return low
