"""Tables of prices, loads and generation, read into values at even steps of time."""
