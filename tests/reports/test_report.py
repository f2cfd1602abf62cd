"""The report on small, odd and hostile studies, and in a real browser."""

import re
from pathlib import Path

import polars as pl
import pytest

import sweep
from sweep.analysis.scan import Study
from sweep.cli.text import table
from sweep.reports.drawing import escape_label, new_axes, render_files
from sweep.reports.study import maps, sizes
from sweep.reports.study.facts import Facts
from sweep.reports.study.findings import _format_share, findings
from sweep.support.wording import round_to_interval

from helpers import FIXTURES, PLUGINS
from pages import NAMES, pictures_in_a_browser, words


def run(*overrides):
    return sweep.run("executor=serial", "output=out", *overrides, config_dir=PLUGINS)


def test_one_trial(cli):
    run("repetitions=1")
    assert cli("report", "out").out == "out/report/index.html\n"
    assert "in a single trial" in words(Path("out/report/index.html"))
    assert {"grid", "scheme", "slope", "slope_low", "slope_high"} <= set(
        pl.read_csv("out/report/scaling.csv").columns
    )


def test_an_unfinished_study_and_one_with_no_rows_yet():
    assert "it lacks 50 trials" in words(sweep.report(run("shard=0/2")))
    for part in Path("out/trials").iterdir():
        if len(pl.read_parquet(part)):
            part.unlink()
    assert "No trial has a result yet" in words(sweep.report("out"))
    assert not list(Path("out/report/figures").iterdir())


def test_a_study_in_which_every_trial_failed():
    text = words(sweep.report(run("grid=lettered", "grid.n=0,1", "repetitions=3", "per_bus=true")))
    assert "6 of 6 trials failed" in text
    assert "No trial has a result yet" in text


def test_sizing_finds_the_size_worked_out_from_the_means():
    folder = run("battery.energy=1,8,32,64,128,null", "battery.power=2,null", "repetitions=20")
    means = dict(
        sweep.summarize(folder)
        .filter(pl.col("battery.power").is_null())
        .select("battery.energy", "delta")
        .rows()
    )
    size = min(size for size in means if size and means[size] >= 0.95 * means[None])
    assert f"of an unlimited battery's saving is {size:g} MWh" in words(sweep.report(folder))


def test_a_dollar_sign_is_not_mathematics():
    assert render_files(new_axes(r"$\nosuchsymbol$ _x"))["png"]
    assert escape_label("a_b & $c$") == r"a_b & \$c\$"


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """The page of a study whose files and buses are named like HTML, formulas and LaTeX."""
    root = tmp_path_factory.mktemp("hostile")
    for i, name in enumerate(NAMES, 1):
        (root / f"{name}.csv").write_text(
            f"from,to,limit\n{NAMES[0]},{NAMES[1]},{i / 4}\n{NAMES[1]},{NAMES[2]},0.1\n"
        )
    paths = ",".join(str(root / f"{name}.csv") for name in NAMES)
    common = [
        "per_bus=true",
        "repetitions=9",
        "executor=serial",
        "methods=[exact,degree]",
        f"output={root / 'out'}",
    ]
    sweep.run("grid=file", f"grid.path={paths}", *common)
    return sweep.report(sweep.run("grid=tree", "grid.n=5,9,20", *common))


def test_users_text_is_escaped_in_html_csv_and_latex(hostile):
    assert "<script" not in hostile.read_text()
    assert all(name in words(hostile) for name in NAMES)
    for file, column in (("summary.csv", "grid"), ("buses.csv", "bus")):
        assert {"<script>", "'=1+1", "a_b & $c$"} <= set(
            pl.read_csv(hostile.with_name(file), infer_schema=False)[column]
        )
    latex = hostile.with_name("summary.tex").read_text()
    assert r"a\_b \& \$c\$" in latex
    assert r"\textless{}script\textgreater{}" in latex


@pytest.mark.parametrize("width", [360, 1300])
def test_the_page_in_a_browser(hostile, width):
    assert len(pictures_in_a_browser(hostile, width)) > 5


def test_the_page_opens_with_what_was_modelled_and_uses_words():
    study = ["grid=tree,star", "grid.n=5,20,80", "scheme=case1,case2", "scheme.demand.high=1.5"]
    text = " ".join(words(sweep.report(run(*study, "battery.power=3", "repetitions=30"))).split())
    assert text.index("What was modelled") < text.index("Findings")
    for phrase in (
        "random trees of 5, 20 or 80 buses",
        "demand uniform from 1 to 1.5",
        "power 3 MW",
    ):
        assert phrase in text
    assert "As a share of the cost, the saving goes as" in text
    assert "In money, the saving goes as" in text
    assert not re.search(r"case[12]|\bunit\b|grid\.n|\btime\b", text.partition("To repeat")[0])


def test_timings_appear_only_beside_a_general_solver(cli):
    study = ["grid=ieee15", "repetitions=1", "executor=serial", "output=out"]
    assert "time" not in cli("run", *study, "methods=[exact,degree]").out
    assert "solving time" not in words(sweep.report("out"))
    assert "time" in cli("run", *study, "methods=[exact,lp]").out
    assert "solving time" in words(sweep.report("out"))


def test_a_family_has_one_colour_even_where_another_is_missing():
    run("grid=path,star,tree", "grid.n=5,9", "repetitions=2")
    facts = Facts(Study(run("grid=star,tree", "grid.n=5,9", "scheme=case2", "repetitions=2")))
    colours = [
        {
            text.get_text().partition(" (")[0]: line.get_color()
            for text, line in zip(legend.get_texts(), legend.get_lines(), strict=True)
        }
        for legend in (plot.axes.figure.legends[0] for plot in sizes.saving(facts))
    ]
    assert len(set(colours[0].values())) == len(colours[0]) == len(colours[1]) + 1
    assert colours[1].items() <= colours[0].items()


@pytest.mark.parametrize(
    ("value", "margin", "text"),
    [
        (16.863, 0.83, "16.9"), (16.863, 2.1, "17"), (-0.9871, 0.013, "−0.99"),
        (1234.5, 120, "1,200"),
        (14.2, 12, "14"), (16.4, 45, "16"), (4.1, 12, "4"), (0.14, 0.12, "0.14"),
        (-0.007, 0.04, "−0.007"), (2.44312, 1e-6, "2.44"), (7.777, None, "7.78"), (0, 0.1, "0.0"),
    ],
)  # fmt: skip
def test_a_number_has_no_more_digits_than_its_interval_supports(value, margin, text):
    assert round_to_interval(value, margin) == text


def test_a_design_of_many_cells_keeps_the_summary_and_the_page_short(cli):
    study = ["grid=ieee15", "scheme.limit=interval(0.1,1)", "scheme.price.high=interval(1,9)"]
    study += ["design.points=100", "seed=0,1", "repetitions=8", "executor=serial", "output=out"]
    assert len(cli("run", *study).out.splitlines()) < 12
    assert len(cli("status", "out").out.splitlines()) < 5
    text = " ".join(words(page := sweep.report("out")).split())
    assert "depends most on the line limit" in text
    assert "It hardly depends on the highest price" in text
    assert page.read_text().count("<img") == 4
    assert len(text) < 6000
    assert len(pl.read_csv("out/report/summary.csv")) == 200
    cloud = sweep.plot("out", "scheme.limit", by="seed").axes[0].collections
    assert [len(dots.get_offsets()) for dots in cloud] == [100, 100]


def report_text(*overrides):
    return " ".join(words(sweep.report(run("repetitions=2", *overrides))).split())


def test_the_description_lists_every_value_of_a_sweep():
    Path("tree.csv").write_text("from,to\n1,2\n")
    run("grid=file", "grid.path=tree.csv", "repetitions=1")
    text = report_text(
        "grid=tree", "seed=20240101,20240102", "battery.wear=null,0.1", "scheme.limit=null,1"
    )
    for phrase in ("wear 0.1 per MWh or none", "line limit 1 or unlimited", "seed 20240102"):
        assert phrase in text
    assert "Random trees of 50 buses; the file tree.csv" in text


def test_a_battery_that_grows_is_not_called_fixed():
    tied = ["grid.n=10,20,40", "battery.power=1,2,4", "together=[grid.n,battery.power]"]
    assert "with settings that grow with them" in report_text("grid=tree", *tied)
    assert "seconds" in pl.read_csv("out/report/scaling_other.csv")["metric"]


@pytest.mark.parametrize(
    ("share", "count", "text"),
    [
        (0.96, 5, "96%"),
        (0.75, 4, "75%"),
        (0.997, 50, "over 99%"),
        (1, 9, "100%"),
        (0.5123, 1e6, "51.2%"),
    ],
)
def test_shares_of_the_trials(share, count, text):
    assert _format_share(share, count) == text


def test_listed_cells_and_designs_share_a_folder():
    run("grid=tree", "grid.n=6,8,10", "repetitions=2")
    run(
        "grid=tree",
        "grid.n=8",
        "limit_scale=int(interval(1,4))",
        "design.points=4",
        "repetitions=2",
    )
    text = report_text("grid=tree", "grid.n=int(interval(6,12))", "design.points=16")
    assert "As a share of the cost, the saving goes as" in text
    assert "imit scale from 1 to 4: no setting is shown to matter" in text
    assert "The ranges hold only 7 points" in text
    assert len(sweep.plot("out", "limit_scale").axes[0].collections[0].get_offsets()) == 4
    with pytest.raises(sweep.InputError, match="need a number as x"):
        sweep.plot(
            run("grid=tree,star", "export=interval(1,2)", "design.points=2", "output=b"), "grid"
        )


@pytest.mark.parametrize(
    ("grid", "is_fixed"),
    [
        *((name, False) for name in ("tree", "cactus", "delaunay", "transmission", "feeder")),
        *((name, True) for name in ("star", "lattice")),
    ],
)
def test_means_by_bus_are_mapped_only_if_all_trials_have_one_grid(grid, is_fixed, caplog):
    folder = run(f"grid={grid}", "grid.n=12", "per_bus=true", "repetitions=3")
    buses = sweep.by_bus(folder)
    grids = {str(sweep.replay(folder, buses["cell"][0], k).grid.lines) for k in range(3)}
    assert (len(grids) == 1) == is_fixed
    assert set(buses["same_grid"]) == {is_fixed}
    assert ("pools different buses" in caplog.text) != is_fixed
    caption = next(maps.per_bus(Facts(Study(folder)))).caption
    assert caption.startswith(
        "Each bus's mean" if is_fixed else "Each bus's saving in repetition 0"
    )


def test_where_all_buses_tie_none_is_shown_as_the_best():
    facts = Facts(Study(run("grid=ring,star", "grid.n=8", "scheme.limit=1000", "per_bus=true")))
    captions = [plot.caption for plot in maps.per_bus(facts) if "mean saving" in plot.caption]
    assert captions == [
        f"Each bus's mean saving, in which all buses tie: {grid} grids."
        for grid in ("ring", "star")
    ]
    on_saving, _, on_ties, *_ = findings(facts)
    assert "% (" not in on_saving  # the two cells save the same, so there is no range
    assert on_ties.endswith("is a best one, for: ring grids; star grids.")


def test_hit_rates_are_given_by_cell_beside_a_random_bus():
    """A star's hub always wins alone if its lines are limited. If they are not, all buses tie."""
    study = ["grid=star", "grid.n=10", "scheme.limit=0.01,null", "scheme.max_generation=9"]
    text = report_text(*study, "scheme.demand=1", "per_bus=true")
    assert "centrality cannot matter, for: unlimited line limit." in text
    assert (
        "limit 0.01 MW: the bus of highest weighted degree is best in 100% of the trials, and a "
        "random bus in 10%." in text
    )


@pytest.mark.parametrize(
    "setting", ["scheme=case1", "scheme=case3", "scheme=costs", "scheme=market", "lost_load=5"]
)
def test_the_report_says_where_the_price_takers_scores_all_tie(setting):
    folder = run("grid=star", "grid.n=5", "methods=[price_taker]", "repetitions=1", setting)
    facts = Facts(Study(folder))
    (cell,) = facts.by_cell
    says_so = "scores them all alike" in " ".join(findings(facts))
    assert says_so == sweep.replay(folder, cell, 0).has_uniform_nodal_price


def test_the_intervals_of_shares_stay_within_their_range():
    summary = sweep.summarize(
        run("grid=tree", "seed=range(8)", "methods=[degree]", "repetitions=2")
    )
    split = summary.filter(optimal=0.5)
    assert set(split.select("optimal_low", "optimal_high", "delta_a_low").rows()) == {(0, 1, 0)}


def test_a_pilot_run_is_repeated_as_a_pilot_run(cli):
    cli("run", "grid=ieee15", "repetitions=60000", "executor=serial", "output=out", "--estimate")
    text = " ".join(words(sweep.report("out")).split())
    assert "repetitions=60000 output=out --estimate" in text
    assert f"has {60000 - sweep.status('out')['done']:,} trials more than this report" in text


@pytest.mark.parametrize("availability", ["sun.csv", "[sun.csv]", "[{path:sun.csv}]"])
def test_what_was_modelled_names_changes_to_the_grids_file(availability):
    Path("plants.csv").write_text("name,bus,max_output\nroof,1,3\n")
    hours = "".join(f"2024-07-01 {hour:02}:00,2\n" for hour in range(24))
    Path("sun.csv").write_text(f"time,roof\n{hours}")
    study = ["grid=file", f"grid.path={FIXTURES / 'three_areas.m'}", "scheme=own"]
    study += ["generators=plants.csv", f"availability={availability}", "ignore_minimum=true,false"]
    assert (
        "More generators from plants.csv; the generators' availability from sun.csv; in some "
        "cells, minimum outputs are ignored." in report_text(*study)
    )


def test_failed_trials_are_not_counted_with_the_others(cli):
    Path("conf/grid").mkdir(parents=True)
    Path("conf/grid/fickle.yaml").write_text("_target_: fickle_grid.draw\n")
    code = "def draw(rng):\n    assert rng.random() < 0.5\n    return [(1, 2)]\n"
    Path("conf/fickle_grid.py").write_text(code)
    study = ["grid=fickle", "repetitions=12", "executor=serial", "output=out", "-cd", "conf"]
    shown = cli("run", *study).out
    done = sweep.status("out")["done"]
    assert 0 < done < 12
    assert re.search(rf"(?m)^fickle case1 unit +{done} ", shown)
    assert f"12 trials in 1 cell, with an error in {12 - done} of" in words(sweep.report("out"))


def test_the_console_shows_all_of_a_long_label():
    labels = [f"{'first=1 ' * 5}middle={k} {'last=1 ' * 8}".strip() for k in (1, 2)]
    shown = table(["cell", "trials"], [[label, "100"] for label in labels])
    assert max(map(len, shown.splitlines())) <= 80
    assert [word for word in shown.split()[2:] if word != "100"] == " ".join(labels).split()


def test_a_methods_pooled_hit_rate_comes_with_its_range_over_the_cells():
    """A star's hub is its best bus. A path's best bus is seldom the first of highest degree."""
    folder = run("grid=star,path", "grid.n=30", "methods=[degree]", "repetitions=20")
    on_path = sweep.summarize(folder).filter(grid="path")["optimal"].item()
    assert on_path < 0.5
    text = " ".join(findings(Facts(Study(folder))))
    assert f"({_format_share(on_path, 20)} to 100%, by cell)" in text
