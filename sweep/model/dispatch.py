"""How the grid runs with the batteries in place, and which limits bind."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep.support.arrays import Bools, Floats


@dataclass(frozen=True, eq=False, repr=False)
class Dispatch:
    """A least-cost dispatch with its duals.

    The symbols u, λ, μ, β and η are those of the paper's linear program P, the least-cost dispatch
    over all T periods with a battery at a given bus. Columns are periods, powers are in MW, and
    prices are per MWh. Under a uniform price (the same for all generation), many dispatches cost
    the same, and this is one of them.
    """

    cost: float
    #: A row per bus.
    generation: Floats
    #: A row per generator, or per bus under a uniform price.
    output: Floats
    #: A row per battery: its discharge u, negative when it charges.
    discharge: Floats
    #: A row per line, from its first bus to its second, and then one per DC line.
    flow: Floats
    #: Whether the flow is at its limit.
    congested: Bools
    #: λ, a row per bus: what more demand there would cost.
    nodal_price: Floats
    #: μ, a row per line: what a higher limit would save.
    line_price: Floats
    #: β, rows as `output`: what more capacity would save. Negative at a minimum output.
    generator_price: Floats
    #: η, a row per battery: the value of its stored energy.
    energy_price: Floats
    #: A row per bus: the demand that is not served. None unless lost load has a price.
    unserved: Floats | None = None
    #: Under the AC power flow, a row per bus: the voltage per unit.
    voltage: Floats | None = None
    #: Under the AC power flow, (T,): the MW lost in lines and transformers.
    losses: Floats | None = None
    #: A row per unit of existing storage, if there is any: the MW that it charges and discharges.
    storage_charge: Floats | None = None
    storage_discharge: Floats | None = None
    #: With self-discharge, a row per battery: the MWh that it holds at the period's end.
    state_of_charge: Floats | None = None

    def binding_lines(self) -> Bools:
        """Return whether each line is congested and has a shadow price, in each period.

        The AC model has no shadow prices, so there every congested line counts.
        """
        is_free = self.line_price <= 1e-7 * max(self.nodal_price.max(), -self.nodal_price.min())
        return np.asarray(self.congested & ~is_free)

    def __repr__(self) -> str:
        arrays = ", ".join(k for k, v in vars(self).items() if k != "cost" and v is not None)
        return f"Dispatch(cost={self.cost:,.2f}, with the arrays {arrays})"


class Limits(NamedTuple):
    """What keeps the batteries from saving more, period by period."""

    #: (lines, T): the line is congested, and a higher limit would lower the cost.
    lines: Bools
    #: (T,): a battery runs at its full power.
    power: Bools
    #: (T,), for one battery under a uniform price: the battery charges with all the spare
    #: generation.
    generation: Bools
    #: (T,), likewise: the battery has displaced all generation above the minimum outputs.
    demand: Bools
