"""What a user can say about a file that is ambiguous, or beyond the readers.

Each field with a help text is an option of `sweep place` and a key beside a study's `path`.
"""

import re
from dataclasses import dataclass, field, fields
from typing import Any

from sweep.support.errors import InputError, unknown
from sweep.support.options import option

_CHOICES = {
    "decimal": ("point", "comma"),
    "dates": ("day-first", "month-first"),
    "gaps": ("interpolate",),
}
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "bar": "|", "space": " "}
_DURATION = re.compile(r"(\d{1,6}(?:\.\d+)?) ?(s|m|h|d)(?:ec|in|r|our|ay|econd|inute)?s?")


def _hint(metavar: str, text: str, scope: str) -> Any:
    """`scope` has the words `each` if a series has its own option, as in --price-column, `all` if
    the bare option applies to all files, and `grid` if a table of lines takes the hint.
    """
    return option(metavar, text, scope=scope.split())


@dataclass(frozen=True)
class Hints:
    column: str | None = _hint("TEXT", "Which series: its name, a part of it, or #3.", "each")
    sheet: str | None = _hint("NAME", "Which sheet of a workbook.", "each grid")
    decimal: str | None = _hint("point|comma", "If numbers can be read either way.", "all grid")
    dates: str | None = _hint("day-first|month-first", "If dates can be read either way.", "all")
    gaps: str | None = _hint("interpolate", "Fill in missing values.", "all")
    timezone: str | None = _hint("ZONE", "Of times that name none, such as Europe/Berlin.", "all")
    separator: str | None = _hint("CHAR", "Between cells, or tab or space.", "each all grid")
    encoding: str | None = _hint("NAME", "Of the text, such as shift_jis.", "each all grid")
    header_row: str | None = _hint("LINE", "Where the names stand, or 0 for none.", "each grid")
    time_columns: str | None = _hint("A,B", "The columns that give the time, or none.", "each")
    period: str | None = _hint("LENGTH", "Of numbered periods, such as 15min.", "each all")
    unit: str | None = _hint("UNIT", "Of the values, such as kW or ct/kWh.", "each grid")
    #: How the user writes a hint, with {} for its name, so that a message can name the option.
    spelling: str = field(default="{}=", compare=False)
    #: The same for the hints that a command takes once per file.
    own_spelling: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise unknown(
                    f"value of {self.option(name).strip('= ')}", getattr(self, name), choices
                )
        wrong = {
            "separator": (self.mark or ",") in '"\n\r' or len(self.mark or ",") != 1,
            "header_row": not re.fullmatch(r"[0-9]{1,9}", self.header_row or "0"),
            "period": self.period is not None and not self.seconds,
            "encoding": self.encoding is not None and not _is_encoding(self.encoding),
        }
        examples = {"separator": "';'", "header_row": "3", "period": "15min", "encoding": "gbk"}
        for name in filter(wrong.get, wrong):
            raise InputError(
                f"{self.option(name, repr(getattr(self, name)))} is not understood. "
                f"Write it like {self.option(name, examples[name])}."
            )

    @property
    def mark(self) -> str | None:
        """The separator itself."""
        return self.separator and _SEPARATORS.get(self.separator.lower(), self.separator)

    @property
    def seconds(self) -> int | None:
        """The period's length."""
        found = _DURATION.fullmatch((self.period or "").strip().lower())
        scale = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
        return round(float(found[1]) * scale[found[2]]) if found else None

    def option(self, name: str, value: str = "") -> str:
        """The hint as this user would write it."""
        spelling = (self.own_spelling if name in PER_FILE else "") or self.spelling
        spelled = spelling.format(name.replace("_", "-") if spelling[0] == "-" else name)
        return (spelled + value).strip()


def _is_encoding(name: str) -> bool:
    try:
        " ".encode(name)
    except (LookupError, ValueError):
        return False
    return True


HINTS = {hint.name: hint for hint in fields(Hints) if hint.metadata}
PER_FILE, FOR_ALL, FOR_GRIDS = (
    tuple(name for name, hint in HINTS.items() if word in hint.metadata["scope"])
    for word in ("each", "all", "grid")
)
