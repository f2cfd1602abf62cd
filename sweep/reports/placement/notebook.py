"""How a problem and a placement show themselves in a notebook."""

from collections.abc import Iterable
from html import escape

from sweep.model.placement import Placement
from sweep.model.problem import Problem
from sweep.reports.placement import inputs
from sweep.reports.placement.explain import Explanation
from sweep.reports.placement.money import digits, unit
from sweep.support.options import as_keywords

_ROWS = 5
#: Jupyter and Colab would take what stands between two dollar signs for mathematics.
_PLAIN = '<div class="tex2jax_ignore mathjax_ignore">{}</div>'


def _table(rows: Iterable[Iterable[str]], header: Iterable[str] = (), align: str = "right") -> str:
    def row(cells: Iterable[str], tag: str) -> str:
        own = (f'<{tag} style="text-align: {align}">{escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(own)}</tr>"

    return f"<table>{row(header, 'th')}{''.join(row(cells, 'td') for cells in rows)}</table>"


def of_problem(problem: Problem) -> str:
    return _PLAIN.format(_table(inputs.of_problem([problem]).items(), align="left"))


def of_placement(p: Placement) -> str:
    explanation = Explanation(p)
    lines = explanation.headline() + explanation.remarks()
    first, *rest = (escape(as_keywords(line)) for line in lines)
    best = explanation.ranking.head(_ROWS).select("rank", "bus", "saving").iter_rows()
    rows = ((str(rank), bus, digits(p, saving)) for rank, bus, saving in best)
    table = "" if explanation.nothing_pays else _table(rows, ("rank", "bus", f"saving ({unit(p)})"))
    return _PLAIN.format(f"<p><b>{first}</b><br>{'<br>'.join(rest)}</p>{table}")
