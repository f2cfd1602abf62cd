"""Describe the trials that did not end well, so that none is dropped silently.

A trial is one random repetition of a cell, which is one combination of a study's settings.

Both the report and the summary that `sweep run` prints use these sentences.
"""

import math
from collections.abc import Callable, Mapping

import polars as pl

from sweep.analysis.scan import Study
from sweep.store.schema import Status
from sweep.support.wording import counted

_WHAT_HAPPENED = {
    Status.ERROR: "failed",
    Status.INFEASIBLE: "were infeasible",
    Status.TIME_LIMIT: "reached the time limit",
    Status.NOT_APPLICABLE: "were outside the method's scope",
}


def describe_failures(
    study: Study,
    summary: pl.DataFrame,
    labels: Mapping[str, str],
    method_name: Callable[[str], str] = str,
) -> list[str]:
    """Return a line for each method and each status other than "ok" that occurs in `summary`.

    `labels` names the cells, and `method_name` the methods.
    """
    lines = []
    by_method = summary.sort("method", maintain_order=True).group_by("method", maintain_order=True)
    for _, rows in by_method:
        method = rows["method"][0]
        for status, what_happened in _WHAT_HAPPENED.items():
            affected = rows.filter(pl.col(status.value) > 0)
            if affected.is_empty():
                continue
            count, trials = int(affected[status.value].sum()), int(affected["trials"].sum())
            first_cell = affected["cell"][0]
            where = labels[first_cell] if len(affected) == 1 else counted(len(affected), "cell")
            has_limit = any(key.startswith("time_limit") for key in study.methods.get(method, {}))
            if status == Status.TIME_LIMIT and not has_limit:
                what_happened = "are judged against a reference that reached its time limit"
                detail = _example_message(study, first_cell, method, status)
            elif status == Status.TIME_LIMIT:
                unsolved_share = affected["unsolved"].sum() / trials
                detail = f"{unsolved_share:.1%} of the trials had no solution by then."
                detail += _largest_gap(study, method)
            else:
                detail = _example_message(study, first_cell, method, status)
            lines.append(
                f"{method_name(method)}: {count:,} of {trials:,} trials {what_happened}, "
                f"in {where}. {detail}"
            )
    return lines


def _largest_gap(study: Study, method: str) -> str:
    """Return a sentence on the largest gap that the time limit left, if that is finite."""
    saving = pl.col("baseline_cost") - pl.col("cost")
    rows = study.rows().filter(method=method, status=Status.TIME_LIMIT.value).filter(saving > 0)
    share = rows.select((pl.col("gap") / saving).max()).collect(engine="streaming").item()
    if share is None or share == math.inf:
        return ""
    return f" The optimum saves at most {share:.2%} more than a trial's solution."


def _example_message(study: Study, cell: str, method: str, status: Status) -> str:
    """Return the message of one trial with this status. For a failure, say which trial it was."""
    row = study.rows().filter(cell=cell, method=method, status=status.value).head(1)
    repetition, message = row.select("repetition", "message").collect(engine="streaming").row(0)
    if status == Status.NOT_APPLICABLE:
        return str(message)
    return f"For example, cell {cell}, repetition {repetition}: {message}"
