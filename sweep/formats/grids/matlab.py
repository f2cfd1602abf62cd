"""The arithmetic in a MATPOWER case file, evaluated without executing anything.

It knows numbers, matrices, a few functions, assignments to names and to indexed parts, MATPOWER's
column names, and `if`. Any other statement is refused by its line. Time and memory are bounded.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sweep.formats.grids.matlab_tokens import END, Scanner
from sweep.support.arrays import Floats

_MOST_WORK, _MOST_DEPTH = 200_000_000, 40
_CONSTANTS = {
    "pi": np.pi,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
    "true": 1,
    "false": 0,
}
_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
_OPERATORS: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}


def _numbered(names: str, *numbers: int) -> dict[str, int]:
    return dict(zip(names.split(), numbers or range(1, 99), strict=False))


#: What MATPOWER's index functions return, in order.
COLUMNS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered(
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q "
        "MU_VMAX MU_VMIN"
    ),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered(
        "PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX", *range(14, 20), 12, 13, 20, 21
    ),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", *range(22, 26))
    | _numbered(
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", *range(11, 22)
    ),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}


class Script(NamedTuple):
    #: By name, such as "mpc.bus": a matrix, or None for text and cell arrays.
    values: dict[str, Floats | None]
    #: For a matrix that was written out, the line of each row.
    lines: dict[str, list[int]]
    #: The name of the struct that the function returns.
    result: str
    #: By name: the text or cell array, as it is written.
    texts: dict[str, str]


def evaluate(text: str, source: str) -> Script:
    with np.errstate(all="ignore"):
        return _Evaluator(text, source).run()


class _Evaluator:
    def __init__(self, text: str, source: str) -> None:
        self._in = Scanner(text, source)
        self._values: dict[str, Floats | None] = {}
        self._lines: dict[str, list[int]] = {}
        self._texts: dict[str, str] = {}
        self._written: tuple[Any, list[int]] = None, []
        self._result: str | None = None
        self._work = self._depth = self._open_ifs = 0

    def run(self) -> Script:
        while self._statement():
            if self._in.token.text not in (";", ",", "\n", END):
                raise self._in.unexpected()
        return Script(self._values, self._lines, self._result or "mpc", self._texts)

    def _statement(self) -> bool:
        scanner = self._in
        while scanner.accept(";", ",", "\n"):
            pass
        word = scanner.token.text
        if word in (END, "return") or (word == "function" and self._result is not None):
            return False
        if word == "function":
            named = re.match(r"\s*(?:\[\s*)?(\w+)[\s\]]*=", scanner.rest_of_line())
            self._result = named[1] if named else ""
        elif scanner.accept("if"):
            self._open_ifs += 1
            condition = self._expression()
            if not (condition.size and condition.all()):
                self._skip_branch()
        elif word == "else" and self._open_ifs:
            scanner.advance()
            self._skip_branch()
        elif scanner.accept("end", "endif", "endfunction"):
            self._open_ifs = max(self._open_ifs - 1, 0)
        elif scanner.accept("define_constants"):
            for names in COLUMNS.values():
                self._values |= {name: np.array([[float(k)]]) for name, k in names.items()}
        elif scanner.accept("["):
            self._column_names()
        else:
            self._assignment()
        return True

    def _skip_branch(self) -> None:
        """Up to this if's `end`, or past its `else`."""
        scanner, nested, brackets = self._in, 0, 0
        while (word := scanner.token.text) != END:
            brackets += (word in ("(", "[")) - (word in (")", "]"))
            if not (nested or brackets) and word in ("end", "endif", "else"):
                self._open_ifs -= word != "else"
                scanner.advance()
                return
            if word == "elseif" and not nested:
                raise scanner.unexpected()
            if not brackets:
                nested += (word in ("if", "for", "while", "switch", "try")) - word.startswith("end")
            scanner.advance()
        raise scanner.error("an if has no end")

    def _column_names(self) -> None:
        scanner, names = self._in, []
        while not scanner.accept("]"):
            if not scanner.accept(","):
                names.append("~" if scanner.accept("~") else scanner.name())
        scanner.expect("=")
        if scanner.token.text not in COLUMNS or len(names) > len(COLUMNS[scanner.token.text]):
            raise scanner.unexpected()
        numbers = COLUMNS[scanner.name()].values()
        self._values |= {
            name: np.array([[float(k)]]) for name, k in zip(names, numbers, strict=False)
        }

    def _assignment(self) -> None:
        scanner, first = self._in, self._in.token
        name = scanner.name()
        if scanner.token.text != "=" and not (scanner.token.text == "(" and name in self._values):
            raise scanner.unexpected(first)
        index = self._index(self._matrix(name)) if scanner.accept("(") else None
        scanner.expect("=")
        if index is None and scanner.token.kind == "text":
            self._texts[name], self._values[name] = scanner.advance().text, None
            return
        value = self._expression()
        if index is None:
            self._values[name] = self._charged(value).copy()
            self._lines[name] = self._written[1] if value is self._written[0] else []
        elif value.shape in ((1, 1), (len(index[0]), len(index[1]))):
            self._matrix(name)[np.ix_(*index)] = value
        else:
            raise scanner.error("the two sides of the assignment differ in size")

    def _matrix(self, name: str) -> Floats:
        if (value := self._values.get(name)) is None:
            raise self._in.error(
                f"'{name[:40]}' is not a number, a matrix or a function that sweep knows"
            )
        return value

    def _charge(self, elements: float) -> None:
        self._work += int(min(elements, _MOST_WORK)) + 500
        if self._work > _MOST_WORK or elements > _MOST_WORK / 5:
            raise self._in.error("the file computes far more than any case needs")

    def _charged(self, value: Floats) -> Floats:
        self._charge(value.size)
        return value

    def _index(self, matrix: Floats) -> tuple[Any, Any]:
        index = []
        for size, closing in zip(matrix.shape, ",)", strict=True):
            outer, self._values["end"] = self._values.get("end"), np.array([[float(size)]])
            chosen = (
                np.arange(1.0, size + 1) if self._in.accept(":") else self._expression().ravel()
            )
            self._values["end"] = outer
            if not ((chosen >= 1) & (chosen <= size) & (chosen % 1 == 0)).all():
                raise self._in.error("an index lies outside its matrix")
            index.append(chosen.astype(np.int64) - 1)
            self._in.expect(closing)
        self._charge(len(index[0]) * len(index[1]) + sum(map(len, index)))
        return index[0], index[1]

    def _expression(self, in_matrix: bool = False) -> Floats:
        if (depth := self._depth + 1) > _MOST_DEPTH:
            raise self._in.error("brackets are nested too deeply")
        self._depth = depth
        value = self._sum(in_matrix)
        if self._in.accept(":"):
            last = self._sum(in_matrix)
            if not (value.size == last.size == 1 and np.isfinite(last - value).all()):
                raise self._in.error("a range needs two finite numbers")
            self._charge(count := max(np.floor(last.item() - value.item()) + 1, 0))
            value = value + np.arange(count)[None]
        self._depth -= 1
        return value

    def _sum(self, in_matrix: bool) -> Floats:
        scanner, value = self._in, self._product(in_matrix)
        # In a matrix, "a -b" is two entries and "a - b" is one.
        while scanner.token.text in ("+", "-") and not (in_matrix and scanner.starts_entry()):
            value = self._apply(scanner.advance().text, value, self._product(in_matrix))
        return value

    def _product(self, in_matrix: bool) -> Floats:
        value = self._signed(self._power, in_matrix)
        while self._in.token.text in ("*", "/", ".*", "./"):
            value = self._apply(
                self._in.advance().text, value, self._signed(self._power, in_matrix)
            )
        return value

    def _signed(self, operand: Callable[[bool], Floats], in_matrix: bool) -> Floats:
        negative = False
        while self._in.token.text in ("+", "-"):
            negative ^= self._in.advance().text == "-"
        return self._charged(-operand(in_matrix)) if negative else operand(in_matrix)

    def _power(self, in_matrix: bool) -> Floats:
        value = self._atom(in_matrix)
        while self._in.token.text in ("^", ".^", "'"):
            symbol = self._in.advance().text
            value = (
                value.T
                if symbol == "'"
                else self._apply(symbol, value, self._signed(self._atom, in_matrix))
            )
        return value

    def _apply(self, symbol: str, left: Floats, right: Floats) -> Floats:
        algebra = {
            "*": left.size > 1 and right.size > 1,
            "/": right.size > 1,
            "^": left.size * right.size > 1,
        }
        if algebra.get(symbol):
            raise self._in.error(f"'{symbol}' on matrices is beyond sweep")
        if not (left.shape == right.shape or 1 in (left.size, right.size)):
            raise self._in.error(f"the two sides of '{symbol}' differ in size")
        return self._charged(_OPERATORS[symbol[-1]](left, right))

    def _atom(self, in_matrix: bool) -> Floats:
        scanner = self._in
        if scanner.token.kind == "number":
            return np.array([[float(scanner.advance().text.lower().replace("d", "e"))]])
        if scanner.token.text == "[":
            return self._literal()
        if scanner.accept("("):
            value = self._expression()
            scanner.expect(")")
            return value
        name = scanner.name()
        called = scanner.token.text == "(" and not (in_matrix and scanner.token.spaced)
        if name not in self._values and name in _CONSTANTS:
            return np.array([[float(_CONSTANTS[name])]])
        if name not in self._values and name in _FUNCTIONS and called:
            return self._charged(_FUNCTIONS[name](self._atom(False)))
        matrix = self._matrix(name)
        return matrix[np.ix_(*self._index(matrix))] if called and scanner.accept("(") else matrix

    def _literal(self) -> Floats:
        scanner, lines = self._in, []
        rows: list[list[float]] = []
        while True:
            for line, row in scanner.plain_rows():
                rows.append(row)
                lines.append(line)
            line, row = scanner.token.line, []
            while scanner.token.text not in (";", "\n", "]"):
                if not (row and scanner.accept(",")):
                    if len(entry := self._charged(self._expression(in_matrix=True))) > 1:
                        raise scanner.error("joining matrices is beyond sweep")
                    self._charge(20 * entry.size)
                    row += entry.ravel().tolist()
            if row:
                rows.append(row)
                lines.append(line)
            if scanner.accept("]"):
                break
        for row, line in zip(rows, lines, strict=True):
            if len(row) != len(rows[0]):
                raise scanner.error(
                    f"this row has {len(row)} entries and the first has {len(rows[0])}", line
                )
        self._written = np.array(rows, float).reshape(len(rows), -1 if rows else 0), lines
        return np.asarray(self._written[0])
