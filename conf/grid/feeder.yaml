# medium-voltage feeders on one substation, with their own impedances (Schweitzer and others)
family: feeder
n: 50
size: 60
spread: 0.7
