"""Turn the text by which a file names its buses into bus labels, the same way in every reader."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

from sweep.support.errors import InputError
from sweep.support.wording import natural

MAX_BUSES = 2_000_000
#: What may stand before a bus's or a region's own label, as in 'Bus 7', 'load_node_7' or 'B007'.
_PREFIX = re.compile(
    r"^((load|demand|pd?)[ _-]*)?(bus|node|area|region|zone)[ _#-]*|^[bn][_-]?(?=\d+$)"
)
#: The number of one of several loads at a bus, as in PowerWorld's 'Bus 2 #1'.
LOAD_NUMBER = re.compile(r"(?<=\d) ?#\w+")


def tidy_label(text: str) -> str:
    """Return a label in one standard spelling, so that equal labels compare as equal.

    This collapses white space, turns a spreadsheet's '7.0' back into '7', and composes the
    accents that macOS stores as separate characters.
    """
    text = " ".join(text.split())
    whole_number = re.fullmatch(r"(-?\d+)[.,]0+", text)
    return whole_number[1] if whole_number else unicodedata.normalize("NFC", text)


def as_labels(texts: Iterable[str]) -> dict[str, Hashable]:
    """Return the bus label for each distinct text.

    The labels are integers if all of them are written as integers, and strings otherwise. They
    come in natural order ('b2' before 'b10'), so that the order of a file's rows does not matter.
    """
    tidied = {text: tidy_label(text) for text in set(texts)}
    check_bus_count(len(tidied))
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", label) for label in tidied.values()):
        in_order = sorted(tidied, key=lambda text: int(tidied[text]))
        return {text: int(tidied[text]) for text in in_order}
    in_order = sorted(tidied, key=lambda text: (natural(tidied[text].casefold()), tidied[text]))
    return {text: tidied[text] for text in in_order}


def match_buses(names: Sequence[str], buses: Sequence[Hashable]) -> list[int | None]:
    """Return the index in `buses` that each name stands for, or None where there is none.

    '7', 'Bus 7' and 'bus_007 [kW]' all stand for bus 7, and '7' for a bus labelled 'bus007'. But a
    name must match exactly if several buses differ only in these ways.
    """
    exact = {str(bus): index for index, bus in enumerate(buses)}
    if all(name in exact for name in names):
        return [exact[name] for name in names]
    caseless = _unique_keys([label.casefold() for label in exact], exact.values())
    bare = _unique_keys([_bare(label.casefold()) for label in exact], exact.values())

    def match(name: str) -> int | None:
        label = tidy_label(name)
        if label in exact:
            return exact[label]
        lower = label.casefold()
        without_unit = re.sub(r"\s*[(\[（].*[)\]）]$|[ _][kmg]wh?$", "", lower)
        for spelling in (lower, without_unit):
            if spelling in caseless:
                return caseless[spelling]
        return bare.get(_bare(LOAD_NUMBER.sub("", without_unit)))

    return [match(name) for name in names]


def _bare(label: str) -> str:
    """Return a label in lower case without its prefix or leading zeros."""
    return re.sub(r"^0+(?=\d+$)", "", _PREFIX.sub("", label)) or label


def _unique_keys(keys: list[str], indices: Iterable[int]) -> dict[str, int]:
    count = Counter(keys)
    return {key: index for key, index in zip(keys, indices, strict=True) if count[key] == 1}


def check_bus_count(n_buses: int) -> None:
    """Raise InputError if a file has more than `MAX_BUSES` buses."""
    if n_buses > MAX_BUSES:
        raise InputError(f"The grid has {n_buses:,} buses. A file may have up to {MAX_BUSES:,}.")
