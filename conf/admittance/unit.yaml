# 1 on every line
distribution: constant
value: 1
