"""Studies of fleets and of existing storage."""

from pathlib import Path

import polars as pl
import pytest

import sweep
from sweep.study.plan.plan import make_plan

from oracle import lp_cost

MARKET = ["grid=transmission", "grid.n=12", "scheme=market", "battery.duration=2"]


def run(*overrides, **options):
    sweep.run(*MARKET, "repetitions=3", "executor=serial", "output=out", *overrides, **options)
    return sweep.scan("out").collect().sort("repetition", "method")


def test_settings_without_effect_keep_the_released_id():
    neutral = ["scheme.storage_share=0", "battery.self_discharge=0", "storage=none"]
    released = "6c78713519559ef8"  # as the release 58d07e5 gives it
    for extra in ([], neutral):
        assert list(make_plan([*MARKET, "battery.power=1", *extra]).cells) == [released]


def test_a_market_with_storage_and_two_batteries():
    rows = run(
        "scheme.storage_share=0.2", "battery.power=1", "battery.count=2", "methods=[exact,greedy]"
    )
    assert (rows["status"] == "ok").all()
    assert (rows["delta_a"] >= 0).all()
    row = rows.row(1, named=True)
    problem = sweep.replay("out", row["cell"], row["repetition"])
    power = sum(unit.power[0] for unit in problem.storage)
    assert power == pytest.approx(0.2 * problem.demand.sum(axis=0).max())
    expected = lp_cost(problem, list(map(int, row["buses"])), sweep.Battery(1, 2))
    assert (row["baseline_cost"], row["cost"]) == pytest.approx((lp_cost(problem), expected))


def test_a_total_power_stores_its_buses_and_reports():
    rows = run(
        "battery.total_power=3",
        "battery.power=1.2",
        "methods=[exact,degree]",
        "metrics=[curtailment]",
    )
    assert (rows["status"] == "ok").all()
    assert (rows["buses"].list.len() >= 3).all()
    assert rows["power"].to_list() == pytest.approx([3] * 6)
    assert rows["curtailment"].is_not_nan().all()
    assert "total power 3 MW" in Path(sweep.report("out")).read_text()


def test_a_time_limit_keeps_the_heuristics_rows_and_states_the_gap(cli):
    study = [
        "grid=delaunay",
        "grid.n=20",
        "battery.power=20",
        "battery.count=4",
        "methods=[exact,greedy,degree]",
    ]
    rows = run(*study, "method.exact.time_limit=0")
    assert rows["cost"].is_not_null().all()
    stopped = rows.filter(pl.col("status") == "time_limit")
    assert stopped.filter(method="exact")["gap"].max() > 0
    assert "the optimum may save up to" in stopped.filter(method="degree")["message"][0]
    page = Path(sweep.report("out")).read_text()
    assert "judged against a reference that reached its time limit" in page
    assert "The optimum saves at most" in page


def test_a_user_s_greedy_wins_and_gets_a_generator_for_each_trial(caplog):
    Path("conf/method").mkdir(parents=True)
    Path("conf/method/greedy.yaml").write_text("_target_: my_greedy.choose\n")
    Path("conf/my_greedy.py").write_text(
        "def choose(problem, battery, rng):\n"
        "    return rng.choice(problem.grid.buses, battery.count, replace=False)\n"
    )
    study = ["battery.power=1", "battery.count=3", "methods=[greedy]"]
    rows = run(*study, config_dir="conf")
    assert "takes the place of the built-in method greedy" in caplog.text
    assert len({tuple(buses) for buses in rows["buses"]}) == 3
    sweep.run(*MARKET, *study, "repetitions=3", "executor=serial", "executor.batch_size=1",
              "output=again", config_dir="conf")  # fmt: skip
    again = sweep.scan("again").collect().sort("repetition")
    assert again["buses"].to_list() == rows["buses"].to_list()
