feeder: ieee15m
