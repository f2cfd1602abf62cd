# the highest nodal price less the lowest, in a mean period without a battery
metric: price_spread
