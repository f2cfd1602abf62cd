"""Put the report together."""

import base64
import json
import re
import shlex
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Any

import jinja2

from sweep.analysis.scan import Source, Study
from sweep.reports.drawing import house_style, rendered
from sweep.reports.export import to_csv, to_latex
from sweep.reports.study import capital, cells, maps, sweeps
from sweep.reports.study.facts import Facts
from sweep.reports.study.findings import findings
from sweep.reports.study.tables import tables
from sweep.reports.study.trouble import troubles
from sweep.store.status import status
from sweep.support.wording import counted

_FIGURES = (
    sweeps.against_size,
    sweeps.against_settings,
    sweeps.metrics_against_size,
    capital.against_capital,
    cells.methods,
    cells.distributions,
    maps.per_bus,
)
_MOST_FIGURES, _MOST_ROWS = 16, 300
_LISTING = ".written.json"


def report(folder: Source) -> Path:
    """Write the folder's report/, and return the path of its index.html."""
    study = Study(folder)
    facts, files = Facts(study), dict[str, bytes]()
    shown = list(tables(facts))
    for table in shown:
        files[f"{table.name}.csv"] = to_csv(table.data)
        if table.rows:
            files[f"{table.name}.tex"] = to_latex(table.header, table.rows, table.text_columns)
    sections, cut = _figures(facts, files)
    progress, runs = (
        status(folder),
        sorted(study.folder.all("runs").values(), key=lambda run: run["started"]),
    )
    warnings = progress["warnings"] + troubles(study, facts.summary, study.labels)
    if progress["missing"]:
        warnings.insert(
            0, f"The study is unfinished: it lacks {counted(progress['missing'], 'trial')}."
        )
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    page = environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8")).render(
        name=study.folder.path.resolve().name,
        size=f"{counted(progress['done'] + progress['failed'], 'trial')} in "
        f"{counted(len(study.cells), 'cell')}",
        findings=findings(facts),
        warnings=warnings,
        sections=sections,
        cut=cut,
        tables=[table for table in shown if table.rows],
        most_rows=_MOST_ROWS,
        settings=_settings(study),
        versions=_values([run["versions"] for run in runs]),
        commands=dict.fromkeys(
            _command(run["command"]) for run in runs if run["command"][1] == "run"
        ),
    )
    files["index.html"] = page.encode(errors="replace")
    _replace(study, files)
    return study.folder.report / "index.html"


def _figures(
    facts: Facts, files: dict[str, bytes]
) -> tuple[dict[str, list[dict[str, str]]], set[str]]:
    """The figures by section, and the sections that had more than there is room for."""
    sections: dict[str, list[dict[str, str]]] = {}
    names, cut = Counter[str](), set()
    with house_style():
        for make in _FIGURES:
            for k, plot in enumerate(islice(make(facts), _MOST_FIGURES + 1)):
                if k == _MOST_FIGURES:
                    cut.add(plot.section)
                    break
                names[stem := re.sub(r"[^A-Za-z0-9]+", "_", plot.name)[:60]] += 1
                path, made = f"figures/{stem}_{names[stem]}", rendered(plot.axes)
                files |= {f"{path}.{suffix}": content for suffix, content in made.items()}
                image = base64.b64encode(made["png"]).decode()
                sections.setdefault(plot.section, []).append(
                    {"path": path, "caption": plot.caption, "image": image}
                )
    return sections, cut


def _values(records: list[dict[str, Any]]) -> dict[str, str]:
    """Each key's values among the records."""
    found: dict[str, dict[str, None]] = {}
    for record in records:
        for key, value in record.items():
            found.setdefault(key, {})["null" if value is None else str(value)] = None
    return {key: ", ".join(values) for key, values in found.items() if list(values) != ["null"]}


def _settings(study: Study) -> dict[str, str]:
    """A scheme's own settings stand under its name."""
    records = []
    for flat in study.flat.values():
        named = {
            key: f"{key} ({flat[group]})"
            for key in flat
            for group in ("scheme", "admittance")
            if key.startswith(f"{group}.")
        }
        records.append(
            {
                named.get(key, key): value
                for key, value in flat.items()
                if key not in ("grid.feeder", "grid.family")
            }
        )
    methods = {
        f"method {name}": ", ".join(f"{k}={v}" for k, v in own.items())
        for name, own in study.methods.items()
    }
    return (
        dict(
            sorted(
                _values(records).items(),
                key=lambda item: ("(" in item[0], item[0].partition("(")[2], item[0]),
            )
        )
        | methods
    )


def _command(words: list[str]) -> str:
    """Without what only says where it ran, so that all shards give the same command."""
    return shlex.join(
        word for word in words if not re.match(r"shard=|executor[.=]|--retry-failed", word)
    )


def _replace(study: Study, files: dict[str, bytes]) -> None:
    """Files of an earlier report go too, but none that a user has added."""
    root = study.folder.report
    before = set(json.loads((root / _LISTING).read_text())) if (root / _LISTING).exists() else set()
    for name, content in (files | {_LISTING: json.dumps(list(files)).encode()}).items():
        study.folder.write(root / name, content)
    for path in [*root.glob("*.*"), *root.glob("figures/*.*")]:
        if path.relative_to(root).as_posix() in before - files.keys():
            path.unlink()
