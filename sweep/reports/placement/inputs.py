"""What a problem and its battery are, in words."""

import math
from collections.abc import Sequence

import numpy as np

from sweep.model.battery import Battery
from sweep.model.problem import Problem
from sweep.support.wording import amount, counted


def of_problem(problems: Sequence[Problem]) -> dict[str, str]:
    first, grid = problems[0], problems[0].grid
    limited = int(np.isfinite(grid.limit).sum())
    share = "all" if limited == grid.n_lines else f"{limited:,}" if limited else "none"
    lines = f"{counted(grid.n_lines, 'line')}, {share} of them with a limit"
    lines += f", and {counted(len(grid.dc_lines), 'DC line')}" * bool(grid.dc_lines)
    periods = f"{counted(sum(own.periods for own in problems), 'period')} of "
    periods += f"{first.hours:g} h" if first.hours >= 1 else f"{60 * first.hours:g} min"
    if first.times is not None:
        periods += f", the first at {first.labels()[0]} and the last at {problems[-1].labels()[-1]}"
    peak = max(float(own.demand.sum(axis=0).max()) for own in problems)
    supply = f"{counted(len(first.generators), 'generator')} with their own costs"
    if first.price is None and first.fleet.sheds.any():
        price = f"{first.fleet.linear[first.fleet.sheds].max():,g} {first.origin.currency}".strip()
        supply = f"{counted(len(first.generators), 'source')}, and lost load at {price} per MWh"
    if first.price is not None:
        prices = np.concatenate([own.price for own in problems if own.price is not None])
        per = f"{first.origin.currency} per MWh".strip()
        supply = f"One price for all, from {prices.min():,.5g} to {prices.max():,.5g} {per}"
    return {
        "Grid": f"{counted(grid.n_buses, 'bus', 'buses')} and {lines}, under the "
        f"{'AC' if first.feeder else 'DC'} power flow.",
        "Time": f"{periods}{f', in {len(problems):,} scenarios' * (len(problems) > 1)}.",
        "Demand": f"{amount(peak)} MW at its peak.",
        "Generation": f"{supply}.",
    }


def of_battery(battery: Battery, currency: str) -> str:
    sizes = (
        f"unlimited {noun}"
        if size == math.inf
        else f"{'up to ' * battery.chooses_size}{size:,g} {unit}"
        for noun, size, unit in (("power", battery.power, "MW"), ("energy", battery.energy, "MWh"))
    )
    parts = [" and ".join(sizes), f"{100 * battery.efficiency:g}% round trip"]
    parts += [f"{battery.duration:g} hours"] if battery.duration else []
    prices = (
        ("wear", battery.wear, "MWh"),
        ("power", battery.power_cost, "kW"),
        ("energy", battery.energy_cost, "kWh"),
    )
    parts += [
        " ".join(filter(None, [noun, "at", f"{price:,g}", currency, "per", unit]))
        for noun, price, unit in prices
        if price
    ]
    if battery.chooses_size:
        parts.append(
            f"paid off over {battery.lifetime:g} years at {100 * battery.discount_rate:g}%"
        )
    count = "One" if battery.count == 1 else f"{battery.count}, each"
    return f"{count} with {'; '.join(parts)}. It knows all prices in advance, and ends as it began."
