"""An earlier commit, unpacked beside this checkout and run with the same packages."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def unpacked(commit):
    """Kept in .venv, so that its kernels are compiled only once."""
    git = ["git", "-C", ROOT]
    name = subprocess.check_output([*git, "rev-parse", f"{commit}^{{commit}}"], text=True).strip()
    folder = ROOT / ".venv" / "releases" / name
    if not folder.exists():
        archive = subprocess.check_output([*git, "archive", name, "sweep", "conf", "grids"])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder.with_suffix(".new"), filter="data")
        folder.with_suffix(".new").rename(folder)
    return folder


def environment(folder):
    """In which `import sweep` finds the package in `folder`, whatever the working directory."""
    return os.environ | {"PYTHONPATH": str(folder), "PYTHONSAFEPATH": "1"}
