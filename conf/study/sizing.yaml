# the saving against a battery's energy and power
overrides:
  - "grid=ieee33m"
  - "scheme=case1,case2"
  - "battery.energy=0.5,1,2,4,8,12,16,24,32,null"
  - "battery.power=0.5,1,2,4,8,null"
  - "repetitions=2000"
