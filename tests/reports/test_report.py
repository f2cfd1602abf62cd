"""The report on small, odd and hostile studies, and in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import polars as pl
import pytest

import sweep
from sweep.reports.drawing import literal, new_axes, rendered

from helpers import PLUGINS, require

NAMES = ["<script>", "=1+1", "a_b & $c$"]


def run(*overrides):
    return sweep.run("executor=serial", "output=out", *overrides, config_dir=PLUGINS)


def words(page):
    return html.unescape(
        re.sub(r"<style>.*?</style>|<[^>]*>", " ", page.read_text(), flags=re.DOTALL)
    )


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
    assert f"a fair model from an energy of {size:g} MWh" in words(sweep.report(folder))


def test_a_dollar_sign_is_not_mathematics():
    assert rendered(new_axes(r"$\nosuchsymbol$ _x"))["png"]
    assert literal("a_b & $c$") == r"a_b & \$c\$"


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    root = tmp_path_factory.mktemp("hostile")
    for k, name in enumerate(NAMES, 1):
        (root / f"{name}.csv").write_text(
            f"from,to,limit\n{NAMES[0]},{NAMES[1]},{k / 4}\n{NAMES[1]},{NAMES[2]},0.1\n"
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


def test_users_text_stays_text(hostile):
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
def test_the_page_in_a_browser(hostile, width, tmp_path):
    """A frame of this width loads the page, and its parent looks it over."""
    require("chromium")
    shutil.copy(hostile, "index.html")
    Path("frame.html").write_text(
        f'<iframe src="index.html" width="{width}" onload="const page = this.contentDocument, root '
        "= page.documentElement;"
        "document.title = JSON.stringify([[...page.images].map(image => image.naturalWidth), "
        "page.scripts.length,"
        ' root.scrollWidth - root.clientWidth])"></iframe>'
    )
    options = [
        "--headless",
        "--disable-gpu",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
    ]
    options += [
        "--disable-sync",
        "--disable-quic",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--allow-file-access-from-files",
    ]
    options += [f"--user-data-dir={tmp_path}/profile", *["--no-sandbox"] * (os.geteuid() == 0)]
    shown = subprocess.run(
        ["chromium", *options, "--dump-dom", (tmp_path / "frame.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    widths, scripts, overflow = json.loads(re.search("<title>(.*?)</title>", shown.stdout)[1])
    assert len(widths) > 5
    assert min(widths) > 500
    assert (scripts, overflow) == (0, 0)
    page = hostile.read_text()
    assert "default-src 'none'" in page
    assert all(
        source.startswith("data:") for source in re.findall(r'(?:src|link[^>]*href)="([^"]*)', page)
    )
