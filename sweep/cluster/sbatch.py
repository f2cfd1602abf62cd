"""The text of a Slurm batch script. Users' text stays text in it, except for `slurm.setup`."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sweep.support.errors import InputError, unknown
from sweep.support.schema import within

#: sbatch options that the script's own working depends on, with the setting to use instead.
_RESERVED = {
    "array": "slurm.nodes", "nodes": "slurm.nodes", "ntasks": "slurm.nodes",
    "ntasks-per-node": "slurm.nodes", "cpus-per-task": "slurm.cpus", "wrap": "slurm.setup",
}  # fmt: skip
#: The variables that stand for an option, where they are not simply named after it.
_VARIABLES = {
    "time": "timelimit", "mem": "mem_per_node", "array": "array_inx",
    "requeue": "requeue no_requeue",
}  # fmt: skip


@dataclass(frozen=True)
class SlurmSettings:
    mode: str
    nodes: int
    cpus: int
    time: str | None = None
    memory: str | None = None
    partition: str | None = None
    account: str | None = None
    setup: list[Any] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.mode not in ("array", "ray"):
            raise unknown("slurm.mode", self.mode, ("array", "ray"))
        within("slurm.nodes", self.nodes, 1, 1_000_000)
        within("slurm.cpus", self.cpus, 1)
        for name in self.options:
            if not re.fullmatch(r"[a-z][a-z_-]+", str(name)):
                raise InputError(f"slurm.options has '{name}'. Give an sbatch option's long name.")
            if instead := _RESERVED.get(name.replace("_", "-")):
                raise InputError(f"slurm.options.{name} is not yours to set. Use {instead}.")


def _warning_seconds(time: str | None) -> int:
    """Slurm warns up to a minute early, so a short job needs a short lead to get anything done."""
    if not (found := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", time or "")):
        return 90
    parts = [int(part) for part in found[2].split(":")]
    # Without days, one or two parts begin with minutes. Otherwise they begin with hours.
    hours, minutes = [*parts, 0][:2] if found[1] or len(parts) == 3 else (0, parts[0])
    total = (int(found[1] or 0) * 24 + hours) * 60 + minutes
    return min(90, 15 * max(total, 1)) if total or any(parts) else 90  # 0 is no limit


def overriding(script: str, environment: Mapping[str, str]) -> list[str]:
    """The SBATCH_… variables that would beat a line of this script."""
    names = re.findall(r"(?m)^#SBATCH --([\w-]+)", script)
    variables = [own for name in names for own in _VARIABLES.get(name, name).split()]
    spelled = (f"SBATCH_{name.upper().replace('-', '_')}" for name in variables)
    return [variable for variable in spelled if variable in environment]


def _directive(name: str, value: Any) -> str:
    if str(value).lower() == "true":
        return f"#SBATCH --{name}"
    text = str(value)
    if re.search(r"[\x00-\x1f\x7f]", text):
        raise InputError(
            f"The Slurm option {name} holds a line break or a control character. Remove it."
        )
    if not re.fullmatch(r"[\w@%+=:,./-]+", text):  # sbatch's own quoting, which no shell reads
        text = '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'
    return f"#SBATCH --{name}={text}"


_ARRAY = """\
job="${{SLURM_ARRAY_JOB_ID}}_${{SLURM_ARRAY_TASK_ID}}"
"${{study[@]}}" "shard=$SLURM_ARRAY_TASK_ID/{nodes}" executor.workers={cpus} &
driver=$!
"""

_RAY = """\
job=$SLURM_JOB_ID

# A Ray node on each machine, behind a token that only this job knows.
export RAY_AUTH_MODE=token
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \\n')
export RAY_AUTH_TOKEN
address={folder}/address-$job-${{SLURM_RESTART_COUNT:-0}}
srun --export=ALL --cpus-per-task={cpus} --no-kill --kill-on-bad-exit=0 --wait=0 \\
    "$python" -m sweep.study.ray_node "$address" {cpus} &
cluster=$!
trap 'touch "$address.stop"; wait "$cluster"; rm -f "$address" "$address.stop"' EXIT
until [[ -s $address ]]; do
    kill -0 "$cluster" || exit 1
    ((time_is_up)) && exec scontrol requeue "$job"
    sleep 0.5
done

"${{study[@]}}" executor=ray "executor.address=$(<"$address")" &
driver=$!
"""

_END = """
# A signal ends a wait early, so wait until the driver has saved its rows and gone.
while kill -0 "$driver" 2>/dev/null; do wait "$driver"; done
wait "$driver"
status=$?
if ((time_is_up && status > 2)); then
    scontrol requeue "$job"
fi
exit "$status"
"""


def sbatch_script(
    slurm: SlurmSettings, arguments: Sequence[str], python: str, directory: Path, logs: Path
) -> str:
    """`arguments` are those of `sweep run`, to be run in `directory`."""
    array, time = slurm.mode == "array", slurm.options.get("time", slurm.time)
    if "\\" in str(logs):
        raise InputError(
            f"Slurm cannot name logs in {logs}, as it has a backslash. Give another output."
        )
    options: dict[str, Any] = {
        "job-name": "sweep",
        "output": f"{str(logs).replace('%', '%%')}/{'%A_%a' if array else '%j'}.log",
        "open-mode": "append",
        "array": f"0-{slurm.nodes - 1}" if array else None,
        "nodes": 1 if array else slurm.nodes,
        "ntasks-per-node": 1,
        "cpus-per-task": slurm.cpus,
        "mem": slurm.memory,
        "time": slurm.time,
        "partition": slurm.partition,
        "account": slurm.account,
        "no-kill": not array,
        "requeue": True,
        "signal": f"B:USR1@{_warning_seconds(time and str(time))}",
    } | {name.replace("_", "-"): value for name, value in slurm.options.items()}
    wanted = {
        name: value
        for name, value in options.items()
        if value is not None and str(value).lower() != "false"
    }
    return "\n".join(
        [
            "#!/bin/bash",
            *(_directive(name, value) for name, value in wanted.items()),
            "",
            "# Near the time limit, the run saves its rows and the job queues itself again.",
            "time_is_up=0 driver=",
            """trap 'time_is_up=1; kill -USR1 $driver 2>/dev/null' USR1""",
            "# If this script ended on a cancel, Slurm would kill the run before it has saved.",
            """trap 'kill -TERM $driver 2>/dev/null || exit 143' TERM""",
            "",
            *map(str, slurm.setup),
            "set +eu",
            f"cd {shlex.quote(str(directory))} || exit 2",
            f"python={shlex.quote(python)}",
            'study=("$python" -m sweep run',
            *(f"    {shlex.quote(argument)}" for argument in arguments),
            ")",
            (_ARRAY if array else _RAY).format(
                nodes=slurm.nodes, cpus=slurm.cpus, folder=shlex.quote(str(logs))
            )
            + _END,
        ]
    )
