"""The words of a MATLAB file, without its comments and continuations."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from sweep.support.errors import InputError

END = ""
_MOST_TOKENS = 1_000_000
_NUMBER = r"(?:[0-9]++(?:\.(?![*/^.])[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?"
_STRING = r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_BLANK = re.compile(r"(?:[^\S\n]++|\.\.\.[^\n]*+\n?)*+(?:[%#][^\n]*+)?")
_TOKEN = re.compile(
    rf"(?P<number>{_NUMBER})|(?P<name>[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+)"
    rf"|(?P<text>{_STRING}|\{{(?:[^{{}}'\"%]++|{_STRING}|%[^\n]*+)*+\}})|(?P<symbol>\.[*/^]|.|\Z)",
    re.DOTALL,
)
_ENTRY = r"[-+]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?|Inf)"
_PLAIN_ROW = re.compile(rf"[ \t]*+({_ENTRY}(?:[ \t,]++{_ENTRY})*+)[ \t;,]*+(?:%[^\n]*+)?\n")
_FENCE = re.compile(r"(?m)^[ \t]*+%([{}])[ \t]*+$")


class Token(NamedTuple):
    kind: str
    text: str
    line: int
    #: Whether blank space comes before it.
    spaced: bool


def _without_block_comments(text: str) -> str:
    kept, start, depth = [], 0, 0
    for fence in _FENCE.finditer(text):
        if depth == (fence[1] == "}"):  # the outermost pair
            part = text[start : fence.start()]
            kept.append("\n" * part.count("\n") if depth else part)
            start = fence.start()
        depth = max(depth + (1 if fence[1] == "{" else -1), 0)
    return "".join(kept) + ("" if depth else text[start:])


class Scanner:
    def __init__(self, text: str, source: str) -> None:
        self._text, self._source = _without_block_comments(text), source
        self._at, self._line, self._count = 0, 1, 0
        self.token = Token("symbol", "\n", 1, False)

    def advance(self) -> Token:
        """Returns the token that it leaves behind."""
        before, blank = self.token, _BLANK.match(self._text, self._at)
        assert blank is not None
        start, self._count = blank.end(), self._count + 1
        if self._count > _MOST_TOKENS:
            raise self.error("the file computes far more than any case needs")
        self._line += blank[0].count("\n")
        follows_value = not blank[0] and (
            before.kind in ("number", "name") or before.text in (")", "]", "'")
        )
        if follows_value and self._text.startswith("'", start):
            kind, text = "symbol", "'"
        else:
            found = _TOKEN.match(self._text, start)
            assert found is not None
            kind, text = str(found.lastgroup), found[0]
            if text == "{":  # looking for its end again and again would take quadratic time
                raise self.error("a cell array is nested or not closed", self._line)
        self.token = Token(kind, text, self._line, bool(blank[0]))
        self._at, self._line = start + len(text), self._line + text.count("\n")
        return before

    def accept(self, *texts: str) -> bool:
        return self.token.text in texts and bool(self.advance())

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected()

    def name(self) -> str:
        if self.token.kind != "name":
            raise self.unexpected()
        return self.advance().text

    def starts_entry(self) -> bool:
        """Whether the current sign has space before it and none after."""
        return self.token.spaced and not self._text[self._at : self._at + 1].isspace()

    def rest_of_line(self) -> str:
        start = self._at
        while self.token.text not in ("\n", END):
            self.advance()
        return self._text[start : self._at]

    def plain_rows(self) -> Iterator[tuple[int, list[float]]]:
        """Pass the current token, and then whole lines of plain numbers, which is much quicker."""
        while row := _PLAIN_ROW.match(self._text, self._at):
            yield self._line, list(map(float, row[1].replace(",", " ").split()))
            self._at, self._line = row.end(), self._line + 1
        self.advance()

    def error(self, reason: str, line: int | None = None) -> InputError:
        return InputError(
            f"{self._source}, line {line or self.token.line}: {reason}. Correct the line, or load "
            "the case in MATLAB or Octave and write it out with savecase."
        )

    def unexpected(self, token: Token | None = None) -> InputError:
        token = token or self.token
        what = {END: "the end of the file", "\n": "the end of the line"}.get(
            token.text, f"'{token.text[:40]}'"
        )
        return self.error(
            f"sweep reads only matrices, arithmetic and assignments, and did not expect {what}",
            token.line,
        )


def cell_rows(text: str) -> list[list[str]]:
    """The strings in each row of a cell array, as it is written."""
    rows: list[list[str]] = [[]]
    for word in re.findall(rf"{_STRING}|%[^\n]*+|\.\.\.[^\n]*+\n|[;\n]", text):
        if word in (";", "\n"):
            rows.append([])
        elif word[0] in "'\"":
            rows[-1].append(word[1:-1].replace(word[0] * 2, word[0]))
    return [row for row in rows if row]
