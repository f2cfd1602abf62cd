# milp, stopped at 3 ms per bus: about the paper's limit
defaults: [milp, _self_]
time_limit_per_bus: 0.003
