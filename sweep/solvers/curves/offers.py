"""Generators and DC lines as offers: ranges of output, each with a linear or quadratic cost.

A generator's minimum output is a fixed injection. Above that, each *step* of its cost curve (a
range of output between two breakpoints) becomes an offer. A DC line is an offer without cost, which
injects at the line's end bus and withdraws at its start bus.

Offers are located as in `block_tree`. A *supernode* is a bus, or buses that no limited line
separates. A *block* is a biconnected component of the grid, and a *position* is a supernode's index
within a block.
"""

from typing import NamedTuple

import numpy as np

from sweep.model.fleet import Fleet
from sweep.model.grid import Grid
from sweep.solvers.curves.block_tree import NONE, BlockTree
from sweep.solvers.opf.cost_steps import all_steps
from sweep.support.arrays import LARGEST, Floats, Ints


class ScaledOffers(NamedTuple):
    """The offers of a chunk of T periods, sorted by block, in base power and base price."""

    #: Block b has the offers from block_start[b] up to block_start[b + 1].
    block_start: Ints
    #: (offers,): the position at which the offer injects, and the position at which it withdraws.
    #: Only a DC line has the second, which is NONE for a generator.
    position: Ints
    source: Ints
    #: The bounds on the output, of shapes (offers,) and (T, offers).
    low: Floats
    high: Floats
    #: The marginal cost at output x is cost + slope · x, of shapes (T, offers) and (offers,).
    cost: Floats
    slope: Floats
    #: (T, supernodes): the generators' minimum outputs less the demand.
    injection: Floats


class Offers:
    """The mapping from a fleet and its grid's DC lines to offers, and back to their outputs.

    Steps at one supernode that have the same cost in all periods, with no quadratic term, merge
    into one offer. The steps share that offer's output in proportion to their widths.
    """

    def __init__(self, fleet: Fleet, grid: Grid, tree: BlockTree) -> None:
        self._fleet, self._tree = fleet, tree
        self._dc_low, self._dc_high = grid.flow_bounds[grid.n_lines :].T

        generator, start, stop, step_cost = all_steps(fleet)
        supernode = tree.supernode_of[fleet.bus[generator]]
        first_period_cost = fleet.linear[generator, 0] + step_cost
        can_merge = ((np.ptp(fleet.linear, axis=1) == 0) & (fleet.quadratic == 0))[generator]
        # Sort by supernode, then with the steps that can merge last, then by cost. Steps that merge
        # are then neighbours, and a step joins the previous step's offer if that step can merge and
        # has the same supernode and cost.
        order = np.lexsort((first_period_cost, can_merge, supernode))
        supernode, can_merge = supernode[order], can_merge[order]
        differs = (np.diff(supernode) != 0) | (np.diff(first_period_cost[order]) != 0)
        starts_offer = np.append(True, differs | ~can_merge[:-1])
        #: By step: its generator and its offer, and the fields of its `CostStep`.
        self._generator, self._offer = generator[order], np.cumsum(starts_offer) - 1
        self._start, self._stop, self._step_cost = start[order], stop[order], step_cost[order]
        #: The first step of each of the generators' offers. The DC lines' offers come last.
        self._first_step = np.flatnonzero(starts_offer)

        supernode = supernode[self._first_step]
        block = np.append(tree.home_block[supernode], tree.dc_block)
        self._by_block = np.argsort(block, kind="stable")
        self._block_start = np.searchsorted(block[self._by_block], np.arange(len(tree.blocks) + 1))
        self._position = np.append(tree.home_position[supernode], tree.dc_end)[self._by_block]
        self._source = np.append(np.full(len(supernode), NONE), tree.dc_start)[self._by_block]

    def during(
        self, periods: slice, demand: Floats, base_power: float, base_price: float
    ) -> ScaledOffers:
        """Return the offers of these periods. `demand` has shape (buses, all periods)."""
        fleet, first_step = self._fleet, self._first_step
        generator = self._generator[first_step]
        start, width = self._step_ranges(periods)
        high = np.add.reduceat(width, first_step, axis=1)
        slope = 2 * fleet.quadratic[generator]
        linear_cost = fleet.linear[generator, periods].T + self._step_cost[first_step]
        cost = linear_cost + slope * start[:, first_step]
        return ScaledOffers(
            block_start=self._block_start,
            position=self._position,
            source=self._source,
            low=self._sorted_by_block(np.zeros(len(first_step)), self._dc_low) / base_power,
            high=self._sorted_by_block(high, self._dc_high) / base_power,
            cost=self._sorted_by_block(cost, 0.0) / base_price,
            slope=self._sorted_by_block(slope, 0.0) * (base_power / base_price),
            injection=self._fixed_injection(periods, demand) / base_power,
        )

    def outputs(self, periods: slice, accepted: Floats) -> tuple[Floats, Floats]:
        """Return the (generators, T) outputs and the (DC lines, T) flows, in MW.

        `accepted` has shape (T, offers), and holds the MW accepted of each offer of `during`.
        """
        unsorted = np.empty(accepted.shape)
        unsorted[:, self._by_block] = accepted
        _, width = self._step_ranges(periods)
        width = np.minimum(width, LARGEST)
        offer_width = np.add.reduceat(width, self._first_step, axis=1)[:, self._offer]
        share = width / np.where(offer_width != 0, offer_width, 1)
        output = np.array(self._fleet.low[:, periods])
        np.add.at(output, self._generator, (unsorted[:, self._offer] * share).T)
        return output, unsorted[:, len(self._first_step) :].T

    def _step_ranges(self, periods: slice) -> tuple[Floats, Floats]:
        """Return each step's (T, steps) start and width in MW, within its generator's limits."""
        low = self._fleet.low[self._generator, periods].T
        high = self._fleet.high[self._generator, periods].T
        start = np.clip(self._start, low, high)
        return start, np.clip(self._stop, low, high) - start

    def _sorted_by_block(self, of_generators: Floats, of_dc_lines: Floats | float) -> Floats:
        """Join the generators' and DC lines' values along the last axis, sorted by block."""
        joined = np.empty((*of_generators.shape[:-1], len(self._by_block)))
        first_dc_line = len(self._first_step)
        joined[..., :first_dc_line], joined[..., first_dc_line:] = of_generators, of_dc_lines
        return np.take(joined, self._by_block, axis=-1)

    def _fixed_injection(self, periods: slice, demand: Floats) -> Floats:
        """Return the (T, supernodes) minimum outputs less the demand, in MW."""
        fleet, tree = self._fleet, self._tree
        power = np.hstack([fleet.low[:, periods].T, -demand[:, periods].T])
        supernode = np.append(tree.supernode_of[fleet.bus], tree.supernode_of)
        n_periods, n_supernodes = len(power), tree.n_supernodes
        flat_index = supernode + n_supernodes * np.arange(n_periods)[:, None]
        total = np.bincount(flat_index.ravel(), power.ravel(), n_periods * n_supernodes)
        return np.asarray(total.reshape(n_periods, n_supernodes), float)
