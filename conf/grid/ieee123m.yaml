feeder: ieee123m
