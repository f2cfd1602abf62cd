# how the saving falls with size on grids that look real, for a fixed battery and one that grows
overrides:
  - "grid=transmission,feeder,triangles"
  - "scheme=market"
  - "scheme.headroom=1.2,2,4"
  - "battery.duration=4"
  - "battery.efficiency=0.85"
  - "methods=[exact,degree,price_taker]"
  - "search=best"
  - "repetitions=100"
products:
  - ["grid.n=31,101,301,1001", "battery.power=1"]
  - - "grid.n=31,101,301"
    - "battery.power=0.85,2.8,8.3" # 5% of the peak load
    - "together=[grid.n,battery.power]"
