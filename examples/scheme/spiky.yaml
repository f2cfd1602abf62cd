# lognormal prices, and lines of uneven strength
price: {_target_: scipy.stats.lognorm, s: 0.5}
demand: {distribution: uniform, low: 1, high: 2}
max_generation: {distribution: uniform, low: 0, high: 1, plus: demand}
limit: {distribution: uniform, low: 0.5, high: 1}
