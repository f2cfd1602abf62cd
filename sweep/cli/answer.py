"""What `sweep place` prints: text, or JSON."""

import json

from sweep.cli.text import paragraph, table
from sweep.reports.placement import feeder
from sweep.reports.placement.currency import money_digits, money_unit
from sweep.reports.placement.explain import Explanation
from sweep.support.wording import amount

_RANKED_BUSES = 6


def _finite(value: float | None) -> float | None:
    """Return None in place of infinity, which JSON does not have."""
    return None if value == float("inf") else value


def as_json(explanation: Explanation) -> str:
    """Return the answer with the fields that docs/place.md lists."""
    placement = explanation.placement
    fields = {
        "bus": placement.bus,
        "buses": placement.buses,
        "cost": placement.cost,
        "baseline_cost": placement.baseline_cost,
        "saving": placement.saving,
        "fixed_cost": placement.fixed_cost,
        "costs": {str(bus): cost for bus, cost in placement.costs.items()},
        "periods": sum(problem.periods for problem in placement.problems),
        "notes": [*placement.origin.notes, *explanation.remarks()],
        "currency": placement.origin.currency or None,
        "hours": placement.problems[0].hours,
        "ties": placement.ties,
        "may_tie": placement.may_tie,
        "status": placement.status,
        "proved": placement.proved,
        "gap": _finite(placement.gap),
        "savings_by_count": [saving for saving, _ in explanation.added_savings],
        "scenarios": len(placement.problems),
        "risk": placement.risk and placement.risk._asdict(),
        "wins": {str(bus): share for bus, share in placement.wins.items()},
        "revenue": placement.revenue,
        "cycles": placement.cycles,
        "curtailment": placement.curtailment,
        "baseline_curtailment": placement.baseline_curtailment,
        "unserved": placement.unserved,
        "baseline_unserved": placement.baseline_unserved,
        "losses": placement.losses,
        "baseline_losses": placement.baseline_losses,
        "min_voltage": placement.min_voltage,
        "max_voltage": placement.max_voltage,
        "storage_profits": placement.storage_profits.tolist(),
        "baseline_storage_profits": placement.baseline_storage_profits.tolist(),
        "saving_parts": feeder.parts(placement),
        "power": _finite(placement.power),
        "energy": _finite(placement.energy),
        "sizes": [list(map(_finite, size)) for size in placement.sizes.tolist()],
        "capital_cost": placement.capital_cost,
        "payback_years": placement.payback_years,
        "break_even_factor": _finite(placement.break_even_factor),
    }
    return json.dumps(fields, indent=1)


def as_text(explanation: Explanation) -> str:
    """Return the answer as paragraphs and tables for a terminal."""
    opening = (explanation.headline(), explanation.remarks(), explanation.risk())
    blocks = ["\n".join(map(paragraph, sentences)) for sentences in opening]
    if len(explanation.placement.buses) > 1:
        blocks.append(_savings_by_count(explanation))
    if not explanation.nothing_pays:
        blocks += [_ranking(explanation), "\n".join(map(paragraph, explanation.size()))]
    for question, sentences in explanation.reasons().items():
        indented = (paragraph(f"  {sentence}", "    ") for sentence in sentences)
        blocks.append("\n".join([question, *indented]))
    return "\n\n".join(block for block in blocks if block)


def _savings_by_count(explanation: Explanation) -> str:
    rows = [
        [str(count), amount(saving), amount(added)]
        for count, (saving, added) in enumerate(explanation.added_savings, 1)
    ]
    return table(["batteries", f"saving ({money_unit(explanation.placement)})", "added"], rows)


def _ranking(explanation: Explanation) -> str:
    placement, rows = explanation.placement, []
    first_title = "bus" if len(placement.buses) == 1 else "one battery at"
    header = [first_title, "rank", f"saving ({money_unit(placement)})"]
    if "best_share" in explanation.ranking.columns:
        header.append("best on")
    for bus in explanation.ranking.head(_RANKED_BUSES).iter_rows(named=True):
        rows.append([bus["bus"], str(bus["rank"]), money_digits(placement, bus["saving"])])
        if "best_share" in bus:
            rows[-1].append(f"{bus['best_share']:.0%}")
    return table(header, rows)
