"""Paired differences. Cells and methods share random numbers, so pairing removes most noise."""

from typing import Any

import polars as pl

from sweep.analysis.scan import Source, Study
from sweep.analysis.summary import estimate, metric
from sweep.store.labels import GROUPS
from sweep.support.errors import InputError, listing, unknown


def compare(
    folder: Source, setting: str, first: Any, second: Any, of: str = "delta_a"
) -> pl.DataFrame:
    """The mean of `second` less `first`, over the repetitions that both have, with its interval.

    There is a row for each combination of the other settings. `unpaired` counts the repetitions
    in which only one of the two has a value, as after a failure or a time limit.

    Args:
        setting: "method", "cell", or a setting such as "scheme" or "battery.energy".
        first, second: two of its values.
        of: a metric of `summarize`.
    """
    study = Study(folder)
    value = metric(study, of)
    rows = study.with_settings(study.rows())
    if setting not in (known := ["method", *study.settings.columns]):
        raise unknown("setting", setting, known)
    values = (
        list(study.methods) if setting == "method" else study.settings[setting].unique().to_list()
    )
    for given in (first, second):
        if given not in values:
            raise InputError(
                f"No trial has {setting}={given!r}. The folder has {listing(map(repr, values))}."
            )
    keys = [key for key in (*GROUPS, *study.swept, "method") if key != setting]
    if setting in ("cell", "method"):
        keys = ["method"] if setting == "cell" else ["cell", *keys]
    else:
        # A setting that only one side has, such as a family's own, cannot be held equal.
        sides = [
            study.settings.filter(pl.col(setting).eq_missing(given)) for given in (first, second)
        ]
        keys = [
            k for k in keys if k == "method" or len({side[k].count() > 0 for side in sides}) == 1
        ]
        if any(
            side.select(pl.lit(0), *(k for k in keys if k != "method")).is_duplicated().any()
            for side in sides
        ):
            raise InputError(
                f"Several cells match one value of {setting}. Compare two of them by cell."
            )
    left, right = (
        rows.filter(pl.col(setting).eq_missing(given)).select(
            *keys, "repetition", value.alias(name)
        )
        for name, given in (("first", first), ("second", second))
    )
    pairs = left.join(right, on=[*keys, "repetition"], how="full", coalesce=True, nulls_equal=True)
    lone = pl.col("first").is_null() != pl.col("second").is_null()
    table = estimate(
        [pairs], keys, {"difference": pl.col("second") - pl.col("first")}, {"unpaired": lone.sum()}
    )
    order = sorted(keys, key="cell".__eq__)  # an id says nothing of the order
    return table.rename({"difference_count": "pairs"}).sort(order, nulls_last=True)
