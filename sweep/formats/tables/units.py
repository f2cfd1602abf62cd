"""The unit parser, which every reader uses: from text such as 'X (mΩ/km)' to a factor and a kind.

A unit is read as a whole, as a symbol that may be divided by others. Each symbol has a dimension,
and the dimension of the whole decides its kind: 'kW/kWp' is a share, 'EUR/kWh' a price, and
'EUR/kW' none that a reader can use. A `Quantity` lists the kinds that a column may have.

The base units are MW, hours, ohms, km, kV and the file's currency. Letter case is ignored, as
headers often get it wrong, so the prefix m means mega before W and milli before Ω.
"""

import re
import unicodedata
from collections.abc import Iterator
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple


class Kind(Enum):
    """What a unit measures."""

    POWER = auto()
    ENERGY = auto()
    PRICE = auto()
    #: Money for something other than energy, such as EUR/kW or $/MW-year.
    OTHER_PRICE = auto()
    #: A pure number, such as %, per unit or kW/kWp.
    SHARE = auto()
    #: Energy for each unit of capacity, such as kWh/kWp. Divided by a period's length, a share.
    YIELD = auto()
    CURRENT = auto()
    #: A power or an energy divided by something else, such as W/m2 or kWh per household.
    INTENSITY = auto()
    REACTIVE = auto()
    VOLTAGE = auto()
    IMPEDANCE = auto()
    IMPEDANCE_PER_LENGTH = auto()
    ADMITTANCE = auto()
    LENGTH = auto()
    OTHER = auto()


class Unit(NamedTuple):
    """A unit, as far as converting from it goes. Multiplying by `factor` gives the base unit."""

    factor: float
    kind: Kind


class Quantity(NamedTuple):
    """What a column holds, which decides the units that it may have."""

    #: For messages: its name with an article, and its base unit.
    noun: str
    symbol: str
    #: The kinds of unit that it may have. The first is assumed if none is stated.
    kinds: tuple[Kind, ...]
    #: The other kinds that a title may be stating for it, and so are not passed over there.
    rivals: tuple[Kind, ...] = ()


#: The kinds that rise and fall with a power, and so can give a load shape but no MW.
SHAPE_KINDS = (Kind.SHARE, Kind.YIELD, Kind.CURRENT, Kind.INTENSITY)
_NO_POWER = (Kind.REACTIVE, Kind.VOLTAGE, Kind.OTHER)

POWER = Quantity("a power", "MW", (Kind.POWER,), (Kind.ENERGY, *SHAPE_KINDS, *_NO_POWER))
POWER_SERIES = Quantity("a power", "MW", (Kind.POWER, Kind.ENERGY, *SHAPE_KINDS), _NO_POWER)
ENERGY = Quantity("an energy", "MWh", (Kind.ENERGY,))
SHARE = Quantity("a share", "pu", (Kind.SHARE,))
PRICE = Quantity("a price of energy", "EUR/MWh", (Kind.PRICE,), (Kind.OTHER_PRICE,))
IMPEDANCE = Quantity("an impedance", "ohm", (Kind.IMPEDANCE, Kind.IMPEDANCE_PER_LENGTH, Kind.SHARE))
ADMITTANCE = Quantity("an admittance", "pu", (Kind.ADMITTANCE, Kind.SHARE, Kind.INTENSITY))
LENGTH = Quantity("a length", "km", (Kind.LENGTH,))
VOLTAGE = Quantity("a voltage", "kV", (Kind.VOLTAGE,))

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "万k": 10.0, "亿k": 1e5}
#: The symbols in lower case, with their factors and dimensions. A dimension is written as the
#: product of its bases. "?" stands for any that no reader needs.
_SYMBOLS: dict[str, tuple[float, str]] = {
    **{f"{p}{s}": (factor, "W") for p, factor in _PREFIXES.items() for s in ("w", "va", "wp")},
    **{f"{p}{s}": (factor, "W h") for p, factor in _PREFIXES.items() for s in ("wh", "whr", "vah")},
    **{f"{p}{s}": (factor, "var") for p, factor in _PREFIXES.items() for s in ("var", "varh")},
    **{
        symbol: (factor, dimension)
        for symbols, factor, dimension in (
            ("twh", 1e6, "W h"),
            ("% percent pct", 0.01, ""),
            ("pu share", 1.0, ""),
            ("a amp amps ampere amperes ampère ampères ka", 1.0, "A"),
            ("v volt volts", 1e-3, "V"),
            ("kv", 1.0, "V"),
            ("ω ohm ohms", 1.0, "Ω"),
            ("mω mohm mohms milliohm milliohms", 1e-3, "Ω"),
            ("μω uohm", 1e-6, "Ω"),
            ("kω kohm", 1e3, "Ω"),
            ("siemens mho", 1.0, "S"),
            ("km", 1.0, "km"),
            ("m meter meters metre metres", 1e-3, "km"),
            ("mi mile miles", 1.609344, "km"),
            ("ft feet foot", 0.0003048, "km"),
            ("kft", 0.3048, "km"),
            ("eur euro euros usd gbp chf dollar dollars € $ £ ¥", 1.0, "money"),
            ("ct cts cent cents eurocent eurocents uscent", 0.01, "money"),
            ("c€ c$ ¢ pence snt rp øre öre", 0.01, "money"),
            ("mill mills", 1e-3, "money"),
            ("keur kusd k€ k$ teur", 1e3, "money"),
            ("meur musd m€ m$", 1e6, "money"),
            ("°c °f hz hp m2 cm2 m3 kj mj gj btu mmbtu therm therms kg gco2 kgco2 tco2", 1.0, "?"),
        )
        for symbol in symbols.split()
    },
}  # fmt: skip
#: The words that count as symbols only before a slash, and only after one.
_NUMERATORS = {"c": (0.01, "money"), "p": (0.01, "money"), "ore": (0.01, "money")} | dict.fromkeys(
    ("t", "g", "lb", "j"), (1.0, "?")
)
_DENOMINATORS = {
    word: (hours, dimension)
    for words, hours, dimension in (
        ("min minute minutes", 1 / 60, "h"),
        ("hh", 0.5, "h"),
        ("h hr hour hours", 1.0, "h"),
        ("d day", 24.0, "h"),
        ("month", 730.0, "h"),
        ("a y yr year annum", 8760.0, "h"),
        # These only say what a row or a column stands for, as in 'load in MW per zone'.
        ("bus node zone area region country site feeder substation", 1.0, ""),
        ("line circuit phase direction generator plant unit", 1.0, ""),
        ("period interval step slot", 1.0, ""),
    )
    for word in words.split()
}
#: The kind of each dimension, given as its bases above and below the line.
_KINDS = {
    ("", ""): Kind.SHARE,
    ("W", ""): Kind.POWER,
    ("W h", ""): Kind.ENERGY,
    ("money", "W h"): Kind.PRICE,
    ("h", ""): Kind.YIELD,
    ("A", ""): Kind.CURRENT,
    ("var", ""): Kind.REACTIVE,
    ("V", ""): Kind.VOLTAGE,
    ("Ω", ""): Kind.IMPEDANCE,
    ("Ω", "km"): Kind.IMPEDANCE_PER_LENGTH,
    ("S", ""): Kind.ADMITTANCE,
    ("km", ""): Kind.LENGTH,
}

#: Chinese and Russian units, and their Latin symbols.
_TRANSLATIONS = {"千瓦": "kw", "兆瓦": "mw", "时": "h", "квт": "kw", "мвт": "mw", "ч": "h"}
#: The place where a unit begins in a name such as 'LoadKW' or 'limitKw'.
_CAMEL_CASE_UNIT = re.compile(
    r"(?<=[a-z])(?=(?:[kKMG]W[hp]?|[KMG]w[hp]?|[KM]VA)(?![a-zA-Z])|Cent|Ohm|Per)|(?<=Per)(?=Km)"
)
#: Substitutions that turn other spellings into symbols, applied in order to text in lower case.
_RESPELLINGS = tuple(
    (re.compile(pattern), symbol)
    for pattern, symbol in (
        (r"(?:(?<=power)|(?<=\bp))[_ ]w$", "(w)"),  # power_w, but not Zone_W, which may be West
        (r"[_^]", " "),
        (r"\b(c?m) ([23])\b", r"\1\2"),
        (r"\bsq ?m\b", "m2"),
        (r" ?[·*. ]m-2\b", "/m2"),
        (r"(?:(k)ilo|(m)ega|(g)iga)[- ]?watt(?:s(?!tunde))?", r" \1\2\3w"),
        (r"  +", " "),
        (r"(?<=[(\[/][kmg]) (?=(?:w[hp]?|va)\b)", ""),  # '(K W)', from a tool that splits words
        (r"(?<![a-z/])w/(?= |o\b)", "with "),
        (r"(?<![a-z])watts?(?=[- ]?(hours?|peak)|\W*$| ?/| per )", "(w)"),
        (r"(?:(?<=[kmg])w|\(w\))[- ]?(?:hr|hours?|stunden?)(?=\W*$| ?[()\[\]])", "wh"),
        (r"(?:(?<=[kmg])w|\(w\))(?: ?[·*] ?h|[-.]hr?)\b", "wh"),
        (r"\b([kmg]wh?)(?:el?|th|ac|dc|[- ]?peak|installed)(?![a-z])", r"\1"),
        # Ratings are often headed 'MW/MVA', for either, and hourly means 'MW/h'.
        (r"\b([km])(?:w ?/ ?\1va|va ?/ ?\1w)\b", r"\1w"),
        (r"(?<!/)(?<!/ )(?<!per )\b([kmg]w)(?: ?/ ?| per )(?:h|hr|hour)\b", r"\1"),
        (r"\(w\)( ?/| per )", r"w\1"),
        (r"\bp\.? ?u\b\.?|\bper unit\b", "pu"),
        (r"\bper cent\b", "percent"),
        (r"\b(euro|us) (?=cent)|(?:€|\beur|\bus)(?=(?:c|cts?|cents?|¢) ?/)|(?<=\bc)eur\b", ""),
        (r" (?:pro|je|par|por) (?=[kmg]wh)", " per "),
        (r"\b1 ?/ ?(?:ohm|ω)", "siemens"),
        (r"\b(deg|degrees?) ?([cf])\b", r"°\2"),
        (r"half[- ]hour", "hh"),
        (r"quarter[- ]hour|viertelstunde|(?<=wh/)15m\b", "15 min"),
        (r"\b(?:time|settlement|trading|bidding)[- ]?(?=step|period|interval|zone)", ""),
        (r"(?<![a-z])per(?=[kmg]wh)", "per "),
        (r"/ ?\(([^()]*)\)", r"/\1"),
        # In names such as ghi_w_m2, x_ohm_km and price_eur_kwh, the slash is implied.
        (r"\b(k?wh? |ohms? ?)(m2|km|kwp)\b", r"\1/\2"),
        (r"(\b(?:eur|usd|gbp|chf|cts?|cents?|c|p|pence|ore)|[€$£¢])\.? (?=[kmg]?wh)", r"\1/"),
        (r"\b(eur|usd|gbp|chf) (?=[kmg]w\b)", r"\1/"),
        (r"(?<=w)[-·*. ](?=(?:year|yr|a|day|month)\b(?:\W*$|[)\]]))", "·"),  # as in $/MW-year
    )
)  # fmt: skip
#: A word that may be a symbol. A Latin one ends where another script begins.
_WORD = r"(?:[万亿]?[a-zà-öø-ÿłčμω°%€$£¥¢]+(?:(?<=m)[23]|(?<=co)2)?|[^\W\d_a-z万亿]+)\.?"
#: A further word that divides: the sign, any number, and the word.
_DIVISOR = re.compile(rf"( ?/ ?|\b ?per | per |·)(\d+ ?)?({_WORD})")
_EXPRESSION = re.compile(
    rf"(?P<first>(?!per )(?:{_WORD})|(?=per ))(?P<rest>(?:{_DIVISOR.pattern})*)"
)
#: The symbols that are also ordinary words or letters. Alone, they count only in brackets or after
#: 'in'. All other symbols that are not powers or ohms count at the end of a name too.
_WORDLIKE = {"w", "va", "wp", "a", "v", "hp", "share", "m", "mi", "meter", "meters", "mill", "var"}
#: Cents that are named apart from the energy, as in 'price per kWh in cents'.
_CENTS_APART = re.compile(r"(\bin |[(\[])(cts?|[Cc]ents?)([)\]]|$)")
#: A multiplier before a unit, as in "(100 kW)" or "thousand MWh". It may as well be a plant's size.
_MULTIPLIER = re.compile(
    r"(?:(?:[(\[×]|\bx|\bin ) ?10+|'000s?|10 [36]"
    r"|\b(?:thousand|million|mio\.?|tsd\.?)s?(?: of)?) ?$"
)


@lru_cache(4096)
def parse_unit(text: str, quantity: Quantity = POWER_SERIES, alone: bool = False) -> Unit | None:
    """Return the unit that `text` names, or None if it names none.

    If it names several, one that suits the quantity is preferred, and then one in brackets. `alone`
    says that the text is nothing but a unit, so that 'A' counts, and '100 kW' is 0.1 MW.
    """
    in_cents = quantity is PRICE and bool(_CENTS_APART.search(text))
    text, scale = _respell(text), 0.01 if in_cents else 1.0
    if alone:
        text = text.strip("()[] ")
        if number := re.match(r"(10+) ?", text):
            text, scale = text[number.end() :], float(number[1])
        text = f"({text})"
    if quantity is IMPEDANCE:  # 'x per km' leaves out the ohms
        text = re.sub(r"^(?:[rx]|reactance|resistance)[ (\[]+(?=per )", "ohm ", text)
    found = list(_find_units(text, is_price=quantity is PRICE))
    if not found:  # cents alone are hardly a price per MWh, and do not say what else they are
        return Unit(1.0, Kind.OTHER_PRICE) if in_cents else None

    def rank(entry: tuple[Unit, bool]) -> tuple[bool, ...]:
        unit, in_brackets = entry
        is_weak = unit.kind not in quantity.kinds or unit.kind is Kind.CURRENT
        return is_weak, not in_brackets

    unit = min(found, key=rank)[0]
    return unit._replace(factor=unit.factor * scale)


def is_unit(text: str) -> bool:
    """Return whether `text` is a unit and nothing else, such as 'kW' or 'EUR/MWh'."""
    is_one_expression = len(text) < 24 and _EXPRESSION.fullmatch(_respell(text).strip("()"))
    return bool(is_one_expression and parse_unit(text, alone=True))


def _respell(text: str) -> str:
    """Return text in lower case, with its units as symbols: 'LoadKW' as 'load kw'."""
    text = unicodedata.normalize("NFKC", text)
    text = _CAMEL_CASE_UNIT.sub(" ", text)
    text = re.sub(r"\bC\$(?= ?/ ?M)", "$", text)  # Canadian dollars, whereas c$ are cents
    text = re.sub(r"(?<=[ _])Wp$", "(wp)", text).lower()
    if not text.isascii():
        for word, symbol in _TRANSLATIONS.items():
            text = text.replace(word, symbol)
    for pattern, symbol in _RESPELLINGS:
        text = pattern.sub(symbol, text)
    return text


def _find_units(text: str, is_price: bool) -> Iterator[tuple[Unit, bool]]:
    """Yield each unit in a respelt text, and whether it stands in brackets."""
    for match in _EXPRESSION.finditer(text):
        before, after = text[: match.start()], text[match.end() :]
        first, divisors = match["first"].rstrip("."), _DIVISOR.findall(match["rest"])
        in_brackets = bool(re.search(r"[(\[][^)\]]*$", before))
        if first.endswith("wp") and re.search(r"\d ?$", before):
            continue  # a plant's size, as in 'roof 400 kWp'
        if not divisors and not _stands_as_unit(first, before, after):
            continue
        if unit := _evaluate(first, divisors, is_price):
            yield (Unit(1.0, Kind.OTHER) if _MULTIPLIER.search(before) else unit), in_brackets


def _stands_as_unit(word: str, before: str, after: str) -> bool:
    """Return whether a lone word is a symbol, and stands where it cannot be an ordinary word."""
    if word not in _SYMBOLS:
        return False
    dimension = _SYMBOLS[word][1]
    if word not in _WORDLIKE and dimension in ("W", "W h", "Ω"):
        return True
    opens_brackets = bool(re.search(r"[(\[] ?$", before))
    if opens_brackets and re.match(r" ?[)\]]| on\b" if word in _WORDLIKE else r"\W", after):
        return True
    if re.search(r"\bin $", before) and not re.match(r"[\w ]*\w", after):
        return True
    return word not in _WORDLIKE and before.endswith(" ") and not after


def _evaluate(first: str, divisors: list[tuple[str, str, str]], is_price: bool) -> Unit | None:
    """Return the unit of a word divided by others, or None if they make no unit."""
    words = [word.rstrip(".") for _, _, word in divisors]
    symbol = _SYMBOLS.get(first)
    if divisors and is_price:
        # Any unknown word may be a currency, or the name of the price: 'zł/MWh', 'tariff per kWh'.
        is_per_power = _SYMBOLS.get(words[0], (1.0, ""))[1].startswith("W")
        if is_per_power and first == "ft":  # forints, not feet
            symbol = None
        symbol = symbol or _NUMERATORS.get(first) or ((1.0, "money") if is_per_power else None)
    if symbol is None:
        if not divisors or words[0] not in _SYMBOLS or words[0] in _WORDLIKE:
            return None
        if "per" in divisors[0][0] or words[0].endswith("wp"):  # as in 'yield per kWp'
            return Unit(1.0, Kind.OTHER) if _SYMBOLS[words[0]][1].startswith("W") else None
        return _evaluate(words[0], divisors[1:], is_price)  # a quantity over its unit: 'P/kW'
    if divisors and first in _WORDLIKE and words[0] not in (*_SYMBOLS, "s"):
        return None  # as in 'A/B'

    factor, above = symbol[0], symbol[1].split()
    below: list[str] = []
    for (sign, number, _), word in zip(divisors, words, strict=True):
        divisor = _DENOMINATORS.get(word) or _SYMBOLS.get(word)
        if divisor is None and sign.startswith(" /"):
            break  # a translation or an alternative follows: 'Load MW / Last MW'
        size, dimension = divisor or (1.0, "?")
        if above == ["money"] and below == ["W", "h"] and dimension == "h" and size <= 1:
            break  # how often a price changes: 'EUR/MWh per hour'
        if above == ["money"] and dimension == "h" and size > 1:
            dimension = "?"  # $/MW-year pays for capacity, although its dimension is a price's
        factor /= size * float(number or 1)
        below += dimension.split()
    return _classify(factor, above, below, is_price)


def _classify(factor: float, above: list[str], below: list[str], is_price: bool) -> Unit | None:
    """Return the unit with this factor and these bases above and below the line."""
    if above == ["money"] and not below:
        return None  # a currency alone does not say what it pays for
    numerator = above[0] if above else ""
    for base in above.copy():
        if base in below and base != "?":
            above.remove(base)
            below.remove(base)
    kind = _KINDS.get((" ".join(sorted(above)), " ".join(sorted(below))))
    if kind is None:
        by_numerator = {"W": Kind.INTENSITY, "money": Kind.OTHER_PRICE}
        kind = by_numerator.get(numerator, Kind.OTHER)
    if is_price:
        # 'Price (kWh)' is a price per kWh, and CAISO calls its column of prices 'MW'.
        if kind is Kind.ENERGY or (kind is Kind.POWER and factor == 1):
            return Unit(1 / factor, Kind.PRICE)
        if kind is Kind.CURRENT:  # 'price (A)' is the first of several prices
            return None
    return Unit(factor, kind)
