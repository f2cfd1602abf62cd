# the bus whose lines' limits add up to most
method: degree
