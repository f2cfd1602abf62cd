"""`scheme=market`: a day of loads, firm generators with costs, solar, and congested lines.

A scheme is a rule for drawing a trial's loads, supply and line limits. Firm generators are the
dispatchable ones, as opposed to solar.

The lines are rated from a reference dispatch without solar, in which the firm generators share the
load in proportion to their capacities. A line's limit is the setting `headroom` times its peak flow
in that dispatch, or times the median of all lines' peak flows if that is larger. With a `headroom`
of 1 or more the reference dispatch is feasible, while the cheapest dispatch may be congested.

Under the AC power flow the firm generators stand upstream of the substation, and their merit order
sets the price at the substation.

Shapes use S scenarios, n buses and T = 24 periods.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sweep.model.case import DAILY_LOAD
from sweep.model.feeder import LOAD, REACTANCE, REACTIVE, RESISTANCE, V_MIN, V_SETPOINT, Feeder
from sweep.model.fleet import Fleet
from sweep.model.grid import Grid, islands
from sweep.model.profiles import Profiles
from sweep.model.specification import Conditions
from sweep.model.stack import Lines
from sweep.model.storage import Storage
from sweep.sampling.schemes import MOST_NOISE, NOISE, Quantity
from sweep.sampling.streams import Streams
from sweep.support.arrays import Floats, Ints
from sweep.support.schema import build, within

#: The shape of solar output by hour: half a sine wave from 06:00 to 18:00.
_SUN = np.maximum(np.sin((np.arange(24) + 0.5 - 6) * np.pi / 12), 0)
#: The MVAr per MW of a load, at a power factor of 0.95.
_MVAR_PER_MW = 0.3287
#: The MVA at which a feeder's line is rated per MW, to allow for reactive power and losses.
_MVA_PER_MW = 1.2
#: Existing storage stands at this share of the buses, with this duration and round-trip efficiency.
_STORAGE_BUSES, _STORAGE_HOURS, _STORAGE_EFFICIENCY = 0.05, 4.0, 0.85
_ALLOWED_RANGES = {
    "load_share": (0, 1),
    "firm_share": (0, 1),
    "solar_share": (0, 1),
    "load": (1e-9, 1e9),
    "noise": (0, MOST_NOISE),
    "reserve": (1, 1e6),
    "solar_energy": (0, 1e6),
    "storage_share": (0, 1e6),
    "headroom": (0, 1e9),
    "drop": (1e-6, 0.08),
}


@dataclass(frozen=True)
class _MarketSettings:
    """The keys of the scheme. Their defaults are in conf/scheme/market.yaml."""

    #: The presence of this key selects this scheme. Its value is not used.
    market: bool
    #: The share of the buses that have a load.
    load_share: float
    #: The mean peak load of such a bus, in MW.
    load: float
    #: The standard deviation of each hourly load, as a share of that load.
    noise: float
    #: The share of the buses that have a firm generator.
    firm_share: float
    #: An island's firm capacity, as a multiple of its peak demand.
    reserve: float
    #: The distribution of a firm generator's cost per MWh.
    cost: Any
    #: The share of the buses that have a solar plant.
    solar_share: float
    #: The solar energy available in a day, as a share of the day's demand.
    solar_energy: float
    #: A line's limit, as a multiple of its peak flow in the reference dispatch (see above).
    headroom: float
    #: Under the AC power flow, loads are scaled to make the largest voltage drop about this, in per
    #: unit.
    drop: float
    #: The power of the existing storage, as a share of the peak demand.
    storage_share: float | None = None


class _FirmGenerators(NamedTuple):
    """The dispatchable generators, with one entry each."""

    bus: Ints
    #: The generator's share of the firm capacity in its island.
    share: Floats
    #: The capacity is in MW, and the cost is per MWh.
    capacity: Floats
    cost: Floats


class MarketScheme:
    """The market scheme, with the same interface as `Scheme`. It draws one trial at a time."""

    hours = 1.0
    periods = len(DAILY_LOAD)
    uniform_price = False
    price_may_be_negative = True

    def __init__(self, settings: dict[str, Any]) -> None:
        self._settings = build(_MarketSettings, settings, "scheme")
        for name, (low, high) in _ALLOWED_RANGES.items():
            within(f"scheme.{name}", getattr(self._settings, name) or 0, low, high)
        self._cost = Quantity(self._settings.cost, "scheme.cost")

    def draw(self, streams: Streams, lines: Lines, scenarios: int) -> tuple[Lines, Conditions]:
        """Return the lines with drawn limits, and the loads and generators, for one trial."""
        grid, feeder = _first_grid(lines), lines.feeder
        demand = self._draw_demand(streams, scenarios, grid, feeder)
        island = islands(grid.n_buses, grid.ends[: grid.n_lines])
        island_demand = np.zeros((scenarios, island.max() + 1, self.periods))
        np.add.at(island_demand.swapaxes(0, 1), island, demand.swapaxes(0, 1))
        firm = self._draw_firm_generators(streams, island, island_demand.max(axis=(0, 2)))
        solar = self._draw_solar(streams, demand)

        # The net injections of the reference dispatch, from which the lines are rated.
        injection = -demand
        if feeder:
            # Only a substation has a voltage set point. It supplies its whole island.
            substations = np.flatnonzero(feeder.buses[:, V_SETPOINT])
            injection[:, substations] += island_demand[:, island[substations]]
            price = _merit_order_price(firm, island_demand.sum(axis=1) - solar.high.sum(axis=0))
            unlimited = np.full((len(substations), 1), np.inf)
            fleet = Fleet.at_cost(substations, 0.0, unlimited, price[:, None])
        else:
            injection[:, firm.bus] += firm.share[:, None] * island_demand[:, island[firm.bus]]
            no_minimum = np.zeros((1, self.periods))
            fleet = Fleet.at_cost(firm.bus, no_minimum, firm.capacity[:, None], firm.cost[:, None])
        peak_flow = _peak_flows(grid, island, injection)
        if feeder:
            peak_flow = peak_flow * _MVA_PER_MW
            feeder = _with_constant_power_factor(feeder)
        limit = self._settings.headroom * np.maximum(peak_flow, np.median(peak_flow))

        conditions = Conditions(
            demand[None],
            Profiles(self.hours),
            fleet=fleet + solar,
            storage=self._draw_storage(streams, grid, demand),
        )
        return Lines.of(grid, feeder)._replace(limit=limit[None]), conditions

    def _draw_demand(
        self, streams: Streams, scenarios: int, grid: Grid, feeder: Feeder | None
    ) -> Floats:
        """Return the (S, n, T) demand. On a feeder it is scaled to give the wanted voltage drop."""
        settings = self._settings
        buses, size = _choose_buses(streams, "loads", grid.n_buses, settings.load_share, at_least=1)
        noise = NOISE.quantile(streams.uniform("noise", scenarios, len(buses), self.periods)[0])
        demand = np.zeros((scenarios, grid.n_buses, self.periods))
        demand[:, buses] = (
            settings.load * np.outer(size[buses], DAILY_LOAD) * (1 + settings.noise * noise)
        )
        if feeder and (drop := _voltage_drop(grid, feeder, demand.max(axis=(0, 2)))):
            demand *= settings.drop / drop
        return demand

    def _draw_firm_generators(
        self, streams: Streams, island: Ints, peak_demand: Floats
    ) -> _FirmGenerators:
        """Draw generators whose capacity in each island is `reserve` times its `peak_demand`."""
        settings, n_buses = self._settings, len(island)
        buses, size = _choose_buses(streams, "generators", n_buses, settings.firm_share, at_least=2)
        # An island that got no generator gets one at its first bus.
        numbers, first_buses = np.unique(island, return_index=True)
        buses = np.union1d(buses, first_buses[~np.isin(numbers, island[buses])])
        share = size[buses] / np.bincount(island[buses], size[buses])[island[buses]]
        capacity = settings.reserve * share * peak_demand[island[buses]]
        return _FirmGenerators(buses, share, capacity, self._cost.draw(streams, n_buses)[0, buses])

    def _draw_solar(self, streams: Streams, demand: Floats) -> Fleet:
        """Draw free, curtailable solar plants that can supply `solar_energy` of a day's demand."""
        settings = self._settings
        scenarios, n_buses, _ = demand.shape
        at_least = 1 if settings.solar_share > 0 else 0
        buses, size = _choose_buses(streams, "solar", n_buses, settings.solar_share, at_least)
        energy = settings.solar_energy * demand.sum() / scenarios * size[buses] / size[buses].sum()
        available = np.outer(energy, _SUN / _SUN.sum())
        plants = Fleet.at_cost(buses, 0.0, available, 0.0)
        return replace(plants, curtailable=np.ones(len(buses), bool))

    def _draw_storage(self, streams: Streams, grid: Grid, demand: Floats) -> tuple[Storage, ...]:
        """Draw existing storage units, which have `storage_share` of the peak demand together."""
        power = (self._settings.storage_share or 0) * demand.sum(axis=1).max()
        if power == 0:
            return ()
        buses, size = _choose_buses(streams, "storage", grid.n_buses, _STORAGE_BUSES, at_least=1)
        powers = (power * size[buses] / size[buses].sum()).tolist()
        return tuple(
            Storage(grid.buses[bus], each, _STORAGE_HOURS * each, _STORAGE_EFFICIENCY)
            for bus, each in zip(buses, powers, strict=True)
        )


def _first_grid(lines: Lines) -> Grid:
    """Return the grid of the first trial, with its admittances."""
    n_lines = lines.n_lines[0]
    grid = lines.grid or Grid(lines.ends[0, :n_lines] + 1, buses=range(1, lines.n_buses + 1))
    return grid.replace(admittance=lines.admittance[0, :n_lines])


def _choose_buses(
    streams: Streams, stream_name: str, n_buses: int, share: float, at_least: int
) -> tuple[Ints, Floats]:
    """Return the indices of a random `share` of the buses, and a relative size for every bus.

    The sizes are exponentially distributed with mean 1, and include the buses not chosen.
    """
    rank, u = streams.uniform(stream_name, n_buses, 2)[0].T
    count = max(round(share * n_buses), at_least)
    return np.sort(np.argsort(rank)[:count]), -np.log(u)


def _peak_flows(grid: Grid, island: Ints, injection: Floats) -> Floats:
    """Return each line's largest absolute DC flow under these (S, n, T) injections."""
    from sweep.model.dc_flow import PowerFlow

    power_flow = PowerFlow(grid.ends[: grid.n_lines], grid.admittance, island)
    flows = power_flow.flows(np.hstack(list(injection)), grid.shift)
    return np.asarray(np.abs(flows).max(axis=1))


def _merit_order_price(firm: _FirmGenerators, load: Floats) -> Floats:
    """Return the cost of the marginal generator at each of these total loads."""
    order = np.argsort(firm.cost)
    marginal = np.searchsorted(np.cumsum(firm.capacity[order]), load)
    return np.asarray(firm.cost[order][np.minimum(marginal, len(order) - 1)])


def _voltage_drop(grid: Grid, feeder: Feeder, load: Floats) -> float:
    """Return the largest voltage drop in per unit under these (n,) loads, to first order."""
    flow_into, drop = load.copy(), np.zeros(len(load))
    drop_per_mw = np.abs(feeder.lines[:, RESISTANCE : REACTANCE + 1]) @ (1, _MVAR_PER_MW)
    # A tree lists its substation first, and each bus after its upstream bus. So flows add up in a
    # backward pass, and voltage drops in a forward pass.
    for buses, parent, line in feeder.trees(grid):
        for i in range(len(buses) - 1, 0, -1):
            flow_into[buses[parent[i]]] += flow_into[buses[i]]
        for i in range(1, len(buses)):
            drop[buses[i]] = drop[buses[parent[i]]] + drop_per_mw[line[i]] * flow_into[buses[i]]
    return float(drop.max())


def _with_constant_power_factor(feeder: Feeder) -> Feeder:
    """Replace a feeder's loads and shunts by loads of one power factor. Voltage limits stay."""
    buses = feeder.buses.copy()
    # The columns before V_MIN are all the powers: loads, fixed injections, shunts, no-load losses
    # and line charging. Clear them, and then give every bus a nominal load of 1 MW with its MVAr.
    buses[:, :V_MIN] = 0.0
    buses[:, [LOAD, REACTIVE]] = 1, _MVAR_PER_MW
    return replace(feeder, buses=buses)
