"""Units that a column's header names."""

import re

_PREFIX = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_POWER = re.compile(r"(?:(?<![a-z])|(?<=per))([kmg]?)(?:w|va)(hr?)?(?![a-z])")
_CENTS = re.compile(
    r"(?<![a-z])(cts?|(euro|us)? ?cents?|c[€$]?|¢|p|pence|snt|rp|øre|öre|ore)\.?"
    r"[\s_]*(/|per|_)[\s_]*[kmg]?wh|/ ?100 ?[kmg]?wh"
)


def power_unit(header: str) -> tuple[float, bool]:
    """How many MW or MWh the unit is, and whether it is an energy. MW if none is named."""
    for found in _POWER.finditer(header.lower()):
        # A lone W is as likely to stand for West.
        if found[1] or found[2] or re.search(r"[(\[](w|va)[)\]]", header.lower()):
            return _PREFIX[found[1]], bool(found[2])
    return 1.0, False


def price_unit(header: str) -> float:
    """The factor that gives a price per MWh."""
    return (0.01 if _CENTS.search(header.lower()) else 1.0) / power_unit(header)[0]
