# 33-bus tree (Baran and Wu, 1989)
feeder: ieee33
