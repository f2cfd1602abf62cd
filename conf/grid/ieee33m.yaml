feeder: ieee33m
