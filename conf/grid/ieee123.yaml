feeder: ieee123
