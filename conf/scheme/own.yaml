# the grid file's own loads, generators and costs over a day, with noise
demand: grid
noise: 0.05
max_generation: grid
cost: grid
limit: null
