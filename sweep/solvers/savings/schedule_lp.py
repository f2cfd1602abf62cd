"""Batteries as columns of a program, and the program of one battery that trades at given prices."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sweep.model.battery import Battery
from sweep.solvers.exchange.ring import GIVE, TAKE
from sweep.solvers.lp.optimise import Model, Optimiser, with_binaries
from sweep.solvers.lp.program import Program, between, magnitude
from sweep.solvers.room import own_limits
from sweep.support.arrays import Floats, Ints


def with_batteries(
    model: Model, room: Floats, battery: Battery, hours: float, balance: Ints | None
) -> Model:
    """Adds columns for charge, discharge and state of charge, each (K, T), and the state's rows.

    `room` is (K, 2, T). `balance` (K, T) names the rows to which the batteries' charge is added.
    """
    program, count, shape = model.program, room[:, GIVE].size, room[:, GIVE].shape
    charge, discharge, state = len(program.cost) + np.arange(3 * count).reshape(3, *shape)
    most = np.concatenate(
        [room[:, GIVE].ravel(), room[:, TAKE].ravel(), np.full(count, battery.energy)]
    )
    drawn = None
    if balance is not None:
        where = np.tile(balance.ravel(), 2), np.arange(2 * count)
        drawn = sparse.csr_array(
            (np.repeat([1.0, -1.0], count), where), (len(program.rows), 3 * count)
        )
    program = program.with_columns(between(0, most), drawn)
    one_way = battery.efficiency**0.5
    change = program.terms(
        (state, 1.0),
        (np.roll(state, 1, axis=1), -1.0),
        (charge, -hours * one_way),
        (discharge, hours / one_way),
    )
    pairs = np.column_stack([charge.ravel(), discharge.ravel(), np.arange(count) % shape[1]])
    program = program.with_rows(change, between(0, 0, count))
    return replace(model, program=program, exclusive=pairs if one_way < 1 else pairs[:0])


def best_schedule(room: Floats, price: Floats, battery: Battery, hours: float) -> Floats:
    """The best u(t) within one bus's room (2, T). It never charges and discharges at once."""
    room = np.clip(room, 0, own_limits(battery, hours))
    # Nor can it charge more than it could ever get rid of.
    room[GIVE] = np.minimum(room[GIVE], room[TAKE].sum() / battery.efficiency)
    nothing = Program(np.empty(0), sparse.csr_array((0, 0)), np.empty((0, 2)), np.empty((0, 2)))
    model = with_batteries(Model(nothing, magnitude(room)), room[None], battery, hours, None)
    cost = np.concatenate([price, -price, np.zeros(len(price))]) * hours
    model = replace(model, program=replace(model.program, cost=cost))
    if battery.efficiency < 1 and (price < 0).any():
        model = with_binaries(model, price <= 0)
    charge, discharge = Optimiser().optimum(model).values[: 2 * len(price)].reshape(2, -1)
    return np.asarray(discharge - charge)
