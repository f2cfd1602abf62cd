"""Numbers as the terminal and the report show them."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any


def with_interval(row: Mapping[str, Any], name: str, scale: float = 100) -> str:
    """'10.84 ±0.05', from a summary's row, with as many digits as the interval warrants."""
    if row[name] is None:
        return "–"
    mean = row[name] * scale
    half = 0 if row[f"{name}_high"] is None else row[f"{name}_high"] * scale - mean
    if half <= 1e-7 * abs(mean):
        return f"{mean:.4g}"
    if 0 < abs(mean) < 1e-4:
        return f"{mean:.1e} ±{half:.0e}"
    decimals = min(max(math.ceil(math.log10(3 / half)), 0), 5)
    return f"{mean:,.{decimals}f} ±{half:,.{decimals}f}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "–"
    return _in_units(seconds, {"h": 3600, "min": 60, "s": 1, "ms": 1e-3, "µs": 1e-6})


def size(count: float) -> str:
    """Of bytes."""
    return _in_units(count, {"TB": 1e12, "GB": 1e9, "MB": 1e6, "kB": 1e3})


def _in_units(value: float, units: Mapping[str, float]) -> str:
    unit = next((name for name, own in units.items() if value >= own), list(units)[-1])
    return f"{value / units[unit]:,.{1 if value < 10 * units[unit] else 0}f} {unit}"


def counted(count: int, noun: str, plural: str = "") -> str:
    """'1 bus', '1,200 buses'."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def amount(value: float) -> str:
    """Two decimals, or four digits for a small number."""
    return f"{value:,.2f}" if abs(value) >= 100 else f"{value + 0.0:.4g}"


def percent(share: float) -> str:
    """Three digits, and never 100% for a share that falls short of it."""
    return (
        f"{99.9 if 0.9995 <= share < 1 - 1e-12 else 100 * share:.3g}%"
        if abs(share) < 9
        else f"{share:,.0%}"
    )


def borne(value: float, half: float | None) -> str:
    """At most three digits, none finer than the first of `half`, its interval's half-width."""
    if not (value or half) or not math.isfinite(value):
        return f"{value + 0.0:g}"
    limits = [2 - math.floor(math.log10(abs(value)))] if value else []
    decimals = min(limits + ([-math.floor(math.log10(half))] if half else []))
    return signed(round(value, decimals), max(decimals, 0))


def sentence(text: str) -> str:
    """With a capital, if it opens with a plain word. A file's name or a symbol stays as it is."""
    return text[0].upper() + text[1:] if re.match(r"[a-z-]+[ ,:]", text) else text


def series_of(items: Iterable[str], word: str = "and") -> str:
    """'a, b and c'."""
    *rest, last = items
    return f"{', '.join(rest)} {word} {last}" if rest else last


def signed(value: float, decimals: int) -> str:
    """With a true minus sign, and none before a zero."""
    return f"{value:z,.{decimals}f}".replace("-", "−")


def natural(text: str) -> str:
    """A sort key under which ieee15 comes before ieee123."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), text)
