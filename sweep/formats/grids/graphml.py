"""Read a grid from a GraphML file, through NetworkX.

Edges are lines. Their attributes are named like the columns of a table of lines (`limit`,
`admittance` or `reactance`, and `status`), and `shift` is a phase shift in radians. An optional
attribute `start` names the from-bus. Nodes are buses, and may have
a demand, a maximum generation and coordinates.

An attribute's role is the quantity that it gives, however it is spelt: 'load' has the role
"demand".
"""

import contextlib
import re
import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np

from sweep.formats.grids.lines import SCHEMA
from sweep.formats.tables.header import plain_name
from sweep.formats.tables.labels import as_labels
from sweep.formats.tables.units import IMPEDANCE, POWER, Kind, parse_unit
from sweep.formats.text import decode, read_bytes
from sweep.model.case import Case
from sweep.model.generator import Generator
from sweep.model.grid import Grid
from sweep.support.errors import InputError, listing

_NODE_ROLES = {"demand": "demand", "load": "demand", "max generation": "max_generation"}
_COORDINATE_NAMES = (("x", "y"), ("lon", "lat"), ("lng", "lat"), ("longitude", "latitude"))
#: An XML declaration that names an encoding other than UTF. The group is its name.
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']((?!utf)[\w-]+)""", re.IGNORECASE)


def read_graphml(path: Path) -> Case:
    """Return the grid in a GraphML file, with any demand and generators that its nodes have."""
    notes: list[str] = []
    graph = _parse(path, notes)
    attributes = _AttributeReader(graph, path)
    label_of = as_labels(graph.nodes)
    lines = _lines_in_service(graph, label_of, attributes)
    try:
        grid = Grid.from_networkx(lines)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    nodes = [attributes.read(data, "node", f"node {node}") for node, data in graph.nodes(data=True)]
    demand = None
    if any("demand" in node for node in nodes):
        demand = np.array([node.get("demand", 0.0) for node in nodes])
    generators = tuple(
        Generator(bus, node["max_generation"], name=f"gen {bus}")
        for bus, node in zip(grid.buses, nodes, strict=True)
        if "max_generation" in node
    )
    coordinates = {
        label_of[node]: point
        for node, data in graph.nodes(data=True)
        if (point := _read_coordinates(data))
    }

    if graph.is_directed() and any(graph.has_edge(end, start) for start, end in graph.edges()):
        notes.append(f"{path.name}: edges that run both ways count as two parallel lines.")
    ignored = attributes.without_role - {"id", "start"}
    if coordinates:
        used_names = {name for pair in _COORDINATE_NAMES for name in pair}
        ignored = {key for key in ignored if plain_name(key) not in used_names}
    edges = [data for _, _, data in lines.edges(data=True)]
    if not any("limit" in data for data in edges):
        words = SCHEMA.roles["limit"].suggestive_words
        likely = {key for key in ignored if re.search(words, plain_name(key))}
        if likely:
            ignored -= likely
            notes.append(
                f"{path.name} has no attribute 'limit', so no line has a limit. If it is among "
                f"{listing(sorted(likely))}, rename that."
            )
    if ignored:
        notes.append(f"{path.name}: ignored the attributes {listing(sorted(ignored))}.")
    return Case(
        grid,
        demand=demand,
        generators=generators,
        has_admittance=any("admittance" in data or "reactance" in data for data in edges),
        notes=tuple(notes),
        coordinates=coordinates,
    )


def _parse(path: Path, notes: list[str]) -> Any:
    """Return the file as a NetworkX multigraph."""
    import networkx as nx

    content = read_bytes(path)
    declared = _DECLARED_ENCODING.match(content)
    try:
        text = content.decode(declared[1].decode()) if declared else decode(content, path, notes)
        if "<!ENTITY" in text:  # entities can expand without bound
            raise ValueError("it defines XML entities")
        with warnings.catch_warnings(action="ignore"):
            return nx.parse_graphml(re.sub(r"^\s*<\?xml[^>]*>", "", text), force_multigraph=True)
    except Exception as error:  # NetworkX passes on whatever its parsing raises
        raise InputError(f"{path} is not readable GraphML ({error}). Export it again.") from None


class _AttributeReader:
    """A reader of the attributes of nodes and edges, which remembers those that it passes over."""

    def __init__(self, graph: Any, path: Path) -> None:
        self._graph, self._path = graph, path
        self.without_role: set[str] = set()

    def read(self, data: dict[str, Any], kind: str, where: str) -> dict[str, float]:
        """Return the numbers of a "node" or an "edge" by their role, with powers in MW."""
        defaults = self._graph.graph.get(f"{kind}_default", {})
        numbers = {}
        for key, value in (defaults | data).items():
            role = _attribute_role(key, kind)
            if role is None:
                self.without_role.add(key)
                continue
            if not str(value).strip():
                continue
            factor = self._factor(key, role)
            try:
                numbers[role] = float(value) * factor
            except ValueError:
                raise InputError(
                    f"{self._path}, {where}: {key} is '{value}'. Give a number."
                ) from None
        return numbers

    def _factor(self, key: str, role: str) -> float:
        """Return what converts a power to MW. Of the other roles, only ratios or signs matter."""
        if role not in ("limit", "demand", "max_generation"):
            unit = parse_unit(key, IMPEDANCE)
            if unit and unit.kind is Kind.IMPEDANCE_PER_LENGTH:
                raise InputError(f"{self._path}: {key} is per length. Multiply it by the lengths.")
            return 1.0
        unit = parse_unit(key, POWER)
        if unit and unit.kind is not Kind.POWER:
            raise InputError(f"{self._path}: {key} is not a power. Convert it to MW.")
        return unit.factor if unit else 1.0


def _attribute_role(key: str, kind: str) -> str | None:
    if kind == "node":
        return _NODE_ROLES.get(plain_name(key))
    role = "shift" if key == "shift" else SCHEMA.role_of(key)
    return role if role in ("shift", "limit", "admittance", "reactance", "status") else None


def _lines_in_service(
    graph: Any, label_of: dict[str, Hashable], attributes: _AttributeReader
) -> Any:
    """Return the graph as `Grid.from_networkx` takes it, without the edges whose status is 0."""
    import networkx as nx

    lines: nx.MultiGraph[Any] = nx.MultiGraph()
    lines.add_nodes_from(label_of[node] for node in graph.nodes)
    for source, target, data in graph.edges(data=True):
        numbers = attributes.read(data, "edge", f"edge {source} to {target}")
        if numbers.pop("status", 1):
            # An undirected graph forgets a line's direction, so the attribute `start` keeps it.
            start = label_of.get(data.get("start"), label_of[source])
            lines.add_edge(label_of[source], label_of[target], start=start, **numbers)
    return lines


def _read_coordinates(data: dict[str, Any]) -> tuple[float, float] | None:
    values = {plain_name(key): value for key, value in data.items()}
    for x, y in _COORDINATE_NAMES:
        with contextlib.suppress(KeyError, ValueError):
            return float(values[x]), float(values[y])
    return None
