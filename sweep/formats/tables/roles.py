"""Read a table with a row per thing, such as a line or a generator, and a column per property.

Each property is a role, which a header may spell in several ways: 'Rating MW' has the role "limit".
The user can give any column a role with the hint `columns`. A column without a role is reported,
and if it may change the answer, the note says so and names the remedy.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sweep.formats.hints import Hints
from sweep.formats.tables.column_units import find_unit_columns
from sweep.formats.tables.header import plain_name
from sweep.formats.tables.labels import tidy_label
from sweep.formats.tables.table import CheckSize, Table, read_table
from sweep.formats.tables.units import Kind, parse_unit
from sweep.support.arrays import Bools
from sweep.support.errors import InputError, listing

#: The words of a column's name that give its unit and not its role, as in 'cost in EUR per MWh'.
_UNIT_WORDS = re.compile(
    r"in|per|[kmg]?w[hp]?|[km]va|ka|amps|eur|usd|gbp|chf|cts?|cents?|pu|pct|[mk]?(ohms?|ω)"
    r"|k?m|k?ft|mi(les?)?"
)
_IN_SERVICE = "1|true|t|yes|y|on|in|closed|active|online|op(erating|erational)?|existing|in service"
_OUT_OF_SERVICE = "0|false|f|no|n|off|out|open|inactive|offline|retired|out of service"


class Role(NamedTuple):
    """The names of a property's column, in lower case and without spaces or punctuation."""

    spellings: str
    #: Less certain names. One is used only if no column has a usual name, and the user is told.
    alternatives: str = ""
    required: bool = False
    #: For a role that a table may lack: what that means, and the words and the kinds of unit that
    #: suggest that an unused column has this role after all.
    if_absent: str = ""
    suggestive_words: str = ""
    suggestive_kinds: tuple[Kind, ...] = ()
    #: Another role that gives the same quantity. A table may have only one of the two.
    replaced_by: str = ""
    #: If so, several columns with this role are no error. The role then counts as absent.
    seldom_needed: bool = False
    #: Whether it holds labels or states, which have no unit. So 'MW from' is not the role "from".
    is_label: bool = False


STATUS = Role(
    "status inservice brstatus genstatus",
    alternatives="active enabled online closed",
    if_absent="all are in service",
    suggestive_words="status|service|state|switch|open|retire",
    is_label=True,
)


class Schema(NamedTuple):
    """The columns that one kind of table can have."""

    roles: Mapping[str, Role]
    #: The words in the names of columns that would change the dispatch, but are not modelled.
    unmodelled_words: str
    #: Names that read like a role and its unit, but mean something else. Spelt as in `Role`.
    lookalikes: str = ""

    def role_of(self, name: str, alternative: bool = False) -> str | None:
        """Return the role of a column by its usual names, or by its alternative ones."""
        words = re.sub(r"(?<= )p u\b", "pu", plain_name(name)).split()
        if "".join(words) in self.lookalikes.split():
            return None
        without_unit = words[:1] + [word for word in words[1:] if not _UNIT_WORDS.fullmatch(word)]
        without_leading_unit = [word for word in words if not _UNIT_WORDS.fullmatch(word)]
        for kept in (words, without_unit, without_leading_unit):
            for role_name, role in self.roles.items():
                names = (role.alternatives if alternative else role.spellings).split()
                if "".join(kept) in names and (kept is words or not role.is_label):
                    return role_name
        return None

    @property
    def required(self) -> list[str]:
        """The roles that a table must have."""
        return [name for name, role in self.roles.items() if role.required]

    def is_header(self, cells: list[str]) -> bool:
        """Return whether a row names all required roles."""
        roles = {self.role_of(cell) or self.role_of(cell, True) for cell in cells if len(cell) < 99}
        return roles.issuperset(self.required)


def read_by_roles(
    path: Path, hints: Hints, schema: Schema, check_size: CheckSize | None = None
) -> Table:
    """Read a table and fill in its `roles`. Raise InputError if its header is faulty."""
    table = with_roles(read_table(path, hints, schema.is_header, check_size), schema)
    _report_unused_columns(table, schema)
    return table


def with_roles(table: Table, schema: Schema) -> Table:
    """Return the table with the column of each role that it has."""
    usual = [schema.role_of(name) for name in table.names]
    other = [schema.role_of(name, alternative=True) for name in table.names]
    for name in table.renamed:
        if schema.role_of(name) is None:
            raise InputError(
                f"{table.hints.option('columns')} names a column '{name}', which this table cannot "
                f"have. Write NEW=OLD, where NEW is one of: {listing([*schema.roles, 'none'], 20)}."
            )
    roles, guessed = {}, set()
    for role, description in schema.roles.items():
        rivals = {role, description.replaced_by}
        columns = [j for j, found in enumerate(usual) if found in rivals]
        columns = [j for j in columns if table.names[j] in table.renamed] or columns
        if len(columns) > 1 and not description.seldom_needed:
            names = [table.written_name(j) for j in columns]
            raise InputError(
                f"{table.path} has both {' and '.join(names)}. Keep one of them, or choose it as "
                f"in {table.rename_option(str(usual[columns[0]]), columns[0])}."
            )
        alternatives = [j for j, found in enumerate(other) if found == role and not usual[j]]
        if description is STATUS:  # 'online' may as well hold the year of commissioning
            alternatives = [j for j in alternatives if None not in _states(table.text(j))]
        if len(columns) == 1 and usual[columns[0]] == role:
            roles[role] = columns[0]
        elif not columns and len(alternatives) == 1:
            roles[role] = alternatives[0]
            guessed.add(role)
            name = table.names[alternatives[0]]
            table.notes.append(f"{table.path.name}: took the column '{name}' for '{role}'.")
    if missing := [role for role in schema.required if role not in roles]:
        raise _missing_columns(table, schema, missing)
    return replace(table, roles=roles, guessed_roles=frozenset(guessed))


def _missing_columns(table: Table, schema: Schema, missing: list[str]) -> InputError:
    hints = table.hints
    has = f"has {listing(filter(None, table.names), 20)}" if any(table.names) else "has none"
    pairs = ",".join(f"{role}=COLUMN" for role in missing)
    return InputError(
        f"{table.path} needs a header with the columns {listing(schema.required)}, and {has}. Say "
        f"which is which with {hints.columns_option(pairs)}, giving a name or a position such as "
        f"#2. If the file is misread, use {hints.option('separator', 'CHAR')}, "
        f"{hints.option('header_row', 'LINE')} or {hints.option('encoding', 'NAME')}."
    )


def _report_unused_columns(table: Table, schema: Schema) -> None:
    """Note the columns without a role, and say which of them may change the answer."""
    used = {*table.roles.values(), *find_unit_columns(table)}
    unused = [j for j, name in enumerate(table.names) if name and j not in used]
    words = {j: plain_name(table.names[j]) for j in unused}
    reported: set[int] = set()
    for name, role in schema.roles.items():
        if {name, role.replaced_by} & table.roles.keys() or not role.if_absent:
            continue
        likely = [j for j in unused if re.search(role.suggestive_words, words[j])]
        for j in unused:
            unit = parse_unit(table.names[j])
            if j not in likely and unit and unit.kind in role.suggestive_kinds:
                likely.append(j)
            elif len(name) > 4 and get_close_matches(words[j], [name], cutoff=0.8):
                likely.insert(0, j)
        if likely := list(dict.fromkeys(likely)):
            reported.update(likely)
            table.notes.append(
                f"{table.path.name} has no column '{name}', so {role.if_absent}. If it is among "
                f"{_quoted(table, likely)}, say so, as in {table.rename_option(name, likely[0])}."
            )
    unmodelled = [j for j in unused if re.search(schema.unmodelled_words, words[j])]
    if unmodelled := [j for j in unmodelled if j not in reported]:
        table.notes.append(
            f"{table.path.name}: the columns {_quoted(table, unmodelled)} are not modelled, and "
            "may change the dispatch."
        )
    if others := [table.names[j] for j in unused if j not in {*reported, *unmodelled}]:
        table.notes.append(f"{table.path.name}: ignored the columns {listing(others)}.")


def _quoted(table: Table, columns: list[int]) -> str:
    return listing(f"'{table.names[column]}'" for column in columns)


def refuse_rows(table: Table, role: str, is_bad: ArrayLike, complaint: str) -> None:
    """Raise InputError at the first row for which `is_bad` holds, if there is one."""
    if np.any(is_bad):
        raise InputError(f"{table.where(int(np.argmax(is_bad)), table.roles[role])}: {complaint}")


def read_status(table: Table) -> Bools:
    """Return whether each row is in service, as all are in a table without the role "status"."""
    if "status" not in table.roles:
        return np.ones(table.n_rows, bool)
    column = table.roles["status"]
    states = _states(table.text(column))
    complaint = f"give 1 or 0, or leave out the column with {table.rename_option('none', column)}."
    refuse_rows(table, "status", [state is None for state in states], complaint)
    return np.array(states, bool)


def _states(texts: list[str]) -> list[bool | None]:
    """Return whether each text means that a row is in service, or None if it is not a status."""
    words = {text: re.sub("[-_]", " ", tidy_label(text).lower()) for text in set(texts)}
    meanings = {
        text: is_on
        for is_on, pattern in ((True, _IN_SERVICE), (False, _OUT_OF_SERVICE))
        for text, word in words.items()
        if re.fullmatch(pattern, word) and not text.startswith("-")
    }
    return [meanings.get(text) for text in texts]
