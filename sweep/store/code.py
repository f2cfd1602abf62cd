"""Whether a folder's rows come from more than one version of a user's code."""

from collections import defaultdict

from sweep.store.folder import Folder


def mixed_code(folder: Folder) -> list[str]:
    """A sentence for each `_target_` whose source differed between runs that wrote rows."""
    first_used: dict[str, dict[str, str]] = defaultdict(dict)
    for run in sorted(folder.all("runs").values(), key=lambda run: run["started"]):
        # A killed run does not say how many trials it finished.
        for target, version in run.get("code", {}).items() if run.get("trials", 1) else ():
            first_used[target].setdefault(version, run["started"][:16].replace("T", " "))
    return [
        f"The rows of {target} come from {len(versions)} versions of its code, first run at "
        f"{' and at '.join(versions.values())} UTC, and are pooled. If the edit changes its "
        "answers, run the study again into a new output."
        for target, versions in first_used.items()
        if len(versions) > 1
    ]
