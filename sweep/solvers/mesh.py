"""Interval ends on a block without a closed form: a one-period LP over that block alone."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sweep.model.arrays import Floats, Ints
from sweep.solvers.linear import PRIMAL_SIMPLEX, Highs
from sweep.solvers.network import Network
from sweep.solvers.ring import GIVE, TAKE


class Mesh(NamedTuple):
    network: Network
    #: A typical power.
    unit: float


class Question(NamedTuple):
    """All that is asked about one period."""

    room: Floats  # (buses, 2): each bus's own, with all that hangs behind it
    ends: Ints  # (asked, 2): bus and side


def answer(mesh: Mesh, questions: Sequence[Question]) -> Iterator[Floats]:
    """For each question, the room at the ends asked for: NaN if the block is infeasible."""
    for question in questions:
        yield _by_highs(mesh, question)


def _by_highs(mesh: Mesh, question: Question) -> Floats:
    """Each bus has a battery, held at zero. Freeing one changes one cost and one bound."""
    n = mesh.network.n_buses
    outflow = np.column_stack([-question.room[:, TAKE], question.room[:, GIVE]])
    program = mesh.network.program(outflow, sparse.eye_array(n), np.zeros(n), np.zeros((n, 2)))
    lp = Highs(program, mesh.unit, **PRIMAL_SIMPLEX)
    # The idle state if that is feasible, else some dispatch. Every solve starts from it.
    if not question.ends[:, 0].any():  # on the way up, the top's own room is not known yet
        lp.set_columns([0], -np.inf, np.inf)
    if not lp.solve():
        return np.full(len(question.ends), np.nan)
    basis = lp.basis()
    room = np.empty(len(question.ends))
    for k, (bus, side) in enumerate(question.ends.tolist()):
        lp.set_columns([bus], -np.inf, np.inf)
        lp.set_cost(bus, 1.0 if side == GIVE else -1.0)
        lp.start_from(basis)
        room[k] = -lp.optimum()
        lp.set_columns([bus], 0.0, 0.0)
        lp.set_cost(bus, 0.0)
    return room
