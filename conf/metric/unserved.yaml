# MWh not served, with the battery
metric: unserved
