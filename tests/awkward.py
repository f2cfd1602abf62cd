"""Seeded problems with the features that strain a simplex: ties, tight limits and wide scales."""

import numpy as np

import sweep

from oracle import random_mesh


def awkward(seed):
    """Return a problem and a battery. Most problems are feasible, many of them only just."""
    rng = np.random.default_rng([24, seed])

    def sometimes(chance):
        return rng.random() < chance

    n, periods = int(rng.choice([4, 9, 15, 50])), int(rng.integers(2, 6))
    megawatt, whole = 10.0 ** rng.choice([-3, 0, 2]), sometimes(0.5)

    def amounts(high, *shape):
        return rng.integers(0, high + 1, shape) * 1.0 if whole else rng.uniform(0, high, shape)

    lines = random_mesh(rng, n)
    lines += [tuple(map(int, rng.choice(n, 2, False))) for _ in range(rng.integers(n))] + lines[:2]
    decades = rng.choice([0, 1, 2.5])
    admittance = 10 ** rng.uniform(-decades, decades, len(lines))
    demand = amounts(3, n, 1) * (0.5 + amounts(2, periods) / 2)
    demand[0] += 1

    # The limits are just above the flows of one dispatch, in which all generators share the load.
    buses = rng.integers(n, size=2 + n // 2)
    share = 1 + amounts(2, len(buses))
    share /= share.sum()
    injection = -demand
    np.add.at(injection, buses, np.outer(share, demand.sum(axis=0)))
    incidence = np.eye(n)[[i for i, _ in lines]] - np.eye(n)[[j for _, j in lines]]
    by_angle = admittance[:, None] * incidence[:, 1:]
    flows = np.abs(by_angle @ np.linalg.solve(incidence[:, 1:].T @ by_angle, injection[1:]))
    limit = np.maximum(flows.max(axis=1), 0.1) * rng.choice([0.9, 1, 1.05, 1.05, 2])
    grid = sweep.Grid(
        lines,
        megawatt * (np.ceil(limit) if whole else limit),
        admittance,
        range(n),
        dc_lines=[(0, n - 1, 0, megawatt)] * sometimes(0.2),
    )

    costs = rng.choice([[20, 20, 20], [0, 25, 25], [0.01, 30, 9000], [-40, 10, 50]])
    curvature = rng.choice([0, 0, 1e-11, 1e-6, 0.3])
    generators = [
        sweep.Generator(
            bus,
            capacity := megawatt * part * demand.sum(axis=0).max() * rng.choice([1, 1.3, 4]),
            linear=rng.choice(costs, periods if sometimes(0.3) else None),
            quadratic=curvature * sometimes(0.7) * rng.uniform(1, 50) / capacity,
        )
        for bus, part in zip(buses.tolist(), share, strict=True)
    ]
    lost_load = 1e4 if sometimes(0.3) else None
    problem = sweep.Problem(
        grid, demand=megawatt * demand, generators=generators, lost_load=lost_load
    )
    power = megawatt * (1 + amounts(n // 2).item()) if sometimes(0.7) else None
    energy = 2 * power if power and sometimes(0.7) else None
    return problem, sweep.Battery(power, energy, rng.choice([1, 0.8]))
