"""Tables as CSV and LaTeX, in which users' text stays text."""

from collections.abc import Sequence

import polars as pl

_FORMULA = r"^\s*([=@]|[-+].*[^\d.]|[\t\r])"
_LATEX = str.maketrans(
    {
        **{symbol: f"\\{symbol}" for symbol in "&%$#_{}"},
        **{symbol: f"{{{symbol}}}" for symbol in "[]*"},  # after \\ they would be its argument
        "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
        "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "\r": " ",
        "±": r"$\pm$", "–": "--", "−": "$-$", "µ": r"$\mu$",
        "δ": r"$\delta$", "ρ": r"$\rho$", "⁺": "$^+$",
    }
)  # fmt: skip


def to_csv(table: pl.DataFrame) -> bytes:
    """A spreadsheet would run text that starts like a formula, so that gets a leading '."""
    text = pl.col(pl.String)
    safe = table.with_columns(
        pl.when(text.str.contains(_FORMULA)).then("'" + text).otherwise(text).name.keep()
    )
    return safe.write_csv().encode()


def to_latex(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> bytes:
    """A tabular for the booktabs package."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(cell.translate(_LATEX) for cell in cells) + r" \\"

    top = line(header)
    for index in "amw":
        top = top.replace(rf"$\delta$\_{index}", rf"$\delta_{index}$")
    columns = "l" * text_columns + "r" * (len(header) - text_columns)
    body = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        top,
        r"\midrule",
        *map(line, rows),
        r"\bottomrule",
    ]
    return "\n".join([*body, r"\end{tabular}", ""]).encode()
