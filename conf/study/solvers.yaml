# the timings of Tables II to IV: exact and Algorithm 1 against lp and milp
overrides: ["methods=[exact,algorithm1,lp,milp]", "repetitions=10"]
products:
  - ["grid=ieee15m,ieee33m,ieee85m,ieee123m", "scheme=case1,case2", "admittance=unit,random"]
  - ["grid=ieee15,ieee85", "scheme=case1,case2,case3", "admittance=random"]
