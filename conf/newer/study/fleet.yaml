# diminishing returns with more batteries and more buses, and how far greedy placement falls short
overrides:
  - "grid=transmission"
  - "scheme=market"
  - "battery.power=2"
  - "battery.duration=4"
  - "battery.efficiency=0.85"
  - "methods=[exact,greedy]"
  - "repetitions=50"
products:
  - ["grid.n=31,61,121", "battery.count=1,2,3,4"]
