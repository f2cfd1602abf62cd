"""What `sweep run --estimate` prints."""

import math

import numpy as np

from sweep.cli.text import paragraph
from sweep.cluster.sbatch import SlurmSettings
from sweep.study.plan.plan import Plan
from sweep.study.schedule.pilot import Estimate
from sweep.support.schema import build
from sweep.support.wording import counted, duration, size

#: A request leaves room for an estimate that is too low, and for starting and compiling.
_MARGIN, _START_MINUTES = 2, 5


def as_text(plan: Plan, found: Estimate, finished: int) -> str:
    kept = f"{counted(finished, 'trial')} of {counted(found.timed_cells, 'cell')}"
    opening = f"Timed {kept}, and kept the rows in {plan.output}. " * bool(finished)
    if not found.trials:
        return paragraph(f"{opening}No trials are left to run.")
    rest = counted(found.trials, "trial")
    if found.most_trials > found.trials:
        rest = f"about {rest}, or at most {found.most_trials:,} if the precision is slow to come"
    core_hours = np.format_float_positional(found.core_seconds / 3600, 2, False, False, "-")
    in_all = found.workers * found.worker_bytes + found.driver_bytes
    return "\n".join([
        paragraph(f"{opening}The rest, {rest}, needs about:"),
        "",
        f"  solving  {core_hours} core-hours",
        f"  time     {duration(found.seconds)} on {counted(found.workers, 'core')} here, with "
        "start-up",
        f"  memory   {size(in_all)} here, of which {size(found.worker_bytes)} for each core",
        f"  disk     {size(found.disk_bytes)}",
        "",
        "With room to spare, give `sweep submit` the same settings and:",
        f"  {_request(build(SlurmSettings, plan.slurm, 'slurm'), found)}",
    ])  # fmt: skip


def _request(slurm: SlurmSettings, found: Estimate) -> str:
    seconds = max(found.core_seconds / slurm.nodes / slurm.cpus, found.trial_seconds)
    hours, minutes = divmod(math.ceil(_MARGIN * seconds / 60) + _START_MINUTES, 60)
    gigabytes = math.ceil(_MARGIN * (found.driver_bytes + slurm.cpus * found.worker_bytes) / 2**30)
    return (
        f"slurm.nodes={slurm.nodes} slurm.cpus={slurm.cpus} "
        f"slurm.time={hours:02}:{minutes:02}:00 slurm.memory={gigabytes}G"
    )
