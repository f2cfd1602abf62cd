# a ring of hubs with villages around them
_target_: mine.villages
n: 40
size: 5
