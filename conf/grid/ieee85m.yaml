# ieee85 with two rings
feeder: ieee85m
