"""The grid: its buses, and the AC and DC lines between them."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sweep.support.arrays import (
    LARGEST,
    Bools,
    Floats,
    Ints,
    frozen,
    require,
    require_finite,
    shaped,
)
from sweep.support.errors import InputError, listing, unknown

if TYPE_CHECKING:
    import networkx as nx


class DCLine(NamedTuple):
    """A lossless link whose flow, in MW from `start` to `end`, is chosen freely within bounds."""

    start: Hashable
    end: Hashable
    min_flow: float
    max_flow: float


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Grid:
    """A power grid. The flow on line (i, j) is admittance × (θ_i − θ_j − phase shift).

    Args:
        lines: pairs of bus labels, which are any hashable values. Lines may be parallel.
        limit: MW, one number or one per line. None or infinity means no limit.
        admittance: one number or one per line. Infinity means zero reactance.
        buses: the order of the buses. By default, that of their first mention in `lines`.
        shift: phase shifts in radians. With shifts, admittances are in MW per radian.
        dc_lines: controllable links, whose flow does not follow from the angles.
        excluded: the buses that get no battery unless they are named as candidates, such as a
            heat network's buses or a transformer's star point.
    """

    buses: tuple[Hashable, ...]
    #: (lines + DC lines, 2): the bus indices of both ends of every line, then of every DC line.
    ends: Ints
    limit: Floats
    admittance: Floats
    shift: Floats
    dc_lines: tuple[DCLine, ...]
    excluded: tuple[Hashable, ...]

    def __init__(
        self,
        lines: Iterable[Sequence[Hashable]],
        limit: Any = None,
        admittance: Any = 1.0,
        buses: Iterable[Hashable] | None = None,
        *,
        shift: Any = 0.0,
        dc_lines: Iterable[DCLine] = (),
        excluded: Iterable[Hashable] = (),
    ) -> None:
        links = tuple(DCLine(*link) for link in dc_lines)
        labels, ends = _number_buses(lines, links, buses)
        self.__dict__.update(buses=labels, ends=frozen(ends), dc_lines=links)
        self.__dict__.update(excluded=tuple(excluded))
        for bus in self.excluded:
            if bus not in self.position:
                raise unknown("excluded bus", bus, labels)
        if len(set(self.excluded)) == len(labels):
            raise InputError("All buses are excluded. Leave at least one for the battery.")
        self._set_lines(limit, admittance, shift)

    def _set_lines(self, limit: Any, admittance: Any, shift: Any) -> None:
        def where(line: int) -> str:
            start, end = self.ends[line]
            return f"on the line from {self.buses[start]!r} to {self.buses[end]!r}"

        if isinstance(limit, list | tuple):
            limit = [np.inf if value is None else value for value in limit]
        shape, meaning = (self.n_lines,), "one value per line"
        limit = shaped("limit", np.inf if limit is None else limit, shape, meaning)
        admittance = shaped("admittance", admittance, shape, meaning)
        shift = shaped("shift", shift, shape, meaning)
        require("limit", limit, limit >= 0, "0 or more, or None for no limit", where)
        usable = np.abs(admittance) >= 1 / LARGEST
        require("admittance", admittance, usable, "a number other than 0", where)
        require_finite("shift", shift, where)
        self.__dict__.update(limit=limit, admittance=admittance, shift=shift)

    def replace(self, *, limit: Any = ..., admittance: Any = ..., shift: Any = ...) -> "Grid":
        """Return the same buses and lines with other limits, admittances or shifts."""
        grid = object.__new__(Grid)
        grid.__dict__.update(buses=self.buses, ends=self.ends, dc_lines=self.dc_lines)
        grid.__dict__.update(excluded=self.excluded)
        grid._set_lines(
            self.limit if limit is ... else limit,
            self.admittance if admittance is ... else admittance,
            self.shift if shift is ... else shift,
        )
        return grid

    @property
    def n_buses(self) -> int:
        """The number of buses."""
        return len(self.buses)

    @property
    def n_lines(self) -> int:
        """The number of lines, without the DC lines."""
        return len(self.ends) - len(self.dc_lines)

    @cached_property
    def lines(self) -> tuple[tuple[Hashable, Hashable], ...]:
        """The labels of each line's two buses."""
        return tuple((self.buses[i], self.buses[j]) for i, j in self.ends[: self.n_lines].tolist())

    @cached_property
    def position(self) -> dict[Hashable, int]:
        """Each bus's index by its label, which is its row in a problem's arrays."""
        return {bus: row for row, bus in enumerate(self.buses)}

    @cached_property
    def flow_bounds(self) -> Floats:
        """The minimum and the maximum flow in MW, for each row of `ends`."""
        links = np.array([(link.min_flow, link.max_flow) for link in self.dc_lines], float)
        return frozen(
            np.concatenate([np.column_stack([-self.limit, self.limit]), links.reshape(-1, 2)])
        )

    @cached_property
    def capacity(self) -> Floats:
        """The most that each row of `ends` carries in either direction."""
        return frozen(np.abs(self.flow_bounds).max(axis=1))

    @cached_property
    def weighted_degree(self) -> Floats:
        """The sum of the limits of the lines at each bus, which the paper calls Σf."""
        return frozen(np.bincount(self.ends.ravel(), np.repeat(self.capacity, 2), self.n_buses))

    @cached_property
    def island(self) -> Ints:
        """The number of each bus's island, which is its connected component by AC and DC lines.

        Islands are numbered from 0, in the order of their first buses.
        """
        return islands(self.n_buses, self.ends)

    @classmethod
    def from_networkx(cls, graph: "nx.Graph[Any]") -> "Grid":
        """Convert a graph. Edges may have `limit`, `admittance` or `reactance`, and `shift`."""
        edges = list(graph.edges(data=True))
        stated = [data for *_, data in edges if "admittance" in data or "reactance" in data]
        if 0 < len(stated) < len(edges):
            raise InputError("Only some edges have an admittance or reactance. Give all or none.")
        with np.errstate(divide="ignore"):
            admittance = [
                data["admittance"]
                if "admittance" in data
                else 1 / shaped("reactance", data.get("reactance", 1), (1,), "a number")[0]
                for *_, data in edges
            ]
        return cls(
            [edge[:2] for edge in edges],
            [data.get("limit") for *_, data in edges],
            admittance,
            graph.nodes,
            shift=[
                data.get("shift", 0) * (-1 if data.get("start", start) != start else 1)
                for start, _, data in edges
            ],
            dc_lines=graph.graph.get("dc_lines", ()),
            excluded=graph.graph.get("excluded", ()),
        )

    def to_networkx(self) -> "nx.MultiGraph[Any]":
        """Return a multigraph that `from_networkx` turns back into this grid, lines reordered."""
        import networkx as nx

        graph: nx.MultiGraph[Any] = nx.MultiGraph()
        graph.add_nodes_from(self.buses)
        columns = (self.limit.tolist(), self.admittance.tolist(), self.shift.tolist())
        for (start, end), limit, admittance, shift in zip(self.lines, *columns, strict=True):
            # An undirected edge forgets which way its shift points.
            extra = {"shift": shift, "start": start} if shift else {}
            graph.add_edge(start, end, limit=limit, admittance=admittance, **extra)
        if self.dc_lines:
            graph.graph["dc_lines"] = self.dc_lines
        if self.excluded:
            graph.graph["excluded"] = self.excluded
        return graph

    def describe_entry(self, bus_index: int, period: int) -> str:
        """Return the words that locate an entry of an (n, T) array in a message."""
        return f"at bus {self.buses[bus_index]!r} in period {period}"

    def __repr__(self) -> str:
        return f"Grid({self.n_buses} buses, {self.n_lines} lines)"


def line_name(grid: Grid, line: int) -> str:
    """Return the name of a row of `grid.ends`, such as 4–9."""
    return "–".join(str(grid.buses[end]) for end in grid.ends[line])


def candidate_mask(
    buses: Sequence[Hashable],
    candidates: Iterable[Hashable] | None,
    excluded: Iterable[Hashable] = (),
) -> Bools:
    """Return whether each bus is a candidate, that is, a bus at which a battery may be placed.

    A label in `candidates` may be given as text. None allows all buses but the `excluded` ones.
    """
    if candidates is None:
        excluded = set(excluded)
        return (
            np.array([bus not in excluded for bus in buses])
            if excluded
            else np.ones(len(buses), bool)
        )
    if isinstance(candidates, str) or not isinstance(candidates, Iterable):
        raise InputError(f"candidates is {candidates!r}. Give a list of buses, such as [4, 9].")
    position: dict[Hashable, int] = {str(bus): k for k, bus in enumerate(buses)}
    position |= {bus: k for k, bus in enumerate(buses)}
    allowed = np.zeros(len(buses), bool)
    for bus in candidates:
        index = position.get(bus, position.get(str(bus))) if isinstance(bus, Hashable) else None
        if index is None:
            raise unknown("candidate bus", bus, buses)
        allowed[index] = True
    if not allowed.any():
        raise InputError("The list of candidates is empty. Name some buses, or leave it out.")
    return allowed


def islands(n: int, ends: Ints) -> Ints:
    """Return the connected component of each of n buses, given the two ends of every line."""
    from scipy import sparse

    joined = sparse.coo_array((np.ones(len(ends), bool), tuple(ends.T)), (n, n))
    return frozen(sparse.csgraph.connected_components(joined, directed=False)[1].astype(np.int64))


def _number_buses(
    lines: Iterable[Sequence[Hashable]], links: tuple[DCLine, ...], buses: Iterable[Hashable] | None
) -> tuple[tuple[Hashable, ...], Ints]:
    """Return the bus labels in order, and the bus indices of all line ends. Check both."""
    try:
        rows = lines.tolist() if isinstance(lines, np.ndarray) else lines
        pairs = [(start, end) for start, end in rows] + [(link.start, link.end) for link in links]
        mentioned = dict.fromkeys(bus for pair in pairs for bus in pair)
        given = buses.tolist() if isinstance(buses, np.ndarray) else buses
        labels = tuple(mentioned if given is None else given)
        position = {bus: row for row, bus in enumerate(labels)}
    except (TypeError, ValueError) as error:
        raise InputError(f"Each line must be a pair of hashable bus labels: {error}.") from None
    if not pairs:
        raise InputError("The grid has no lines. Give at least one pair of buses.")
    if any(bus != bus for bus in mentioned):
        raise InputError("A bus is labelled NaN. Fill in the missing end of its line.")
    if len(position) < len(labels):
        twice = [bus for bus, count in Counter(labels).items() if count > 1]
        raise InputError(f"Bus {listing(twice)} is listed twice. List each bus once.")
    if missing := [bus for bus in mentioned if bus not in position]:
        raise InputError(f"A line ends at bus {listing(missing)}, which is not a bus. Add it.")
    if alone := [bus for bus in labels if bus not in mentioned]:
        raise InputError(f"Bus {listing(alone)} has no line. Connect it or leave it out.")
    if loops := [start for start, end in pairs if start == end]:
        raise InputError(f"A line joins bus {listing(loops)} to itself. Remove that line.")
    for link in links:
        if not link.min_flow <= link.max_flow:
            raise InputError(f"{link} needs min_flow ≤ max_flow.")
    return labels, np.array([(position[i], position[j]) for i, j in pairs], dtype=np.int64)
