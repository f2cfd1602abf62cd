"""Dates and times as people spell them."""

import datetime
import re
from typing import NamedTuple

DAY = 86_400
_EPOCH = datetime.date(1970, 1, 1)
_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan",
            "feb",
            "mar mär mrz",
            "apr",
            "may mai",
            "jun",
            "jul",
            "aug",
            "sep",
            "oct okt",
            "nov",
            "dec dez",
        ),
        1,
    )
    for name in names.split()
}
_ZONES = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "est": -5,
    "edt": -4,
    "pst": -8,
    "pdt": -7,
    **{"cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "bst": 1, "eet": 2, "eest": 3},
    **{"wet": 0, "west": 1, "aest": 10, "aedt": 11},
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so)\.?,?\s+"
_DATE = (
    r"(?P<y1>\d{4})(?P<s1>[-/.]?)(?P<m1>\d\d?)(?P=s1)(?P<d1>\d\d?)"
    r"|(?P<a>\d\d?)(?P<s2>[-/.]) ?(?P<b>\d\d?)(?P=s2) ?(?P<y2>\d{4}|\d\d)"
    r"|(?P<d3>\d\d?)(?:st|nd|rd|th)?[-. /]*(?P<m3>[a-zä]{3,9})[-., /]*(?P<y3>\d{4}|\d\d)"
    r"|(?P<m4>[a-zä]{3,9})\.? (?P<d4>\d\d?)(?:st|nd|rd|th)?,? (?P<y4>\d{4})"
)
_TIME = (
    r"(?P<h>\d\d?)(?::(?P<min>\d\d)(?::(?P<sec>\d\d)(?:[.,]\d+)?)?|(?= ?[ap]\.?m))"
    r" ?(?P<half>[ap]\.?m\.?)?(?: ?uhr)?"
)
_ZONE = r" ?\(?(?P<zone>[a-z]{1,4})?(?P<offset>[-+]\d\d(?::?\d\d)?)?\)?"
_STAMP = re.compile(rf"(?:{_WEEKDAY})?(?:{_DATE})?(?:(?:^|[t_ ]|, | at )(?:{_TIME}){_ZONE})?")
_RANGE = re.compile(r" (?:-|–|—|to|bis) |(?<=^\d\d:\d\d)[-–]|(?<=^\d:\d\d)[-–]")
#: Marks of the hour that comes twice in autumn. The rows' order tells which is which.
_REPEATED = re.compile(r"(?<=:\d\d) ?(?:dst|[abx*])(?= - |$)")
_COMPACT = r"^((?:19|20)\d\d[01]\d[0-3]\d)[t:]?([0-2]\d)"
_RESPELT = (
    (re.compile(r"^1899-12-3[01][t ]"), ""),  # a spreadsheet's time of day
    (re.compile(r"(\d{4})年 ?(\d\d?)月 ?(\d\d?)日 ?(?=\d)"), r"\1-\2-\3 "),
    (re.compile(r"(\d{4})年 ?(\d\d?)月 ?(\d\d?)日"), r"\1-\2-\3"),
    (re.compile(r"^(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[t ](\d\d?)$"), r"\1 \2:00"),
    (re.compile(r"^(\d\d[a-z]{3}\d{4}):"), r"\1 "),
    (re.compile(r"/(?=\d{4}-\d\d-\d\dt)"), " - "),
    (re.compile(_COMPACT + "$"), r"\1 \2:00"),
    (re.compile(_COMPACT + r"(\d\d)(?:\d\d)?(z?)$"), r"\1 \2:\3\4"),
    (re.compile(r"^(\d\d) ?[-–] ?(\d\d)$"), r"\1:00 - \2:00"),
    (re.compile(r"(?<=\d )(\d\d?)\.(\d\d)$"), r"\1:\2"),
)


class Stamp(NamedTuple):
    #: Midnight in seconds from 1970, read day first and month first. None for no such date.
    days: tuple[int | None, int | None] | None
    second: int | None
    #: Seconds ahead of UTC.
    offset: int | None
    #: What a range gives as its end.
    until: str = ""


def midnight(year: int, month: int, day: int) -> int | None:
    try:
        return (datetime.date(year, month, day) - _EPOCH).days * DAY
    except (ValueError, OverflowError):
        return None


def month_number(name: str) -> int | None:
    return _MONTHS.get(name.lower()[:3])


def parse_stamp(text: str) -> Stamp | None:
    """A date, a time of day or both. Of a range, its start."""
    text = _REPEATED.sub("", " ".join(text[:120].lower().split()).lstrip("'"))
    for pattern, replacement in _RESPELT:
        text = pattern.sub(replacement, text)
    start, *until = _RANGE.split(text, maxsplit=1)
    found = _STAMP.fullmatch(start or "?")
    if not found or (found["y1"] and not found["s1"] and len(found["m1"] + found["d1"]) < 4):
        return None
    days, second, offset = _days(found), None, None
    if found["h"]:
        hour, minute, sec = (int(found[part] or 0) for part in ("h", "min", "sec"))
        if found["half"]:
            hour = hour % 12 + 12 * (found["half"][0] == "p") if hour <= 12 else 99
        second = (hour * 60 + minute) * 60 + sec
        if second > DAY + 3600 or max(minute, sec) > 59 or found["zone"] not in (None, *_ZONES):
            return None
        if digits := found["offset"]:
            offset = int(digits[:3]) * 3600 + int(digits[0] + (digits[3:].strip(":") or "0")) * 60
        elif found["zone"]:
            offset = _ZONES[found["zone"]] * 3600
    return None if days == (None, None) else Stamp(days, second, offset, "".join(until))


def _days(found: re.Match[str]) -> tuple[int | None, int | None] | None:
    written = found["y1"] or found["y2"] or found["y3"] or found["y4"]
    if not written:
        return None
    year = int(written) + (0 if len(written) == 4 else 2000 if int(written) < 70 else 1900)
    if not 1900 <= year <= 2200:
        return None, None
    if found["a"]:
        day_first = midnight(year, int(found["b"]), int(found["a"]))
        return day_first, day_first if found["s2"] == "." else midnight(
            year, int(found["a"]), int(found["b"])
        )
    month = int(found["m1"]) if found["y1"] else _MONTHS.get((found["m3"] or found["m4"])[:3], 0)
    only = midnight(year, month, int(found["d1"] or found["d3"] or found["d4"]))
    return only, only


def show(seconds: int, dated: bool = True) -> str:
    if not dated:
        return "{:02}:{:02}".format(*divmod(int(seconds) // 60, 60))
    moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=int(seconds))
    return f"{moment:%Y-%m-%d %H:%M}"
