# how often the battery is filled and emptied
_target_: mine.cycles
