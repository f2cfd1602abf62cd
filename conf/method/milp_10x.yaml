# milp, stopped at ten times Algorithm 1's time
defaults: [milp, _self_]
time_limit_factor: 10
