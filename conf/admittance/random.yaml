# uniform between 0 and 1 on each line
distribution: uniform
low: 0
high: 1
