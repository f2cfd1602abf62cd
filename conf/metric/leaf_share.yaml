# the share of buses with one neighbour
metric: leaf_share
