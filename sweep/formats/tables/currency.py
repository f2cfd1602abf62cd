"""The currency that a file of prices names."""

import re

import numpy as np

from sweep.formats.tables.table import Table

_CODES = "EUR|USD|GBP|CHF|CAD|AUD|NZD|JPY|CNY|KRW|INR|NOK|SEK|DKK|PLN|CZK|HUF|RON|BRL|MXN|ZAR|SGD"
_NAMED = re.compile(
    rf"(?<![A-Za-z])((?:{_CODES})|(?i:eur|usd|gbp|chf)(?=os?\b|[\W_]|$))"
    r"(?i:os?)?(?![a-z])|((?:\b[A-Z]{1,2})?[$€£¥₹₩元])"
)


def currency_of(table: Table, column: int, unit: str) -> str:
    """From the words of its unit, its name, a column of currencies or the titles, in that order.

    It is empty if the first of those that names any names several. 'ct/kWh' names none.
    """
    own = [k for k, name in enumerate(table.names) if name.lower() in ("currency", "währung")]
    sources = (
        [unit],
        [table.names[column]],
        [cell for k in own for cell in np.unique(table.text(k))],
        [cell[:200] for _, cells in table.remarks[:50] for cell in cells],
    )
    for texts in sources:
        if found := {(a or b).upper() for text in texts for a, b in _NAMED.findall(text)}:
            return found.pop() if len(found) == 1 else ""
    return ""
