"""Hints: what a user can tell the readers about a file that is ambiguous or unusual.

Each field of `Hints` that has a help text becomes an option of `sweep place`, and a key beside a
file's `path` in a study's settings.
"""

import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from sweep.support.errors import InputError, unknown
from sweep.support.options import option, spell, uses_flags

_CHOICES = {
    "decimal": ("point", "comma"),
    "dates": ("day-first", "month-first"),
    "gaps": ("interpolate",),
}
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "bar": "|", "space": " "}
#: A length of time, such as '15min' or '1 hour'. The groups are the number and the unit's initial.
_DURATION = re.compile(r"(\d{1,6}(?:\.\d+)?) ?(s|m|h|d)(?:ec|in|r|our|ay|econd|inute)?s?")
_SECONDS_PER_UNIT = {"s": 1, "m": 60, "h": 3600, "d": 86_400}


def _hint(metavar: str, text: str, scope: str) -> Any:
    """Declare a hint, with the placeholder and the text that --help shows for it.

    `scope` holds any of these words, which say where the hint can be given:

        each   for one file of series, as in --price-encoding
        all    for all files at once, as in --encoding
        grid   for a table of lines, and as in --generators-sheet for a table of generators
    """
    return option(metavar, text, scope=scope.split())


@dataclass(frozen=True)
class Hints:
    """The hints for one file, as the text that the user gave. None means "work it out"."""

    column: str | None = _hint(
        "TEXT", "Which series: its name, part of it, or #3 for the third.", "each"
    )
    columns: str | None = _hint(
        "NEW=OLD,…", "Which column is which, as in 'limit=Max Flow,none=Remark'.", "each grid"
    )
    sheet: str | None = _hint("NAME", "Which sheet of a workbook.", "each grid")
    decimal: str | None = _hint("point|comma", "If numbers can be read either way.", "all grid")
    dates: str | None = _hint("day-first|month-first", "If dates can be read either way.", "all")
    gaps: str | None = _hint("interpolate", "Fill in missing values.", "all")
    timezone: str | None = _hint("ZONE", "The zone of times without one, as Europe/Berlin.", "all")
    separator: str | None = _hint(
        "CHAR", "The character between cells, or the word tab or space.", "each all grid"
    )
    encoding: str | None = _hint("NAME", "The text encoding, such as shift_jis.", "each all grid")
    header_row: str | None = _hint("LINE", "Where the names stand, or 0 for none.", "each grid")
    time_columns: str | None = _hint("A,B", "The columns that give the time, or none.", "each")
    period: str | None = _hint("LENGTH", "The length of numbered periods, as 15min.", "each all")
    unit: str | None = _hint("UNIT", "The values' unit, such as kW or ct/kWh.", "each grid")
    #: What the user writes before a hint's name, so that a message can name the option to use:
    #:
    #:     ""                --unit, for the grid's file
    #:     "price_"          --price-unit, but --decimal, as only `PER_FILE` hints take this prefix
    #:     "scheme.price."   scheme.price.unit=, in a study
    #:     None              {path: FILE, unit: …}, for a study's generators or availability
    prefix: str | None = field(default="", compare=False)
    #: Whether these hints are for several files, so that a file may lack a column that they name.
    is_shared: bool = field(default=False, compare=False)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value not in (None, *choices):
                raise unknown(f"value of {self.option(name)}", value, choices)
        if self.separator_char and (
            len(self.separator_char) != 1 or self.separator_char in '"\n\r'
        ):
            raise self._not_understood("separator", example="';'")
        if self.header_row and not re.fullmatch(r"[0-9]{1,9}", self.header_row):
            raise self._not_understood("header_row", example="3")
        if self.period is not None and not self.seconds:
            raise self._not_understood("period", example="15min")
        if self.encoding is not None and not _is_encoding(self.encoding):
            raise self._not_understood("encoding", example="gbk")
        if not all(new and old for new, old in self.column_pairs):
            raise self._not_understood("columns", example="'limit=Max Flow'")

    def _not_understood(self, name: str, example: str) -> InputError:
        return InputError(
            f"{self.option(name, repr(getattr(self, name)))} is not understood. "
            f"Write it like {self.option(name, example)}."
        )

    @property
    def separator_char(self) -> str | None:
        """The character that `separator` stands for, which may have been given as 'tab'."""
        if not self.separator:
            return self.separator
        return _SEPARATORS.get(self.separator.lower(), self.separator)

    @property
    def seconds(self) -> int | None:
        """The length of `period` in seconds, or None if it is not given or not understood."""
        match = _DURATION.fullmatch((self.period or "").strip().lower())
        if not match:
            return None
        return round(float(match[1]) * _SECONDS_PER_UNIT[match[2]])

    @property
    def column_pairs(self) -> list[tuple[str, str]]:
        """The new and the old name in each pair of `columns`. An old name may hold commas."""
        pairs = re.split(r",(?=[^,=]+=)", self.columns) if self.columns else []
        return [
            (" ".join(new.split()), " ".join(old.split()))
            for new, _, old in (pair.partition("=") for pair in pairs)
        ]

    def columns_option(self, pairs: str, replaces: str | None = None) -> str:
        """Return the hint `columns` with further pairs, quoted so that it can be pasted.

        The user's own pairs are kept, except the one for the column whose new name is `replaces`.
        """
        kept = [f"{new}={old}" for new, old in self.column_pairs if new != replaces]
        text = ",".join([*kept, pairs])
        return self.option("columns", shlex.quote(text) if uses_flags() else repr(text))

    def option(self, name: str, value: str = "") -> str:
        """Return a hint as this user would write it, such as '--price-unit kW' or 'unit=kW'."""
        if self.prefix is None:
            return (
                f"{{path: FILE, {name}: {value}}} in place of its path"
                if value
                else f"the key {name}"
            )
        if self.prefix.endswith(".") or name in PER_FILE:
            name = self.prefix + name
        return spell(name, value) if value else spell(name)


def hint_text(value: Any) -> Any:
    """Return a mapping from new names to old ones as the text of `columns`, and else the value."""
    if isinstance(value, Mapping):
        return ",".join(f"{new}={old}" for new, old in value.items())
    return value


def _is_encoding(name: str) -> bool:
    try:
        " ".encode(name)
    except (LookupError, ValueError):
        return False
    return True


def _names_in_scope(scope: str) -> tuple[str, ...]:
    return tuple(name for name, hint in HINTS.items() if scope in hint.metadata["scope"])


#: The fields of `Hints` that a user can set, by name.
HINTS = {hint.name: hint for hint in fields(Hints) if hint.metadata}
#: The hints that have a separate option for each series, as in --price-column.
PER_FILE = _names_in_scope("each")
#: The hints that can be given once for all files.
FOR_ALL = _names_in_scope("all")
#: The hints that a table of lines or of generators takes.
FOR_GRIDS = _names_in_scope("grid")
