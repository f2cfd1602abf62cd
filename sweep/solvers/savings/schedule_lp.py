"""The best schedule of one battery that trades at given prices within its bus's room.

It is an LP over the periods, with no grid in it. A lossy battery gets a binary in each period whose
price is not positive, where it would otherwise charge and discharge at once.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sweep.model.battery import Battery
from sweep.solvers.lp.optimise import Model, Optimiser, with_binaries
from sweep.solvers.lp.program import Program, magnitude
from sweep.solvers.opf.batteries import with_batteries
from sweep.solvers.room import GIVE, TAKE, own_limits
from sweep.support.arrays import Floats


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
