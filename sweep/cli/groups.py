"""Groups of options, declared as dataclasses, for a Typer command and its --help."""

import re
from collections.abc import Iterator
from dataclasses import Field, fields
from inspect import Parameter
from typing import Annotated, Any, TypeVar

import typer
from typer.core import TyperCommand

from sweep.support.options import spelled

T = TypeVar("T")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        pass
    advice = "Write a number such as 2.5."
    if found := re.fullmatch(r"(\d+(?:\.\d+)?) ?(?:([kmg])wh?|(%)|h|s)", text.strip().lower()):
        scale = 0.01 if found[3] else {"k": 1e-3, "g": 1e3}.get(found[2], 1)
        advice = f"Write {float(found[1]) * scale:g}, without a unit."
    raise typer.BadParameter(f"'{text}' is not a number. {advice}")


def parameter(name: str, field: Field[Any], title: str, hidden: bool = False) -> Parameter:
    """The option `name`, as Typer expects it in a signature. `title` heads its part of --help."""
    option = typer.Option(
        spelled(name),
        metavar=field.metadata["metavar"] or None,
        help=field.metadata["help"],
        show_default=False,
        hidden=hidden,
        rich_help_panel=title,
        parser=_number if field.type in (float, float | None) else None,
    )
    annotation = Annotated[field.type, option]  # type: ignore[name-defined]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=field.default, annotation=annotation)


def parameters(group: Any, title: str) -> Iterator[Parameter]:
    return (parameter(field.name, field, title) for field in fields(group) if field.metadata)


def gather(group: type[T], given: dict[str, Any], **more: Any) -> T:
    """One group's values, out of all that the command was given."""
    names = (field.name for field in fields(group) if field.metadata)  # type: ignore[arg-type]
    return group(**{name: given[name] for name in names}, **more)


class GroupedCommand(TyperCommand):
    """Typer's own groups need Rich, whose import would slow --help down."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for each in self.get_params(ctx):
            if record := each.get_help_record(ctx):
                sections.setdefault(getattr(each, "rich_help_panel", "") or "", []).append(record)
        sections["Other"] = sections.pop("", [])
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)
