# the paper's Case I: ample generation, and now and then a large plant
price: {distribution: uniform, low: 0, high: 1}
demand: {distribution: uniform, low: 1, high: 2}
max_generation:
  distribution: mixture
  components:
    usual: {distribution: truncated_normal, mean: 0, variance: 1, low: 0, high: 1, shift: 2}
    large:
      {weight: 0.1, distribution: truncated_normal, mean: 0, variance: 4, low: -20, high: 20, shift: 102}
limit: 1
