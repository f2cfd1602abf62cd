"""Bus labels as files give them."""

import re
import unicodedata
from collections.abc import Hashable, Iterable

from sweep.support.errors import InputError
from sweep.support.wording import natural

MOST_BUSES = 2_000_000


def tidy(text: str) -> str:
    """One spelling for a label that a spreadsheet has saved as 7.0, or a Mac has decomposed."""
    whole = re.fullmatch(r"(-?\d+)[.,]0+", text := " ".join(text.split()))
    return whole[1] if whole else unicodedata.normalize("NFC", text)


def as_labels(texts: Iterable[str]) -> dict[str, Hashable]:
    """Each distinct text's label, in natural order, so that the order of a file's rows is moot.

    Labels are integers if all of them are written as such.
    """
    tidied = {text: tidy(text) for text in set(texts)}
    require_size(len(tidied))
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", label) for label in tidied.values()):
        return {text: int(tidied[text]) for text in sorted(tidied, key=lambda t: int(tidied[t]))}
    return {text: tidied[text] for text in sorted(tidied, key=lambda t: _natural(tidied[t]))}


def _natural(label: str) -> tuple[str, str]:
    return natural(label.casefold()), label


def require_size(buses: int) -> None:
    if buses > MOST_BUSES:
        raise InputError(f"The grid has {buses:,} buses. A file may have up to {MOST_BUSES:,}.")
