# lines per bus, counting both ends
metric: mean_degree
