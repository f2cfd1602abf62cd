# MWh lost, with the battery
metric: losses
