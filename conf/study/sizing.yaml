# the saving against a battery's energy and power
overrides:
  - "grid=ieee33m"
  - "scheme=case1,case2"
  - "battery.energy=1,2,4,8,16,32,48,null"
  - "battery.power=1,2,4,8,16,32,48,null"
  - "repetitions=2000"
