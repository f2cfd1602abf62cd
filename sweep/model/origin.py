"""Where a problem came from. No answer depends on it, but an answer's page tells it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Origin:
    #: The command or the call that posed it.
    call: str = ""
    #: What it was read from, by the option that named it.
    inputs: Mapping[str, str] = field(default_factory=dict)
    #: What was ignored, converted or approximated.
    notes: tuple[str, ...] = ()
    #: That of the prices or costs, such as EUR or $, if their file says.
    currency: str = ""
    #: The buses' places, as far as the grid's file gives them.
    coordinates: Mapping[Hashable, tuple[float, float]] = field(default_factory=dict)
    #: Whether the DC model was asked for, on a grid that the AC power flow could take.
    could_be_ac: bool = False
