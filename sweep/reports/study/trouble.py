"""The trials that did not end well, in words, so that none is dropped silently."""

from collections.abc import Callable, Mapping

import polars as pl

from sweep.analysis.scan import Study
from sweep.store.schema import Status
from sweep.support.wording import counted

_WORDS = {
    Status.ERROR: "failed",
    Status.INFEASIBLE: "were infeasible",
    Status.TIME_LIMIT: "reached the time limit",
    Status.NOT_APPLICABLE: "were outside the method's scope",
}


def troubles(
    study: Study, summary: pl.DataFrame, labels: Mapping[str, str], name: Callable[[str], str] = str
) -> list[str]:
    """A line per method and kind of trouble, for the cells of `summary`."""
    lines = []
    for (method,), group in summary.sort("method", maintain_order=True).group_by(
        "method", maintain_order=True
    ):
        for status, words in _WORDS.items():
            hit = group.filter(pl.col(status.value) > 0)
            if hit.is_empty():
                continue
            count, trials = int(hit[status.value].sum()), int(hit["trials"].sum())
            where = labels[hit["cell"][0]] if len(hit) == 1 else counted(len(hit), "cell")
            line = f"{name(str(method))}: {count:,} of {trials:,} trials {words}, in {where}."
            if status == Status.TIME_LIMIT:
                line += (
                    f" {hit['unsolved'].sum() / trials:.1%} of the trials had no solution by then."
                )
            else:
                line += f" {_example(study, hit['cell'][0], str(method), status)}"
            lines.append(line)
    return lines


def _example(study: Study, cell: str, method: str, status: Status) -> str:
    row = study.rows().filter(cell=cell, method=method, status=status.value).head(1)
    repetition, message = row.select("repetition", "message").collect(engine="streaming").row(0)
    if status == Status.NOT_APPLICABLE:
        return str(message)
    return f"For example, cell {cell}, repetition {repetition}: {message}"
