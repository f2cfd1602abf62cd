import argparse
import platform
import re
from importlib.metadata import version
from pathlib import Path

from sweep.support.resources import cores

from . import studies, trials

GROUPS = [trials.feeder, trials.growth, trials.meshes, trials.own_costs]
GROUPS += [studies.workers, studies.driver, studies.intake, studies.start]
PAGE = Path("docs/performance.md")

parser = argparse.ArgumentParser(
    "scripts/bench", description="Measure the table of docs/performance.md."
)
parser.add_argument(
    "names", nargs="*", help=f"any of: {', '.join(group.__name__ for group in GROUPS)}"
)
parser.add_argument("--quick", action="store_true", help="smaller sizes and fewer repeats")
parser.add_argument("--write", action="store_true", help=f"put the table into {PAGE}")
parser.add_argument("--case", action="append", default=[], help="also time this MATPOWER case")
options = parser.parse_args()
if unknown := set(options.names) - {group.__name__ for group in GROUPS}:
    parser.error(f"no group is named {', '.join(unknown)}")
if options.write and (options.quick or options.names):
    parser.error("--write needs a full run")
options.repeats = 2 if options.quick else 5

model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
packages = ", ".join(
    f"{name} {version(name)}" for name in ("numpy", "numba", "highspy", "ray", "pypsa")
)
lines = [
    f"{model[1] if model else platform.machine()}, {cores()} cores; Python "
    f"{platform.python_version()}, {packages}.",
    "",
]
lines += ["| measure | median (range) | target | from |", "|---|---|---|---|"]
print(*lines, sep="\n")
for group in GROUPS:
    for line in group(options) if group.__name__ in (options.names or [group.__name__]) else ():
        lines.append(line.markdown())
        print(lines[-1], flush=True)
if options.write:
    before, _, rest = PAGE.read_text().partition("<!-- bench -->\n")
    PAGE.write_text(
        before + "\n".join(["<!-- bench -->", *lines, rest[rest.index("<!-- end -->") :]])
    )
