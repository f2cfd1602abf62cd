"""The package's exceptions, and the phrases that their messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message gives the cause and the remedy."""


class InfeasibleError(InputError):
    """The grid cannot serve its demand without a battery, so there is no cost to save on."""

    #: Where it happened, for a caller that knows the periods' times.
    scenario = period = 0


class NotApplicableError(InputError):
    """The chosen method does not cover this problem."""


class SolverError(RuntimeError):
    """A solver failed, or ran out of time before it had any answer."""


class TimeLimitError(SolverError):
    """The time limit came before the first solution."""

    seconds = build_seconds = 0.0


def listing(items: Iterable[object], most: int = 8) -> str:
    """'a, b, c and 4 more'."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def unknown(what: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one."""
    names = {str(option).lower(): str(option) for option in known}
    typed = str(name).lower()
    nearest = get_close_matches(typed, names, n=1, cutoff=0.75)
    nearest = nearest or [option for option in names if option.endswith(f".{typed}")]
    nearest = nearest or [option for option in names if len(typed) > 3 and typed in option]
    nearest = nearest or get_close_matches(typed, names, n=1)
    if nearest:
        return InputError(f"Unknown {what} '{name}'. Did you mean '{names[nearest[0]]}'?")
    return InputError(f"Unknown {what} '{name}'. Choose from: {listing(names.values(), 24)}.")
