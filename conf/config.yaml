# The defaults of a study. docs/studies.md explains every key.

# Each of these names a file in the folder of the same name.
study: null
grid: ieee33m
scheme: case1
admittance: null # the grid file's own, else unit
executor: auto
slurm: array
methods: [exact]

limit: null # the grid file's own, else the scheme's
periods: 15
seed: 0
scenarios: 1
search: all
per_bus: false
battery:
  power: null
  energy: null
  efficiency: 1
  count: 1

repetitions: 100
precision: null
shard: null
output: null # outputs/<study or "default">
