"""The options of `single`. They are in a module of their own, so that --help imports no solver."""

from dataclasses import dataclass
from pathlib import Path

from sweep.support.options import flag, option


@dataclass(frozen=True)
class SolveOptions:
    """The options of `sweep place` that say how to solve."""

    method: str = option("NAME", "Default: exact. See `sweep list`.", "exact")
    best: bool = flag("Prove the best bus without evaluating the others.")
    candidates: str | None = option("BUS,BUS", "Only these buses, such as 4,9,12.")
    workers: int = option("N", "Share long work among Ray workers. Default: 1.", 1)
    time_limit: float | None = option(
        "SECONDS", "Stop exact or milp then, and give the best answer so far."
    )
    config_dir: Path | None = option("DIR", "A folder with your own scheme/ or method/ files.")
