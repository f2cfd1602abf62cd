"""Random problems: streams, distributions, grid families and schemes."""
