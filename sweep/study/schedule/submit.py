"""Hand a study to Slurm."""

import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path

from sweep.cluster.sbatch import SlurmSettings, overriding, sbatch_script
from sweep.store.folder import Folder
from sweep.study.plan.plan import Plan
from sweep.study.schedule.records import RunRecord, register
from sweep.support.errors import InputError
from sweep.support.schema import build


def script_for(plan: Plan, retry_failed: bool, extend_older: bool) -> str:
    if plan.shard.count > 1 or plan.executor.address:
        raise InputError("submit sets shard and executor.address itself. Leave them out.")
    slurm = build(SlurmSettings, plan.slurm, "slurm")
    arguments = [
        text for text in plan.arguments if not text.lstrip("+~").startswith(("slurm.", "slurm="))
    ]
    arguments += ["--retry-failed"] * retry_failed + ["--extend-older"] * extend_older
    return sbatch_script(
        slurm, arguments, sys.executable, Path.cwd(), Folder(plan.output.absolute()).slurm
    )


def submit(plan: Plan, retry_failed: bool, extend_older: bool) -> str:
    """Returns the job's id."""
    script = script_for(plan, retry_failed, extend_older)
    if not shutil.which("sbatch"):
        raise InputError(
            "sbatch is not on this machine. Submit from a login node, or use --dry-run."
        )
    folder = Folder.create(plan.output)
    register(plan, folder, extend_older)  # a conflict shows now, not after hours in the queue
    folder.write(path := folder.slurm / "job.sh", script.encode(errors="surrogateescape"))
    if unset := overriding(script, os.environ):
        logging.getLogger("sweep").warning(
            f"Ignored {', '.join(unset)}: the slurm.… settings hold. Set those instead."
        )
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    done = subprocess.run(
        ["sbatch", "--parsable"], input=path.read_bytes(), capture_output=True, env=environment
    )
    if done.returncode:
        reason = " ".join(done.stderr.decode(errors="replace").split())
        raise InputError(f"Slurm refused {path}: {reason}. Change the slurm.… settings.")
    RunRecord(plan, folder, "submit")
    logging.getLogger("sweep").info(
        f"The script and logs are in {folder.slurm}. Follow it with `sweep status`."
    )
    return done.stdout.decode().strip().partition(";")[0]
