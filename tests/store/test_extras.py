"""Numbers that only some studies have, in the side table."""

import shutil
from pathlib import Path

import polars as pl
import pytest

import sweep
from sweep.store.schema import SCHEMA

SMALL = ["grid=ieee15", "repetitions=3", "executor=serial", "output=study"]
SIZED = ["battery.energy_cost=0.5", "battery.power_cost=0.2", "battery.wear=0.01"]


def test_rows_hold_what_place_gives_for_their_trial():
    more = ["lost_load=3", "demand_scale=2", "candidates=[9,4,12]", "methods=[exact,degree]"]
    folder = sweep.run(*SMALL, *SIZED, *more, "scenarios=2")
    battery = sweep.Battery(energy_cost=0.5, power_cost=0.2, wear=0.01)
    for row in sweep.scan(folder).collect().iter_rows(named=True):
        problems = sweep.replay(folder, row["cell"], row["repetition"])
        result = sweep.place(problems, row["method"], battery=battery, candidates=[4, 9, 12])
        assert row["bus"] == str(result.bus)
        assert row["baseline_unserved"] > 0
        for name in ("cost", "power", "energy", "capital_cost", "unserved", "baseline_unserved"):
            assert row[name] == pytest.approx(getattr(result, name))


def test_candidates_in_closed_form():
    folder = sweep.run(*SMALL, "candidates=[9,12]", "methods=[exact,degree,algorithm1]")
    for row in sweep.scan(folder).collect().iter_rows(named=True):
        problem = sweep.replay(folder, row["cell"], row["repetition"])
        result = sweep.place(problem, row["method"], candidates=[9, 12])
        assert (row["bus"], row["cost"]) == (str(result.bus), pytest.approx(result.cost))
        least, most = sorted(result.costs.values())
        assert row["delta_w"] == pytest.approx(most / least - 1)
    with pytest.raises(sweep.InputError, match="Unknown candidate bus '99'"):
        sweep.run(*SMALL, "candidates=[99]")


def test_a_released_folder_takes_sized_cells_and_its_parts_keep_their_columns():
    shutil.copytree(Path(__file__).parent.parent / "fixtures" / "format1", "study")
    before = sweep.scan("study").collect()
    folder = sweep.run(*SMALL, *SIZED)
    assert pl.scan_parquet("study/trials/*.parquet").collect().columns == SCHEMA.names
    rows = sweep.scan(folder).collect()
    assert (len(rows), rows["power"].count()) == (len(before) + 3, 3)
    assert sweep.summarize(folder)["energy"].max() == pytest.approx(rows["energy"].mean())
    assert sweep.report(folder).exists()


def test_a_side_table_without_its_part_is_ignored():
    folder = Path(sweep.run(*SMALL, *SIZED))
    first = sweep.scan(folder).collect()["power"].to_list()
    for side in (folder / "extras").iterdir():
        (folder / "trials" / side.name).unlink()
    assert sweep.scan(folder).collect().is_empty()
    assert sweep.scan(sweep.run(*SMALL, *SIZED)).collect()["power"].to_list() == first


def test_neutral_values_keep_a_cell_its_id():
    sweep.run(*SMALL)
    assert (
        len(sweep.scan(sweep.run(*SMALL, "battery.wear=0", "battery.lifetime=15")).collect()) == 3
    )
