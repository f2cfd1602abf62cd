# the paper's Case II: generation barely above demand
price: {distribution: uniform, low: 0, high: 1}
demand: {distribution: uniform, low: 1, high: 2}
max_generation: {distribution: uniform, low: 0, high: 1, plus: demand}
limit: 1
