# the paper's Case III: Case I with uneven line limits
defaults: [case1, _self_]
limit: {distribution: truncated_normal, mean: 1, variance: 1, low: 0.01, high: 1}
