feeder: ieee85
