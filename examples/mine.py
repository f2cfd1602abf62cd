"""A family, a method and a metric of your own. docs/extending.md runs them."""

import networkx as nx


def villages(rng, n, size):
    """A ring of hubs, each with a village of `size` buses on average, n buses in all."""
    hubs = max(n // size, 3)
    graph = nx.cycle_graph(hubs)
    graph.add_edges_from((bus, int(rng.integers(hubs))) for bus in range(hubs, n))
    return graph


def most_demand(problem):
    return problem.grid.buses[problem.demand.sum(axis=1).argmax()]


def cycles(problem, placement):
    """How often the battery is filled and emptied."""
    return placement.cycles
