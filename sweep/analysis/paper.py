"""Our means beside the ones that the paper publishes."""

import csv
from pathlib import Path

import polars as pl

from sweep.analysis.scan import Study
from sweep.store.folder import digest

PAPER_TRIALS = 100
#: The paper's settings, apart from the three that its rows name.
_SETTINGS = {
    "periods": 15, "scenarios": 1, "limit": "scheme", "battery.power": None, "battery.energy": None,
    "battery.efficiency": 1, "battery.count": 1,
}  # fmt: skip
#: Hashes of the built-in schemes and admittances, to tell them from changed ones of the same name.
_UNCHANGED = {
    "scheme": {
        "case1": "f38a9f416f35f3bc",
        "case2": "3ada24e887203b5a",
        "case3": "d28c8749302a07c5",
    },
    "admittance": {"unit": "b6a08cdd35319c45", "random": "c2a5e7320ab2a13f"},
}


def fingerprint(flat: dict[str, object], group: str) -> str:
    own = {
        key: value
        for key, value in flat.items()
        if key.startswith(f"{group}.") and value is not None
    }
    return digest(
        {key: float(value) if isinstance(value, int) else value for key, value in own.items()}
    )


def beside_the_paper(study: Study, summary: pl.DataFrame) -> pl.DataFrame:
    """`z` is ours less the paper's, in standard errors of the difference.

    The paper gives no spread, so ours stands in for it.
    """
    lines = Path(__file__).with_name("paper_tables.csv").read_text().splitlines()[1:]
    published = {
        (row["grid"], row["scheme"], row["admittance"]): row for row in csv.DictReader(lines)
    }
    rows = []
    for (cell,), own in summary.group_by("cell", maintain_order=True):
        flat = study.flat[str(cell)]
        paper = published.get((flat.get("grid.feeder", ""), flat["scheme"], flat["admittance"]))
        same = all(flat.get(key) == value for key, value in _SETTINGS.items())
        if not (
            paper
            and same
            and all(fingerprint(flat, g) == known[flat[g]] for g, known in _UNCHANGED.items())
        ):
            continue
        heuristic = [
            name
            for name, settings in study.methods.items()
            if settings.get("method") == "algorithm1"
        ]
        for name in ("delta_a", "delta_m", "delta_w"):
            source = own.filter(pl.col("method").is_in(heuristic)) if name == "delta_a" else own
            for row in (
                source.filter(pl.col(f"{name}_count") > 0)
                .sort(f"{name}_count")
                .tail(1)
                .iter_rows(named=True)
            ):
                theirs, error = float(paper[name]) / 100, row[f"{name}_error"]
                z = (
                    (row[name] - theirs)
                    / (error * (1 + row[f"{name}_count"] / PAPER_TRIALS) ** 0.5)
                    if error
                    else None
                )
                rows.append((paper["table"], study.labels[str(cell)], name, theirs, row[name], z))
    schema = {"table": pl.String, "cell": pl.String, "metric": pl.String}
    return pl.DataFrame(
        rows, schema | dict.fromkeys(("paper", "ours", "z"), pl.Float64), orient="row"
    )
