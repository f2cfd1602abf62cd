"""A folder of format version 1, as it was first written. Never write this fixture again."""

import shutil
from inspect import signature

import pytest
from polars.testing import assert_frame_equal

import sweep

from helpers import FIXTURES, rows

STUDY = ["grid=ieee15m,cactus,lattice", "grid.n=9", "scheme=case1,case3", "admittance=random"]
STUDY += ["methods=[exact,algorithm1]", "per_bus=true", "repetitions=3", "executor=serial"]


@pytest.fixture
def folder():
    return shutil.copytree(FIXTURES / "format1", "old")


def test_it_opens_whole(folder):
    assert sweep.summarize(folder)["trials"].to_list() == [3] * 12
    assert (sweep.status(folder)["done"], sweep.status(folder)["missing"]) == (18, 0)
    for row in sweep.scan(folder).filter(method="exact").collect().iter_rows(named=True):
        result = sweep.place(sweep.replay(folder, row["cell"], row["repetition"]))
        assert list(result.costs.values()) == pytest.approx(row["bus_costs"], rel=1e-10)


def test_ids_and_rows_are_the_same_today_and_it_can_be_extended(folder):
    tolerance = "rel_tol" if "rel_tol" in signature(assert_frame_equal).parameters else "rtol"
    assert_frame_equal(rows(sweep.run(*STUDY, "output=new")), rows(folder), **{tolerance: 1e-9})
    assert len(rows(sweep.run(*STUDY, "repetitions=4", "output=old"))) == 48
