# the bus with the most demand
_target_: mine.most_demand
