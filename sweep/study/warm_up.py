"""Compile and import before the clock starts, so that no row's time includes that."""

from collections.abc import Iterable
from functools import cache

from sweep.model.batch import Batch
from sweep.model.battery import Battery
from sweep.model.grid import Grid
from sweep.model.problem import Problem
from sweep.solvers import cactus
from sweep.solvers.methods import Method, exact
from sweep.solvers.task import Task
from sweep.study.cell import Cell
from sweep.study.tile import COMPILED


def is_compiled(cell: Cell) -> bool:
    """Whether kernels alone should give the exact answer of this cell's trials."""
    topology = cell.sampler.topology
    if topology.case:
        if not cactus.is_cactus(topology.case.grid):
            return False
    elif topology.meshed or topology.n_buses is None:
        return False
    return cell.sampler.scheme.one_price and cell.battery.count == 1


def warm_up(cell: Cell, methods: Iterable[Method]) -> None:
    _kernels(cell.battery.ideal)
    if not is_compiled(cell) or any(method not in COMPILED for method in methods):
        _meshes(cell.battery.ideal)


def _battery(ideal: bool) -> Battery:
    return Battery() if ideal else Battery(1, 1, 0.9)


@cache
def _kernels(ideal: bool) -> None:
    batch = Batch.of(Problem(Grid([(0, 1)], 1), [1, 2], 1, 2))
    cactus.exact(batch, _battery(ideal))
    cactus.algorithm1(batch)
    cactus.weighted_degrees(batch)


@cache
def _meshes(ideal: bool) -> None:
    lines = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (4, 5)]
    exact(Task([Problem(Grid(lines, 1), [1, 2], 1, 2)], _battery(ideal)))
