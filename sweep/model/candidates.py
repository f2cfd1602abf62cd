"""The buses at which a battery may stand."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from sweep.support.arrays import Bools
from sweep.support.errors import InputError, unknown


def allowed_among(buses: Sequence[Hashable], candidates: Iterable[Hashable] | None) -> Bools:
    """Whether each bus is a candidate. A label may be given as text. None allows all."""
    if candidates is None:
        return np.ones(len(buses), bool)
    if isinstance(candidates, str) or not isinstance(candidates, Iterable):
        raise InputError(f"candidates is {candidates!r}. Give a list of buses, such as [4, 9].")
    position: dict[Hashable, int] = {str(bus): k for k, bus in enumerate(buses)}
    position |= {bus: k for k, bus in enumerate(buses)}
    allowed = np.zeros(len(buses), bool)
    for bus in candidates:
        at = position.get(bus, position.get(str(bus))) if isinstance(bus, Hashable) else None
        if at is None:
            raise unknown("candidate bus", bus, buses)
        allowed[at] = True
    if not allowed.any():
        raise InputError("The list of candidates is empty. Name some buses, or leave it out.")
    return allowed
