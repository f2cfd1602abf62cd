# the most hops between two buses of one island
metric: diameter
