# ieee33 with three rings
feeder: ieee33m
