"""The grid as a curve: what a battery can buy and sell at each bus, and at which prices.

market       the whole of it, for one problem
passes       one period, block by block
simplex      one block's dispatch, followed as the battery's power grows
tableau      that method's matrix, and its pivots
merit_order  the same for a bridge, in closed form
block_tree   the blocks and their shift factors
offers       the generators, as steps of a merit order
by_highs     what takes over where the simplex fails
"""
