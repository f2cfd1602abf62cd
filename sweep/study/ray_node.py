"""`python -m sweep.study.ray_node ADDRESS_FILE CPUS`, as batch scripts start their Ray nodes.

This name must stay: Slurm may requeue a script that an earlier release wrote.
"""

import sys
from pathlib import Path

from sweep.cluster.ray_node import serve

if __name__ == "__main__":
    sys.exit(serve(Path(sys.argv[1]), int(sys.argv[2])))
