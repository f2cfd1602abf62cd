"""Tell a table's header and data from the titles, units, remarks and totals around them."""

import re
import unicodedata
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
    r"""[-+−–(€$£'\s]*(?:[.,]?\d[\d\s.,:/'’+\-−–TZe()€$£年月日]*|inf(?:inity)?)(?:[AP]\.?M\.?|CES?T|UTC|GMT|EUR|USD|h|\))*
    | .*\d{1,2}:\d\d.* | .*\d.*(?:19|20)\d\d | \d{1,2}[- ][a-zä]{3,9}[- ]\d\d""",
    re.IGNORECASE | re.VERBOSE,
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|(\S{1,5}\s?/\s?)?[kmg]?wh?|[km]var?|k[av]|%|p\.?u\.?|ohms?|-", re.IGNORECASE
)
_TIME = re.compile(r"\d:\d\d|\d[-/.]\w+[-/.]\d")
_TOTAL = re.compile(
    r"(grand )?(total[es]?|totaal|totalt|sum|summ[ae]|gesamt|celkem|razem|итого|合[计計]"
    r"|average|mean)( ?[(\[].*)?\W*",
    re.IGNORECASE,
)
SAMPLE = 200


def plain(name: str) -> str:
    """A header's words in lower case, without units in brackets or punctuation."""
    name = unicodedata.normalize("NFC", name)  # or an accent would cut its word in two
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
    full = [i for i, cells in enumerate(sample[:30]) if len(cells) > typed[-1]]
    if full and not sample[full[0]][0] and _counts_up(sample[full[0]][1:]):
        return full[0]  # the periods of a day, over a row for each series
    if first == 0 and len(typed) > 1 and typed[0] and plain(sample[0][0]) in ("bus", "node"):
        return 0  # its other names are periods, which look like data
    above = [
        i
        for i, cells in enumerate(sample[:first])
        if (any(map(_is_word, cells)) or not cells[0])
        and not (i and (only_units(cells) or set(cells) <= {"", "-"}))
    ]
    if len(above) > 1 and typed == [0] and re.search(r"^\d|\d[.,]\d", sample[above[-1]][0]):
        above.pop()  # more likely a spoilt first value than a name
    wide = [i for i in above if len(sample[i]) > typed[-1]]
    if not wide and len(typed) > 2 and all(len(sample[i]) == 1 for i in above):
        return -1  # only a title
    if wide[-2:] == [first - 2, first - 1] and _is_second_header(*sample[first - 2 : first]):
        wide.pop()
    uncommented = [i for i in wide if not sample[i][0].startswith("#")]
    return max(uncommented or wide or above, default=-1)


def _counts_up(cells: list[str]) -> bool:
    numbers = [int(cell) for cell in cells if re.fullmatch(r"[0-9]{1,3}", cell)]
    return len(numbers) >= 23 and numbers == list(range(numbers[0], numbers[0] + len(cells)))


def _is_second_header(upper: list[str], lower: list[str]) -> bool:
    """Names differ from each other. A row of types or units under them repeats itself."""
    distinct = all(upper) and len(set(upper)) == len(upper) == len(lower)
    return distinct and len(set(filter(None, lower))) < len(list(filter(None, lower)))


def below_header(names: list[str], body: list[Row], labels: bool) -> tuple[list[str], list[Row]]:
    """Take rows of units or types off the body's top. Units join the names, in brackets.

    In a table of `labels`, no row of data is all dashes.
    """
    while body and names:
        cells = body[0][1]
        timed = len(body) > 1 and bool(_TIME.search(body[1][1][0]))
        blank = set(cells) <= {"", "-"} and (labels or timed)
        types = not (labels or any(map(is_data, cells))) and _is_second_header(names, cells)
        if not (only_units(cells) or blank or (types and any(map(_is_word, cells[1:])))):
            break
        units = [*cells, *[""] * len(names)]
        names = [
            f"{name} [{unit.strip('()[]')}]" if _UNIT.fullmatch(unit) and unit != "-" else name
            for name, unit in zip(names, units, strict=False)
        ]
        body = body[1:]
    return names, body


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


def without_remarks(body: list[Row], names: list[str], labels: bool) -> list[Row]:
    """The rows of data. In a table of `labels`, a short row with a number in it is one too."""

    def is_comment(cells: list[str]) -> bool:
        return cells == names or bool(
            re.match(r"#(\s|$)" if len(cells) > 1 else r"#[^!/?]*$", cells[0])
        )

    def is_footer(cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        sentence = len(filled) == 1 and " " in filled[0] and not re.match(r"\W*\d", filled[0])
        short = 1 < len(cells) <= width // 2 and width > 4
        # Where one letter marks every row of data, another marks a trailer such as T,24.
        trailer = marked and len(cells[0]) == 1 and cells[0] != lead
        stub = short and (trailer or not any(map(is_data, cells)))
        # Under a column of times, a word heads a summary or a source, in whatever language.
        summary = timed and _is_word(cells[0]) and not re.search(r"\d", cells[0])
        end_mark = len(cells) == 1 < width and not re.search(r"\w", cells[0])
        total = bool(_TOTAL.fullmatch(filled[0])) or filled[0].endswith(":")
        return sentence or stub or summary or total or (end_mark and cells[0] not in MISSING)

    width = len(names) or max((len(cells) for _, cells in body[:SAMPLE]), default=0)

    kept = [row for row in body if not is_comment(row[1])]
    lead = "" if labels or not kept else kept[0][1][0]
    alike = sum(cells[0] == lead for _, cells in kept)
    marked = len(lead) == 1 and lead.isalpha() and alike == len(kept) - 1 > 1
    timed = is_data(lead) and bool(_TIME.search(lead))
    while kept and is_footer(kept[-1][1]):
        kept.pop()
    return kept
