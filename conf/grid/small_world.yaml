# a circle with random shortcuts (Newman and Watts)
family: small_world
n: 50
neighbours: 2
shortcuts: 0.1
