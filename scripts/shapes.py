"""The tables of docs/realistic.md: our families beside the public cases in a folder."""

import argparse
import logging
from pathlib import Path

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import shortest_path

import sweep
from sweep.study.plan.metrics import make_metric, neighbours

from benchmarks.real_grids import find, rts_options
from benchmarks.tools import cell_of, problem_of

LIKE = {
    "transmission": ["pglib_opf_case118_ieee", "pglib_opf_case300_ieee",
                     "pglib_opf_case1354_pegase", "pglib_opf_case2383wp_k"],
    "feeder": ["case33bw", "case85", "case141", "case533mt_hi"],
}  # fmt: skip
MARKET = ("congested_share", "price_spread")


def shape(grid):
    matrix, n = neighbours(grid), grid.n_buses
    degree, clustering = matrix.sum(axis=1), nx.average_clustering(nx.Graph(grid.lines))
    hops = shortest_path(matrix, unweighted=True, indices=np.arange(0, n, 1 + n // 200))
    return degree.mean(), (degree == 1).mean(), clustering, hops[hops > 0].mean()


def market(problem):
    """The spread is a share of the mean nodal price, so that currencies do not matter."""
    placement = sweep.place(problem, battery=sweep.Battery(0), candidates=problem.grid.buses[:1])
    congested, spread = (make_metric(m, {"metric": m})(problem, placement) for m in MARKET)
    return congested, spread / placement.dispatch().nodal_price.mean()


def drawn(family, n, *more):
    cell = cell_of(f"grid={family}", f"grid.n={n}", "admittance=grid", "scheme=market", *more)
    return [problem_of(cell, k) for k in range(20 if n < 1000 else 5)]


parser = argparse.ArgumentParser("scripts/shapes", description=__doc__)
parser.add_argument("data", type=Path, help="a folder with public cases and RTS-GMLC's series")
options = parser.parse_args()
logging.getLogger("sweep").setLevel(logging.ERROR)
print("| grid | buses | mean degree | leaves | clustering | mean path |\n|---|---|---|---|---|---|")
for family, names in LIKE.items():
    for name in names:
        grid = sweep.load_grid(find(options, f"{name}.m"))
        ours = np.mean([shape(each.grid) for each in drawn(family, grid.n_buses)], axis=0)
        for label, (degree, leaves, clustering, path) in (
            (name, shape(grid)),
            (f"`{family}`", ours),
        ):
            print(
                f"| {label} | {grid.n_buses:,} | {degree:.2f} | {leaves:.0%} | {clustering:.3f} | "
                f"{path:.1f} |"
            )
print("\n| problem | congested lines | spread of nodal prices |\n|---|---|---|")
rows = {"RTS-GMLC, the year": [sweep.pose(**rts_options(options))]}
rows |= {name: [sweep.pose(find(options, f"{name}.m"))] for name in LIKE["transmission"]}
for family, n in (("transmission", 118), ("transmission", 1000), ("feeder", 118)):
    for headroom in (1.2, 2, 4):
        rows[f"`{family}`, {n:,} buses, headroom {headroom}"] = drawn(
            family, n, f"scheme.headroom={headroom}"
        )
for label, problems in rows.items():
    congested, spread = np.mean(list(map(market, problems)), axis=0)
    print(f"| {label} | {congested:.1%} | {spread:.0%} |")
