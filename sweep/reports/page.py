"""One offline page, for a study or a placement. All text is escaped, and nothing in it runs."""

import base64
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import polars as pl
from matplotlib.axes import Axes

from sweep.reports.drawing import rendered

Column = Callable[[dict[str, Any]], str]


class Table(NamedTuple):
    """In full for CSV, and rounded for the page and LaTeX."""

    name: str
    data: pl.DataFrame
    title: str = ""
    caption: str = ""
    #: By header. A table without columns is written as CSV only.
    columns: dict[str, Column] | None = None
    #: How many of them, from the left, are text.
    text_columns: int = 2
    most_rows: int = 50
    #: What the CSV file holds, if that is more than the page shows.
    whole: pl.DataFrame | None = None

    @property
    def header(self) -> list[str]:
        return list(self.columns or ())

    def rows(self, most: int | None = None) -> list[list[str]]:
        shown = (self.columns or {}).values()
        return [[column(row) for column in shown] for row in self.data[:most].iter_rows(named=True)]


class Picture(NamedTuple):
    #: Of its files, without a suffix.
    path: str
    caption: str
    image: str

    @classmethod
    def of(cls, axes: Axes, path: str, caption: str, files: dict[str, bytes]) -> "Picture":
        """Its PNG and PDF are added to `files`."""
        made = rendered(axes)
        files |= {f"{path}.{suffix}": content for suffix, content in made.items()}
        return cls(path, caption, base64.b64encode(made["png"]).decode())


class Section(NamedTuple):
    """Its parts stand in this order. One that has none is left out."""

    title: str
    pairs: Mapping[str, str] = {}
    sentences: Sequence[str] = ()
    warnings: Sequence[str] = ()
    pictures: Sequence[Picture] = ()
    table: Table | None = None
    commands: Sequence[str] = ()
    remark: str = ""
    #: To link to.
    files: Sequence[str] = ()


def page(title: str, lead: str, sections: Sequence[Section]) -> bytes:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    shown = [section for section in sections if any(section[1:])]
    return template.render(title=title, lead=lead, sections=shown).encode(errors="replace")
