# random rings and lines, no line on two rings
family: cactus
n: 50
ring_share: 0.5
min_ring: 3
max_ring: 8
