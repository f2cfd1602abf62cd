# the saving against a battery's energy and power, and the best size and bus as capital gets cheaper
overrides: ["grid=ieee33m", "scheme=case1,case2"]
products:
  - - "battery.energy=1,2,4,8,16,32,48,null"
    - "battery.power=1,2,4,8,16,32,48,null"
    - "repetitions=2000"
  - - "battery.energy_cost=0.125,0.25,0.5,1,2,4,8,16"
    - "battery.power_cost=0.25"
    - "repetitions=200"
