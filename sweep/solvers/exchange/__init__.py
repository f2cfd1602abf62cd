"""How much power the grid can trade with a battery at each bus, period by period."""
