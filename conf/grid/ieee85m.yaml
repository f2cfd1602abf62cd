feeder: ieee85m
