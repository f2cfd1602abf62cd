"""The hint `columns`, by which a user says which column is which in any table.

The hint is a list of pairs NEW=OLD, and simply renames columns before a reader looks at them. OLD
is a column's name, with or without its unit, or its position such as #3. A star in both names
stands for the same text, so that `*=load_*` renames many columns. The new name `none` drops one.
"""

import re
from collections.abc import Sequence

from sweep.formats.hints import Hints
from sweep.formats.tables.header import plain_name
from sweep.support.errors import InputError, listing

DROPPED = "none"


def new_names(names: Sequence[str], hints: Hints) -> dict[int, str]:
    """Return the new name of each column that the hint names, by the column's index."""
    return {
        column: name
        for new, old in hints.column_pairs
        for column, name in _matches(names, new, old).items()
    }


def require_columns(names: Sequence[str], hints: Hints, source: object) -> None:
    """Raise InputError unless each pair of the hint fits a column, and without a star just one."""
    for new, old in hints.column_pairs:
        n_matches = len(_matches(names, new, old))
        is_missing = not n_matches and not hints.is_shared
        if is_missing or (n_matches > 1 and "*" not in old):
            titles = (name or f"#{column + 1}" for column, name in enumerate(names))
            raise InputError(
                f"{source} has {'several columns' if n_matches else 'no column'} '{old}'. In "
                f"{hints.option('columns')}, write NEW=OLD, where OLD is a position such as #2, "
                f"or one of: {listing(titles, 20)}."
            )


def _matches(names: Sequence[str], new: str, old: str) -> dict[int, str]:
    """Return the new name of each column that `old` stands for."""
    if re.fullmatch(r"#[1-9]\d{0,8}", old):
        return {int(old[1:]) - 1: new} if int(old[1:]) <= len(names) else {}
    tidied = [" ".join(name.split()) for name in names]
    for spell in (str, str.casefold, plain_name):
        found = {j: new for j, name in enumerate(tidied) if name and spell(name) == spell(old)}
        if found and (spell is not plain_name or "*" not in old):
            return found
    start, star, end = old.partition("*")
    pattern = re.compile(f"{re.escape(start)}(.+){re.escape(end)}", re.IGNORECASE)
    matches = {j: pattern.fullmatch(name) for j, name in enumerate(tidied) if star}
    return {j: new.replace("*", match[1]) for j, match in matches.items() if match}
