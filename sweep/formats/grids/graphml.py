"""GraphML: edges are lines, with the line table's columns as attributes. Nodes may have loads."""

import contextlib
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from sweep.formats.grids.lines import role
from sweep.formats.tables.header import plain
from sweep.formats.tables.labels import as_labels
from sweep.formats.tables.units import Unit, parse_unit
from sweep.formats.text import decode, read_bytes
from sweep.model.case import Case
from sweep.model.generator import Generator
from sweep.model.grid import Grid
from sweep.support.errors import InputError, listing

_NODE_ROLES = {"demand": "demand", "load": "demand", "max generation": "max_generation"}
_PLACES = (("x", "y"), ("lon", "lat"), ("lng", "lat"), ("longitude", "latitude"))


def read_graphml(path: Path) -> Case:
    import networkx as nx

    content, notes = read_bytes(path), list[str]()
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']((?!utf)[\w-]+)""", content, re.IGNORECASE)
    try:
        text = content.decode(declared[1].decode()) if declared else decode(content, path, notes)
        if "<!ENTITY" in text:
            raise ValueError("it defines XML entities")
        with warnings.catch_warnings(action="ignore"):
            graph = nx.parse_graphml(re.sub(r"^\s*<\?xml[^>]*>", "", text), force_multigraph=True)
    except Exception as error:  # NetworkX passes on whatever its parsing raises
        raise InputError(f"{path} is not readable GraphML ({error}). Export it again.") from None
    ignored: set[str] = set()

    def numbers(data: dict[str, Any], kind: str, where: str) -> dict[str, float]:
        found = {}
        for key, value in (graph.graph.get(f"{kind}_default", {}) | data).items():
            name = (
                _NODE_ROLES.get(plain(key))
                if kind == "node"
                else "shift"
                if key == "shift"
                else role(key)
            )
            if name in (None, "from", "to"):
                ignored.add(key)
            elif str(value).strip():
                unit = parse_unit(key) or Unit()
                if unit.kind != "power" and name in ("limit", "demand", "max_generation"):
                    raise InputError(f"{path}: {key} is not a power. Convert it to MW.")
                try:
                    found[str(name)] = float(value) * unit.factor
                except ValueError:
                    raise InputError(
                        f"{path}, {where}: {key} is '{value}'. Give a number."
                    ) from None
        return found

    label = as_labels(graph.nodes)
    lines: nx.MultiGraph[Any] = nx.MultiGraph()
    lines.add_nodes_from(label[node] for node in graph.nodes)
    for start, end, data in graph.edges(data=True):
        own = numbers(data, "edge", f"edge {start} to {end}")
        if own.pop("status", 1):
            lines.add_edge(
                label[start], label[end], start=label.get(data.get("start"), label[start]), **own
            )
    try:
        grid = Grid.from_networkx(lines)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    nodes = [numbers(data, "node", f"node {node}") for node, data in graph.nodes(data=True)]
    demand = (
        np.array([own.get("demand", 0.0) for own in nodes])
        if any("demand" in own for own in nodes)
        else None
    )
    generators = [
        Generator(bus, own["max_generation"], name=f"gen {bus}")
        for bus, own in zip(grid.buses, nodes, strict=True)
        if "max_generation" in own
    ]
    if graph.is_directed() and any(graph.has_edge(end, start) for start, end in graph.edges()):
        notes.append(f"{path.name}: edges that run both ways count as two parallel lines.")
    places = {label[node]: xy for node, data in graph.nodes(data=True) if (xy := _place(data))}
    drawn = {key for key in ignored if places and any(plain(key) in pair for pair in _PLACES)}
    if ignored := ignored - drawn - {"id", "start"}:
        notes.append(f"{path.name}: ignored the attributes {listing(sorted(ignored))}.")
    stated = any("admittance" in data or "reactance" in data for *_, data in lines.edges(data=True))
    return Case(
        grid, demand, None, tuple(generators), stated, notes=tuple(notes), coordinates=places
    )


def _place(data: dict[str, Any]) -> tuple[float, float] | None:
    named = {plain(key): value for key, value in data.items()}
    for x, y in _PLACES:
        with contextlib.suppress(KeyError, ValueError):
            return float(named[x]), float(named[y])
    return None
