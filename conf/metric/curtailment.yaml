# MWh curtailed, with the battery
metric: curtailment
