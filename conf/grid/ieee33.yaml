feeder: ieee33
