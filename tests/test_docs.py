"""The docs' commands and Python run as they are written, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

import sweep

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_and_links(page, cli):
    Path("examples").symlink_to(ROOT / "examples")
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("sweep "):
            words = shlex.split(line, comments=True)[1:]
            extra = {"run": ["executor=serial"], "submit": ["--dry-run"]}.get(words[0], [])
            result = cli(*words, *extra)
            assert result.status == 0, f"{line}\n{result.err}"
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_python_page_runs_and_lists_the_public_names(capsys):
    page = ROOT / "docs/python.md"
    exec(blocks(page, "python")[0], {})
    assert "Problem(Grid(" in capsys.readouterr().out
    for name in (*sweep.__all__, *sweep.theory.__all__):
        assert name == "Assumptions" or re.search(rf"\b{name}\b", page.read_text()), name


def test_the_worked_example_draws_what_it_declares():
    settings = [
        "grid=villages",
        "scheme=spiky",
        "methods=[most_demand]",
        "repetitions=1",
        "executor=serial",
    ]
    folder = sweep.run(*settings, config_dir=ROOT / "examples")
    row = sweep.scan(folder).collect().row(0, named=True)
    problem = sweep.replay(folder, row["cell"], 0, allow_targets=True)
    assert (problem.grid.n_buses, problem.grid.n_lines) == (40, 40)
    assert 0.5 < problem.grid.limit.min() < problem.grid.limit.max() < 1
    assert row["bus"] == str(problem.grid.buses[problem.demand.sum(axis=1).argmax()])
