"""What a user can say to settle an ambiguous file."""

from dataclasses import dataclass

from sweep.support.errors import unknown

_CHOICES = {
    "decimal": ("point", "comma"),
    "dates": ("day-first", "month-first"),
    "gaps": ("interpolate",),
}


@dataclass(frozen=True)
class Hints:
    column: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    dates: str | None = None
    gaps: str | None = None
    timezone: str | None = None
    #: How the user writes a hint, with {} for its name, so that a message can name the option.
    spelling: str = "{}="
    #: The same for `column` and `sheet`, which a command takes once per file.
    own_spelling: str = ""

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise unknown(
                    f"value of {self.option(name).strip('= ')}", getattr(self, name), choices
                )

    def option(self, name: str, value: str = "") -> str:
        own = self.own_spelling if name in ("column", "sheet") else ""
        return ((own or self.spelling).format(name) + value).strip()
