# 15-bus tree (Das, Kothari and Kalam, 1995)
feeder: ieee15
