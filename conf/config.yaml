# The defaults of a study. docs/studies.md explains every key.

# Each of these names a file in the folder of the same name.
study: null
grid: ieee33m
scheme: case1
admittance: null # null means the grid's own if it has any, and otherwise unit
executor: auto
slurm: array
methods: [exact]
metrics: []

limit: null # grid or scheme; null means the grid file's line limits if it has any
availability: null
availability_unit: null
generators: null
storage: null # a table, grid or none; null means the grid's own under snapshots, and otherwise none
demand_by: null
demand_scale: null
limit_scale: null
ignore_minimum: false
snapshots: false
export: null
lost_load: null
flow: null # dc or ac; null means dc
voltage: null
candidates: null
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
  duration: null
  wear: null
  power_cost: null # per kW. With either cost, the size is chosen
  energy_cost: null # per kWh
  lifetime: null # null means 15 years
  discount_rate: null # null means 0.07
  cycles_per_day: null
  self_discharge: null # per hour
  total_power: null # MW to split among any buses

together: null
design:
  points: 256 # cells to sample, if any key is an interval(a,b)
repetitions: 100
precision: null
timeout: null # the most seconds for one trial
shard: null
output: null # null means outputs/STUDY, or outputs/default without a study
