# generators with costs, solar and congestion over a day, on any grid
market: true
load_share: 0.55 # the share of buses that have a load
load: 1 # the mean peak MW of a loaded bus
noise: 0.05 # the standard deviation of each load in each hour, as a share of it
firm_share: 0.23 # the share of buses that have a dispatchable generator
reserve: 1.2 # their total capacity, as a multiple of the peak load
cost: {distribution: uniform, low: 10, high: 80} # each one's cost per MWh
solar_share: 0.1 # the share of buses that have solar
solar_energy: 0.3 # the share of the day's demand that solar could supply
storage_share: null # existing four-hour storage, as a share of the peak load; null means 0
headroom: 2 # a line's limit, as a multiple of its peak flow or of the median one if that is larger
drop: 0.05 # under flow=ac, loads are scaled to make the largest voltage drop about this, per unit
