# ieee15 with two rings
feeder: ieee15m
