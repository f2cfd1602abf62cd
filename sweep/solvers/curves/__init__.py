"""Residual supply curves: what a battery can buy and sell at each bus, and at which prices.

A bus's residual supply curve is its nodal price as a function of the power that a battery withdraws
or injects there. The curves are computed block by block. A block is a biconnected component of the
grid: a bridge, a ring or a mesh.

Read the modules in this order:

    market       the interface: the prices, dispatch and curves of one problem
    network      what the simplex and the LP know of a grid
    block_tree   the grid as a tree of blocks, each with its PTDF
    offers       the generators and DC lines as offers: ranges of output, each with a cost
    passes       one period of the whole grid, block by block
    workspace    the inputs, outputs and working arrays of those passes
    simplex      one block's dispatch, and how that dispatch changes as an injection grows
    pivoting     the ratio test and the changes of the active set in the simplex
    tableau      the simplex's state and linear algebra
    shared       one curve for all buses of a block in which no line binds
    bases        a cache of bases, through which the buses of a block share their pivots
    merit_order  a closed form that replaces the simplex on a bridge
"""
