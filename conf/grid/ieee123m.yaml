# ieee123 less one line: one ring of 31 buses
feeder: ieee123m
