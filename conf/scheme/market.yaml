# generators with costs, solar and congestion over a day, on any grid
market: true
load_share: 0.55 # of the buses
load: 1 # the mean peak MW of a loaded bus
noise: 0.05
firm_share: 0.23
reserve: 1.2 # firm capacity over the peak load
cost: {distribution: uniform, low: 10, high: 80}
solar_share: 0.1
solar_energy: 0.3 # of the day's demand
headroom: 2
drop: 0.05 # under flow=ac, loads are scaled so that the voltage falls by about this at most
