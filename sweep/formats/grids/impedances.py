"""The resistances and reactances in a table of lines, for the AC power flow."""

import numpy as np

from sweep.formats.tables.header import plain
from sweep.formats.tables.numbers import numbers
from sweep.formats.tables.table import Table
from sweep.model.feeder import HELD, Feeder, plain_bus
from sweep.support.arrays import Bools
from sweep.support.errors import InputError

_SPELLINGS = {
    "resistance": "resistance resistances r brr",
    "base_kv": "basekv kv vnkv voltagekv basevoltage basevoltagekv",
    "base_mva": "basemva snmva basepower basepowermva",
}
_ROLE = {word: role for role, words in _SPELLINGS.items() for word in words.split()}
_OHMS, _PER_UNIT = {"ohm", "ohms"}, {"pu", "p", "u"}


def role(name: str) -> str | None:
    return _ROLE.get("".join(w for w in plain(name).split() if w not in {"in", *_OHMS, *_PER_UNIT}))


def read_feeder(table: Table, reactance: int | None, used: Bools, buses: int) -> Feeder:
    """The first bus is the substation. An error's text follows the file's name in a sentence."""
    roles = [role(name) for name in table.names]
    column = {name: k for k, name in enumerate(roles) if name}
    if "resistance" not in column or reactance is None:
        raise InputError("lacks the columns resistance and reactance. Add them")
    bases = sorted(column.keys() - {"resistance"})
    if len(bases) != 1 or len(column) < len(list(filter(None, roles))):
        raise InputError(
            "needs one column of resistances, and one for their base. Add base_kv if the "
            "impedances are in ohms, or base_mva if they are per unit"
        )
    for own in (column["resistance"], reactance):
        if set(plain(table.names[own]).split()) & (_PER_UNIT if bases == ["base_kv"] else _OHMS):
            raise InputError(
                f"has {table.names[own]} beside {bases[0]}. Ohms go with base_kv, and per unit "
                "with base_mva"
            )
    try:
        values = numbers(table, [column["resistance"], reactance, column[bases[0]]])
    except InputError as error:
        raise InputError(f"cannot be read for it: {error}".rstrip(".")) from None
    if (bad := used & ~(np.isfinite(values).all(axis=1) & (values[:, 2] > 0))).any():
        where = table.where(int(np.argmax(bad)), column["resistance"])
        raise InputError(f"lacks a resistance or a base above 0 ({where}). Fill it in")
    values, rows = values[used], np.tile(plain_bus(), (buses, 1))
    rows[0, HELD] = 1.0
    per_unit = values[:, :2] / values[:, 2:] ** (2 if bases == ["base_kv"] else 1)
    return Feeder(np.column_stack([per_unit, np.ones(len(values))]), rows)
