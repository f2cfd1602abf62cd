import argparse
import platform
import re
from importlib.metadata import version
from pathlib import Path

from sweep.support.resources import cores

from . import feeders, first_runs, fleets, large_grids, markets, real_grids, studies, trials

GROUPS = [trials.feeder, trials.growth, trials.meshes, trials.own_costs]
GROUPS += [real_grids.year, real_grids.sizing, real_grids.cases]
GROUPS += [large_grids.reduced_lp, large_grids.pglib, large_grids.texas, large_grids.lost_load]
GROUPS += [fleets.fleets, real_grids.drawn, real_grids.horizons, feeders.ac, markets.markets]
GROUPS += [studies.workers, studies.driver, studies.intake, studies.start]
GROUPS += [studies.designs, studies.estimates, first_runs.cold]
PAGE = Path("docs/performance.md")
HEADER = "| measure | median (range) | measured values |\n|---|---|---|"

parser = argparse.ArgumentParser(
    "scripts/bench", description="Measure the table of docs/performance.md."
)
parser.add_argument(
    "names", nargs="*", help=f"any of: {', '.join(group.__name__ for group in GROUPS)}"
)
parser.add_argument("--quick", action="store_true", help="smaller sizes and fewer repeats")
parser.add_argument("--write", action="store_true", help=f"put the tables into {PAGE}")
parser.add_argument("--data", type=Path, help="a folder with public cases and RTS-GMLC's series")
parser.add_argument("--against", metavar="COMMIT", help="also time real grids under this commit")
parser.add_argument("--presets", nargs="+", help="the studies to estimate, if not all")
options = parser.parse_args()
if unknown := set(options.names) - {group.__name__ for group in GROUPS}:
    parser.error(f"no group is named {', '.join(unknown)}")
if options.write and options.quick:
    parser.error("--write does not take --quick")
options.repeats = 2 if options.quick else 5

model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
packages = ", ".join(
    f"{name} {version(name)}" for name in ("numpy", "numba", "highspy", "ray", "pypsa")
)
print(
    f"{model[1] if model else platform.machine()}, {cores()} cores; Python "
    f"{platform.python_version()}, {packages}.\n\n" + HEADER.replace("\n", " target |\n") + "---|"
)
for group in GROUPS:
    lines = []
    for line in group(options) if group.__name__ in (options.names or [group.__name__]) else ():
        print(line.markdown(), line.verdict(), "|", flush=True)
        if not (options.against and line.measure.startswith(options.against)):
            lines.append(line.markdown())  # the page compares with peers, not with releases
    if options.write and lines:
        mark = f"<!-- {group.__name__} -->\n"
        before, _, rest = PAGE.read_text().partition(mark)
        PAGE.write_text(before + "\n".join([mark + HEADER, *lines, rest[rest.index("<!-- end") :]]))
