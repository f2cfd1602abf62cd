"""What a user can say to settle an ambiguous file.

Each field with a help text is an option of `sweep place` and a key beside a study's `path`.
"""

from dataclasses import dataclass, field, fields

from sweep.support.errors import unknown
from sweep.support.options import option

_CHOICES = {
    "decimal": ("point", "comma"),
    "dates": ("day-first", "month-first"),
    "gaps": ("interpolate",),
}


@dataclass(frozen=True)
class Hints:
    """`per_file` hints are given as --price-column, the others as --decimal, for all files.

    `for_grids` marks those that a table of lines takes too.
    """

    column: str | None = option(
        "TEXT", "Which series: its name, or a part that only one name has.", per_file=True
    )
    sheet: str | None = option("NAME", "Which sheet of a workbook.", per_file=True, for_grids=True)
    decimal: str | None = option(
        "point|comma", "If numbers can be read either way.", for_grids=True
    )
    dates: str | None = option("day-first|month-first", "If dates can be read either way.")
    gaps: str | None = option("interpolate", "Fill in missing values.")
    timezone: str | None = option("ZONE", "Of times that name none, such as Europe/Berlin.")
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

    def option(self, name: str, value: str = "") -> str:
        """The hint as this user would write it."""
        own = self.own_spelling if name in PER_FILE else ""
        return ((own or self.spelling).format(name) + value).strip()


HINTS = {hint.name: hint for hint in fields(Hints) if hint.metadata}
PER_FILE = tuple(name for name, hint in HINTS.items() if hint.metadata.get("per_file"))
FOR_GRIDS = tuple(name for name, hint in HINTS.items() if hint.metadata.get("for_grids"))
