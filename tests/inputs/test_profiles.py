"""`sweep place` and studies read series by one path."""

import json
from pathlib import Path

import pytest

import sweep


@pytest.mark.parametrize("per_bus", [False, True])
def test_a_study_and_place_pose_the_same_day(cli, per_bus):
    def save(name, header, row):
        rows = (f"2024-05-01 {hour:02}:00,{row(hour)}\n" for hour in range(24))
        Path(name).write_text(f"time,{header}\n" + "".join(rows))

    Path("lines.csv").write_text("from,to,limit\n1,2,1\n2,3,0.5\n")
    save("price.csv", "price", lambda hour: 10 + hour % 7)
    save("load.csv", "1,2,3", lambda hour: f"1,2,{1 + hour % 2}")
    save("most.csv", *(("1,2,3", lambda h: f"{3 + h},2,2") if per_bus else ("MW", lambda h: 3 + h)))
    files = {"price": "price.csv", "demand": "load.csv", "max_generation": "most.csv"}
    options = [word for key, name in files.items() for word in (f"--{key.replace('_', '-')}", name)]
    placed = json.loads(cli("place", "lines.csv", *options, "--json").out)
    keys = [f"scheme.{key}.path={name}" for key, name in files.items()]
    folder = sweep.run(
        "grid=file", "grid.path=lines.csv", "scheme=measured", *keys, "repetitions=1"
    )
    row = sweep.scan(folder).collect().row(0, named=True)
    assert placed["saving"] > 0
    assert (row["cost"], row["baseline_cost"]) == (placed["cost"], placed["baseline_cost"])
