# the share of lines and periods that are congested without a battery
metric: congested_share
