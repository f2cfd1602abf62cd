# the paper's Tables II to IV: 22 settings on the IEEE feeders
overrides: ["methods=[exact,algorithm1]"]
products:
  - ["grid=ieee15m,ieee33m,ieee85m,ieee123m", "scheme=case1,case2", "admittance=unit,random"]
  - ["grid=ieee15,ieee85", "scheme=case1,case2,case3", "admittance=random"]
