"""What `sweep place` prints."""

import json

from sweep.cli.text import paragraph, table
from sweep.reports.placement import feeder
from sweep.reports.placement.explain import Explanation
from sweep.reports.placement.money import digits, unit
from sweep.support.wording import amount

_RUNNERS_UP = 6


def _finite(value: float | None) -> float | None:
    """JSON has no infinity."""
    return None if value == float("inf") else value


def as_json(explanation: Explanation) -> str:
    p = explanation.placement
    fields = {
        "bus": p.bus,
        "buses": p.buses,
        "cost": p.cost,
        "baseline_cost": p.baseline_cost,
        "saving": p.saving,
        "costs": {str(bus): cost for bus, cost in p.costs.items()},
        "periods": sum(problem.periods for problem in p.problems),
        "notes": [*p.origin.notes, *explanation.remarks()],
        "currency": p.origin.currency or None,
        "hours": p.problems[0].hours,
        "ties": p.ties,
        "may_tie": p.may_tie,
        "status": p.status,
        "proved": p.proved,
        "gap": _finite(p.gap),
        "savings_by_count": p.savings_by_count(),
        "scenarios": len(p.problems),
        "risk": p.risk and p.risk._asdict(),
        "wins": {str(bus): share for bus, share in p.wins.items()},
        "revenue": p.revenue,
        "cycles": p.cycles,
        "curtailment": p.curtailment,
        "baseline_curtailment": p.baseline_curtailment,
        "unserved": p.unserved,
        "baseline_unserved": p.baseline_unserved,
        "losses": p.losses,
        "baseline_losses": p.baseline_losses,
        "min_voltage": p.min_voltage,
        "max_voltage": p.max_voltage,
        "saving_parts": feeder.parts(p),
        "power": _finite(p.power),
        "energy": _finite(p.energy),
        "sizes": [list(map(_finite, size)) for size in p.sizes.tolist()],
        "capital_cost": p.capital_cost,
        "payback_years": p.payback_years,
        "break_even_factor": _finite(p.break_even_factor),
    }
    return json.dumps(fields, indent=1)


def as_text(explanation: Explanation) -> str:
    p, ranking = explanation.placement, explanation.ranking.head(_RUNNERS_UP)
    rows = [
        [
            row["bus"],
            str(row["rank"]),
            digits(p, row["saving"]),
            *([f"{row['best_share']:.0%}"] if p.risk else []),
        ]
        for row in ranking.iter_rows(named=True)
    ]
    header = [
        "bus" if len(p.buses) == 1 else "one battery at",
        "rank",
        f"saving ({unit(p)})",
        *(["best on"] if p.risk else []),
    ]
    blocks = [
        "\n".join(map(paragraph, lines))
        for lines in (explanation.headline(), explanation.remarks(), explanation.risk())
    ]
    if len(p.buses) > 1:
        savings = [0.0, *p.savings_by_count()]
        steps = [
            [str(k), amount(savings[k]), amount(max(savings[k] - savings[k - 1], 0))]
            for k in range(1, len(savings))
        ]
        blocks.append(table(["batteries", f"saving ({unit(p)})", "added"], steps))
    if explanation.nothing_pays:
        return "\n\n".join(filter(None, blocks))
    blocks += [table(header, rows), "\n".join(map(paragraph, explanation.size()))]
    for title, lines in explanation.reasons().items():
        blocks.append("\n".join([title, *(paragraph(f"  {line}", "    ") for line in lines)]))
    return "\n\n".join(filter(None, blocks))
