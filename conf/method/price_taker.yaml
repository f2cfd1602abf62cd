# the bus where a battery earns most at the nodal prices without it
method: price_taker
