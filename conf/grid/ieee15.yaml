feeder: ieee15
