"""Tell a table's header and data from the titles, units, remarks and totals around them."""

import re
from collections import Counter

from sweep.formats.tables.cells import Row

#: In lower case.
MISSING = (
    "",
    "-",
    "--",
    "–",
    "—",
    "n/a",
    "na",
    "n/e",
    "n.a.",
    "nan",
    "null",
    "none",
    "#n/a",
    "\\n",
)
_DATA = re.compile(
    r"""[-+−–(€$£'\s]*(?:[.,]?\d[\d\s.,:/'’+\-−–TZe()€$£]*|inf(?:inity)?)(?:[AP]\.?M\.?|CES?T|UTC|GMT|EUR|USD|h|\))*
    | .*\d{1,2}:\d\d.* | .*\d.*(?:19|20)\d\d | \d{1,2}[- ][a-zä]{3,9}[- ]\d\d""",
    re.IGNORECASE | re.VERBOSE,
)
_UNIT = re.compile(r"[(\[].*[)\]]|(\S{1,5}\s?/\s?)?[kmg]?wh?|mva|p\.?u\.?|ohms?|-", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean)\W*", re.IGNORECASE)
SAMPLE = 200


def plain(name: str) -> str:
    """A header's words in lower case, without units in brackets or punctuation."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", re.sub(r"[(\[].*?[)\]]", " ", name))
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def is_data(cell: str) -> bool:
    """Whether it looks like a number or a time."""
    return len(cell) < 100 and bool(_DATA.fullmatch(cell))


def _is_word(cell: str) -> bool:
    return cell.lower() not in MISSING and not is_data(cell)


def header_row(rows: list[Row]) -> int:
    """The row above the first data, or −1 if the table has no header."""
    sample = [cells for _, cells in rows[:SAMPLE]]
    typed = _data_columns(sample)
    first = _first_data_row(sample, typed) if typed else None
    if first is None:
        return 0 if sample else -1
    if first == 0 and len(typed) > 1 and typed[0] and plain(sample[0][0]) in ("bus", "node"):
        return 0  # its other names are periods, which look like data
    above = [
        i
        for i, cells in enumerate(sample[:first])
        if (any(map(_is_word, cells)) or not cells[0]) and not (i and only_units(cells))
    ]
    if len(above) > 1 and typed == [0] and re.search(r"^\d|\d[.,]\d", sample[above[-1]][0]):
        above.pop()  # more likely a spoilt first value than a name
    wide = [i for i in above if len(sample[i]) > typed[-1]]
    uncommented = [i for i in wide if not sample[i][0].startswith("#")]
    return max(uncommented or wide or above, default=-1)


def _data_columns(sample: list[list[str]]) -> list[int]:
    """Those that mostly hold numbers or times, in the sample's later half."""
    votes = Counter(
        (j, is_data(cell))
        for cells in sample[len(sample) // 2 :]
        for j, cell in enumerate(cells[:50])
        if cell.lower() not in MISSING
    )
    return sorted(j for j, data in votes if data and votes[j, True] >= votes[j, False])


def _first_data_row(sample: list[list[str]], typed: list[int]) -> int | None:
    lead, needed = typed[0], len(typed[:2])
    data = [
        len(row) > lead and is_data(row[lead]) and sum(map(bool, row)) >= needed for row in sample
    ]
    if True not in data:
        return None
    first = data.index(True)
    # A title with a date in it looks like data, but a full row of names soon follows.
    for i, cells in enumerate(sample[first : first + 10], first):
        names = len(cells) > max(typed[-1], 1) and all(map(_is_word, cells)) and cells[0][0] != "#"
        if names and sum(data[:i]) <= 2 and data[i + 1 : i + 3] == [True, True]:
            first = i + 1
    return first


def only_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return (
        all(map(_UNIT.fullmatch, filled)) and set(filled) != {"-"} and not any(map(is_data, filled))
    )


def without_remarks(body: list[Row], names: list[str]) -> tuple[list[Row], list[int]]:
    def is_comment(cells: list[str]) -> bool:
        return cells == names or bool(
            re.match(r"#(\s|$)" if len(cells) > 1 else r"#[^!/]*$", cells[0])
        )

    def is_footer(cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        sentence = len(filled) == 1 and " " in filled[0] and not re.match(r"\W*\d", filled[0])
        stub = 1 < len(cells) <= len(names) // 2 and not any(map(is_data, cells)) and len(names) > 4
        return sentence or stub or bool(_TOTAL.fullmatch(filled[0])) or filled[0].endswith(":")

    kept = [row for row in body if not is_comment(row[1])]
    while kept and is_footer(kept[-1][1]):
        kept.pop()
    return kept, sorted({number for number, _ in body} - {number for number, _ in kept})
