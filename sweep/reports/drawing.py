"""What all figures share: the style, the colours, safe text and plain ticks."""

import contextlib
import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib.style
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.support.wording import sentence

#: Okabe and Ito's colours for colour-blind readers, less their yellow, and three darker ones.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#882255", "#999933", "#332288"),
)
#: For what is no data: guides, limits and what holds without a battery.
GREY = "#777777"
#: For the mark of the chosen bus or size.
CHOSEN = "#EE3377"
_MARKERS = "os^Dv<P>X*h"
MOST_SERIES = len(_COLOURS)
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.markersize": 4,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,
}


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def look(series: int) -> dict[str, Any]:
    return {"color": _COLOURS[series % MOST_SERIES], "marker": _MARKERS[series % len(_MARKERS)]}


class Palette:
    """Gives a thing one colour and marker in all figures. Things of one kind never share both."""

    def __init__(self) -> None:
        self._kinds: dict[str, tuple[int, list[str]]] = {}

    def __call__(self, kind: str, name: str) -> dict[str, Any]:
        taken = sum(len(names) for _, names in self._kinds.values())
        first, names = self._kinds.setdefault(kind, (taken, []))
        names += [name] * (name not in names)
        return look(first + names.index(name))


class Sheet(Figure):
    """A figure that keeps the house style when it is saved, and shows itself in a notebook."""

    def __init__(self, width: float = 5.2, height: float = 3.5, title: str = "") -> None:
        super().__init__((width, height), layout="constrained")
        if title:
            self.suptitle(literal(sentence(title), int(14 * width)), fontsize=9, x=0.01, ha="left")

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.style.context(_STYLE):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=120)
        return buffer.getvalue()


def literal(text: object, width: int = 60) -> str:
    """Wrapped, and never taken for mathematics."""
    return textwrap.fill(str(text), width, max_lines=3, placeholder="…").replace("$", r"\$")


def new_axes(title: str = "", height: float = 3.5) -> Axes:
    return Sheet(height=height, title=title).add_subplot()


def add_legend(axes: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Below the plot, where it covers nothing."""
    longest = max((len(line) for label in labels for line in label.split("\n")), default=0)
    columns = 3 if longest <= 18 else 2 if longest <= 34 else 1
    figure: Any = axes.figure
    figure.set_figheight(
        figure.get_figheight() + 0.17 * sum(1 + label.count("\n") for label in labels) / columns
    )
    figure.legend(handles, labels, loc="outside lower center", ncols=columns)


def in_full() -> ticker.Formatter:
    """Ticks that read 2,000,000, with no exponent."""
    return ticker.FuncFormatter(lambda value, _: f"{value:,.10g}")


def log_scale(axes: Axes, which: str, few: bool = False) -> None:
    """With ticks that read 0.1, 1, 10. Call it after plotting. `few` is for a small plot."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 4, 5, 7)
    steps = (1,) if few and high > 30 * low else steps
    axis.set_major_locator(
        ticker.LogLocator(subs=steps)
        if high > 2 * low
        else ticker.MaxNLocator(5, integer=high > 10)
    )
    axis.set_major_formatter(
        ticker.FuncFormatter(lambda value, _: f"{value:,.0f}" if value >= 1000 else f"{value:g}")
    )
    axis.set_minor_formatter(ticker.NullFormatter())


def rendered(axes: Axes) -> dict[str, bytes]:
    """The figure's files, by suffix."""
    files: dict[str, bytes] = {}
    figure: Any = axes.figure
    for suffix in ("png", "pdf"):
        figure.savefig(buffer := io.BytesIO(), format=suffix, dpi=200)
        files[suffix] = buffer.getvalue()
    return files
