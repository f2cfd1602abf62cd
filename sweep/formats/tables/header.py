"""Tell a table's header and data from the titles, units, remarks and totals around them.

These are heuristics on the rows of text that the module `cells` splits a file into. They rest on
one distinction: a cell is data if it looks like a number or a time, and a word if it is neither
data nor missing.

Some functions take `has_labels`. It is true for a table whose header was recognised by its names,
such as a table of lines, where a row of data may consist of words alone.
"""

import re
import unicodedata
from collections import Counter

from sweep.formats.tables.cells import Row
from sweep.formats.tables.units import is_unit

#: The ways to write a missing value, in lower case.
MISSING = (
    "", "-", "--", "–", "—", "n/a", "na", "n/e", "n.a.", "nan", "null", "none", "#n/a", "\\n",
)  # fmt: skip
#: How many rows at the top of a file are searched for the header.
SAMPLE_ROWS = 200
#: A number or a date in digits, with its signs, currency or zone; anything with a clock time in it;
#: anything with a digit that ends in a year; or a date such as 13-Mar-24.
_DATA = re.compile(
    r"""[-+−–(€$£'\s]*(?:[.,]?\d[\d\s.,:/'’+\-−–TZe()€$£年月日]*|inf(?:inity)?)(?:[AP]\.?M\.?|CES?T|UTC|GMT|EUR|USD|h|\))*
    | .*\d{1,2}:\d\d.* | .*\d.*(?:19|20)\d\d | \d{1,2}[- ][a-zä]{3,9}[- ]\d\d""",
    re.IGNORECASE | re.VERBOSE,
)
#: The words that are units, but under a title are more likely the names of columns.
_NAMES = ("share", "meter", "percent", "volt", "amp", "hp", "wp", "var")
#: Part of a clock time or of a date.
_TIME = re.compile(r"\d:\d\d|\d[-/.]\w+[-/.]\d")
#: The label of a row of totals or means, in several languages.
_TOTAL = re.compile(
    r"(grand )?(total[es]?|totaal|totalt|sum|summ[ae]|gesamt|celkem|razem|итого|合[计計]"
    r"|average|mean)( ?[(\[].*)?\W*",
    re.IGNORECASE,
)


def plain_name(name: str) -> str:
    """Return the words of a column name in lower case: 'DayAhead_price [€]' as 'day ahead price'.

    Punctuation and anything in brackets are removed.
    """
    # This joins separate accents to their letters, and makes full-width brackets ordinary ones.
    name = unicodedata.normalize("NFKC", name)
    name = re.sub(r"[(\[].*?[)\]]", " ", name)
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def is_data(cell: str) -> bool:
    """Return whether a cell looks like a number, a date or a time."""
    return len(cell) < 100 and bool(_DATA.fullmatch(cell))


def _is_word(cell: str) -> bool:
    return cell.lower() not in MISSING and not is_data(cell)


def _is_blank_row(cells: list[str]) -> bool:
    return set(cells) <= {"", "-"}


def _states_unit(cell: str) -> bool:
    """Return whether a cell is in brackets, a currency sign or a unit. A letter may be a label."""
    if re.fullmatch(r"[(\[].*[)\]]|[$€£]", cell):
        return True
    return (
        (len(cell) > 1 or cell in "Ww%Ω") and not cell.lower().startswith(_NAMES) and is_unit(cell)
    )


def _is_unit_row(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell not in ("", "-")]
    return bool(filled) and all(map(_states_unit, filled)) and not any(map(is_data, filled))


def _is_second_header(upper: list[str], lower: list[str]) -> bool:
    """Return whether `lower` gives the types or units of the column names in `upper`.

    Names all differ from each other, whereas types and units repeat.
    """
    upper_is_distinct = all(upper) and len(set(upper)) == len(upper) == len(lower)
    filled = [cell for cell in lower if cell]
    return upper_is_distinct and len(set(filled)) < len(filled)


def guess_header(rows: list[Row]) -> int:
    """Return the index in `rows` of the header, or -1 if the table has none.

    As a rule, the header is the last row of words above the data that is as wide as the data.
    """
    sample = [row.cells for row in rows[:SAMPLE_ROWS]]
    data_columns = _find_data_columns(sample)
    first_data = _find_first_data_row(sample, data_columns) if data_columns else None
    if first_data is None:
        return 0 if sample else -1

    def is_wide(i: int) -> bool:
        return len(sample[i]) > data_columns[-1]

    # Two headers look like data, because their names are periods. The first is an empty corner and
    # then the periods of a day, above a row for each series.
    first_wide = next(filter(is_wide, range(min(len(sample), 30))), None)
    if first_wide is not None:
        corner, *names = sample[first_wide]
        if not corner and _counts_through_a_day(names):
            return first_wide
    # The second is 'bus' and then the periods, above a row for each bus.
    starts_with_bus = plain_name(sample[0][0]) in ("bus", "node")
    if starts_with_bus and first_data == 0 and len(data_columns) > 1 and data_columns[0] > 0:
        return 0

    candidates = [i for i in range(first_data) if _may_be_header(sample[i], is_top_row=i == 0)]
    # In a single column, a cell such as 'about 1.5' is more likely a spoilt value than a name.
    single_column = len(candidates) > 1 and data_columns == [0]
    if single_column and re.search(r"^\d|\d[.,]\d", sample[candidates[-1]][0]):
        candidates.pop()
    wide = list(filter(is_wide, candidates))
    if not wide and len(data_columns) > 2 and all(len(sample[i]) == 1 for i in candidates):
        return -1  # there are only titles
    upper, lower = first_data - 2, first_data - 1
    if wide[-2:] == [upper, lower] and _is_second_header(sample[upper], sample[lower]):
        wide.pop()
    uncommented = [i for i in wide if not sample[i][0].startswith("#")]
    return max(uncommented or wide or candidates, default=-1)


def _may_be_header(cells: list[str], is_top_row: bool) -> bool:
    if not is_top_row and (_is_unit_row(cells) or _is_blank_row(cells)):
        return False
    return any(map(_is_word, cells)) or not cells[0]


def _counts_through_a_day(cells: list[str]) -> bool:
    """Return whether the cells are 23 or more consecutive integers."""
    numbers = [int(cell) for cell in cells if re.fullmatch(r"[0-9]{1,3}", cell)]
    return len(numbers) >= 23 and numbers == list(range(numbers[0], numbers[0] + len(cells)))


def _find_data_columns(sample: list[list[str]]) -> list[int]:
    """Return which of the first 50 columns mostly hold data in the later half of the sample."""
    n_data, n_words = Counter[int](), Counter[int]()
    for cells in sample[len(sample) // 2 :]:
        for column, cell in enumerate(cells[:50]):
            if cell.lower() in MISSING:
                continue
            if is_data(cell):
                n_data[column] += 1
            else:
                n_words[column] += 1
    return sorted(column for column in n_data if n_data[column] >= n_words[column])


def _find_first_data_row(sample: list[list[str]], data_columns: list[int]) -> int | None:
    """Return the index of the row where the data begin, or None if no row looks like data."""
    column, min_filled = data_columns[0], min(len(data_columns), 2)
    is_data_row = [
        len(cells) > column and is_data(cells[column]) and sum(map(bool, cells)) >= min_filled
        for cells in sample
    ]
    if True not in is_data_row:
        return None
    first = is_data_row.index(True)
    # A title with a date in it looks like data, but a full row of names soon follows it.
    for i, cells in enumerate(sample[first : first + 10], first):
        is_wide = len(cells) > max(data_columns[-1], 1)
        is_names = is_wide and all(map(_is_word, cells)) and not cells[0].startswith("#")
        if is_names and sum(is_data_row[:i]) <= 2 and is_data_row[i + 1 : i + 3] == [True, True]:
            first = i + 1
    return first


def take_unit_rows(
    names: list[str], body: list[Row], has_labels: bool
) -> tuple[list[str], list[Row]]:
    """Take rows of units, types or dashes off the top of `body`, and return the names and the rest.

    A unit is appended to its column's name, as in 'load [kW]'.
    """
    while names and body and _belongs_to_header(names, body, has_labels):
        units = body[0].cells + [""] * len(names)
        names = [
            f"{name} [{unit.strip('()[]')}]" if _states_unit(unit) or is_unit(unit) else name
            for name, unit in zip(names, units, strict=False)
        ]
        body = body[1:]
    return names, body


def _belongs_to_header(names: list[str], body: list[Row], has_labels: bool) -> bool:
    """Return whether the first row of `body` holds units, types or dashes rather than data."""
    cells = body[0].cells
    if _is_unit_row(cells):
        return True
    # A row of dashes could be missing values, unless every row must have a label or a time.
    times_follow = len(body) > 1 and bool(_TIME.search(body[1].cells[0]))
    if _is_blank_row(cells) and (has_labels or times_follow):
        return True
    if any(map(is_data, cells)):
        return False
    if has_labels:  # a unit above a number, beside words such as 'text' under the other names
        below = body[1].cells if len(body) > 1 else []
        return any(_states_unit(a) and is_data(b) for a, b in zip(cells, below, strict=False))
    return _is_second_header(names, cells) and any(map(_is_word, cells[1:]))


def drop_remarks(body: list[Row], names: list[str], has_labels: bool) -> list[Row]:
    """Return `body` without comments, repeats of the header, and footers such as totals."""
    width = len(names) or max((len(row.cells) for row in body[:SAMPLE_ROWS]), default=0)
    kept = [row for row in body if row.cells != names and not _is_comment(row.cells)]
    first_cell = kept[0].cells[0] if kept and not has_labels else ""
    # Some files start every row of data with one letter, and a last row with another: 'T,24'.
    data_letter = None
    if len(first_cell) == 1 and first_cell.isalpha():
        n_alike = sum(row.cells[0] == first_cell for row in kept)
        if n_alike > 1 and n_alike == len(kept) - 1:
            data_letter = first_cell
    starts_with_time = is_data(first_cell) and bool(_TIME.search(first_cell))
    while kept and _is_footer(kept[-1].cells, width, data_letter, starts_with_time):
        kept.pop()
    return kept


def _is_comment(cells: list[str]) -> bool:
    """Return whether a row is a # comment, unlike a label such as #3 or an error such as #N/A."""
    if not cells[0].startswith("#"):  # as in nearly every row, which spares it the slower match
        return False
    return bool(re.match(r"#(\s|$)" if len(cells) > 1 else r"#[^!/?]*$", cells[0]))


def _is_footer(
    cells: list[str], width: int, data_letter: str | None, starts_with_time: bool
) -> bool:
    """Return whether a table's last row is a sentence, a total or an end mark rather than data.

    Args:
        cells: The row.
        width: The table's number of columns.
        data_letter: The letter with which every row of data starts, if there is one.
        starts_with_time: Whether the table's first column holds times.
    """
    first = cells[0]
    filled = [cell for cell in cells if cell]
    is_sentence = len(filled) == 1 and " " in filled[0] and not re.match(r"\W*\d", filled[0])
    is_short = width > 4 and 1 < len(cells) <= width // 2
    has_other_letter = data_letter is not None and len(first) == 1 and first != data_letter
    is_trailer = is_short and (has_other_letter or not any(map(is_data, cells)))
    # Under a column of times, a word heads a summary or a source, in whatever language.
    is_summary = starts_with_time and _is_word(first) and not re.search(r"\d", first)
    is_total = bool(_TOTAL.fullmatch(filled[0])) or filled[0].endswith(":")
    is_lone_symbol = len(cells) == 1 and not re.search(r"\w", first) and first not in MISSING
    is_end_mark = is_lone_symbol and width > 1
    return is_sentence or is_trailer or is_summary or is_total or is_end_mark
