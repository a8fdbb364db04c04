"""What one cell of a table can mean: a number, a date, a time of day, or nothing."""

import datetime
import functools
import re
import zoneinfo

Cell = str | float  # only a workbook has floats, whose meaning is never in doubt

MISSING = frozenset(
    [
        *("", "na", "n/a", "n.a.", "nan", "-nan", "nat", "null", "none", "nil", "nd", "n.d."),
        *("missing", "<na>", "#n/a", "#na", "#nv", "\\n", "?", ".", "..", "-", "--"),
        *("\u2013", "\u2014"),
    ]
)
TRUTHS = {"true": 1.0, "false": 0.0}

_GROUPING = " '\u2019\xa0\u202f"
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{other}{_GROUPING}]\d{{3}})+)({fraction})?|[{mark}]\d+)"
        r"([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other, fraction in [(".", ",", r"\.\d*"), (",", ".", r",\d+")]
}
_PLAIN = {mark: str.maketrans(mark, ".", other + _GROUPING) for mark, other in (".,", ",.")}

_CLOCK = re.compile(
    r"(?:^|[T\s,]+)(\d+):([0-5]\d)(?::([0-5]\d)(?:[.,](\d+))?)?\s*(?:([AP])\.?M\.?)?"
    r"\s*(Z|(?:UTC|GMT)(?![+-])|(?:UTC|GMT)?([+-])(\d\d?):?(\d\d)?)?$",
    re.IGNORECASE | re.ASCII,
)
# A month's name becomes m and its number, as %b would depend on the locale.
_SURE = (
    "%Y %m %d",
    "%d m%m %Y",
    "m%m %d %Y",
    "%Y m%m %d",
    "%d m%m %y",
    "m%m %d %y",
    "%Y %m",
    "%m %Y",
    "m%m %Y",
    "%Y m%m",
)
_BY_ORDER = {
    "day": ("%d %m %Y", "%d %m %y"),
    "month": ("%m %d %Y", "%m %d %y"),
    "year": ("%y %m %d",),
}
ORDERS = tuple(_BY_ORDER)  # by what comes first in a date of digits
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"({'|'.join(_MONTHS)})(uary|ruary|ch|il|e|y|ust|t?ember|ober|t)?\b"
# Hours ahead of UTC. CST, IST and a few others are left out, as they have several meanings.
_ZONES = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2}
_ZONES |= {"EEST": 3, "MSK": 3, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11}
_ZONES |= {"NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6}
_ZONES |= {"PST": -8, "PDT": -7, "HST": -10}
NAMED_ZONE = re.compile(r"(?<=[\dMZ])\s*\[?([A-Z][a-z]+/[A-Za-z_/-]+|[A-Z]{2,3}[TKZ])\]?$")
CURRENCY = re.compile("[$\u20ac\u00a3\u00a5\u20b9\u20a9\u20bd]")
_EPOCH = datetime.datetime(1970, 1, 1)


def read_number(cell: Cell, decimal: str) -> float | None:
    if isinstance(cell, float):
        return cell
    cell = cell.replace("\u2212", "-")
    if sign := CURRENCY.search(cell):
        cell = re.sub(rf"^([+-]?)[{sign[0]}]\s?|\s?[{sign[0]}]$", r"\1", cell, count=1)
    if _NUMBERS[decimal].fullmatch(cell):
        return float(cell.translate(_PLAIN[decimal]))
    return TRUTHS.get(cell.lower())


def read_moment(cell: Cell, order: str) -> tuple[int, str] | None:
    """Nanoseconds, and whether they are of a "date", a "zoned" date or a "clock" alone."""
    if isinstance(cell, float):
        return None
    if ":" in cell and (named := NAMED_ZONE.search(cell)) and named[1] != "GMT":
        return _in_zone(read_moment(cell[: named.start()], order), named[1])
    cell = re.sub(r"^(\d{8}T\d\d)(\d\d)(\d\d)", r"\1:\2:\3", cell)
    clock = _CLOCK.search(cell) if len(cell) < 80 else None
    date = cell[: clock.start()] if clock else cell
    days = _read_date(date, order) if date else 0 if clock else None
    if days is None:
        return None
    if clock is None:
        return days * 86_400 * 10**9, "clock" if re.search(r"\d days?$", date) else "date"
    hours, minutes, seconds, digits, half, zone, sign, zone_hours, zone_minutes = clock.groups("0")
    hour = int(hours)
    if (date and hour > 24) or (half != "0" and not 1 <= hour <= 12):
        return None
    hour = hour if half == "0" else hour % 12 + 12 * (half.upper() == "P")
    shift = (60 * int(zone_hours) + int(zone_minutes)) * (-1 if sign == "-" else 1)
    whole = ((24 * days + hour) * 60 + int(minutes) - shift) * 60 + int(seconds)
    kind = "clock" if re.fullmatch(r"|\d+ days?", date) else "date" if zone == "0" else "zoned"
    return whole * 10**9 + int(digits[:9].ljust(9, "0")), kind


def _in_zone(moment: tuple[int, str] | None, name: str) -> tuple[int, str] | None:
    """None too for a local time that a change of the clocks skips or repeats."""
    if moment is None or moment[1] != "date":
        return moment if moment and moment[1] == "zoned" else None
    if name in _ZONES:
        return moment[0] - _ZONES[name] * 3600 * 10**9, "zoned"
    try:
        zone = zoneinfo.ZoneInfo(name) if "/" in name else None
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return None
    local = (_EPOCH + datetime.timedelta(microseconds=moment[0] // 1000)).replace(tzinfo=zone)
    first, second = (local.replace(fold=x).utcoffset() for x in (0, 1))
    if first is None or first != second:
        return None
    return moment[0] - round(first.total_seconds()) * 10**9, "zoned"


@functools.lru_cache(maxsize=4096)
def _read_date(text: str, order: str) -> int | None:
    """Days since 1970."""
    if len(text) > 50 or re.fullmatch(r"\d+[.,]\d+", text):
        return None
    if re.fullmatch(r"(1[89]|2[01])\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if elapsed := re.fullmatch(r"(\d{1,5}) days?", text):  # of a timedelta
        return int(elapsed[1])
    if week := re.fullmatch(r"(\d{4})[- ]?W(\d\d)(?:-?([1-7]))?", text, re.IGNORECASE):
        try:
            return (datetime.datetime.fromisocalendar(*map(int, week.groups("1"))) - _EPOCH).days
        except ValueError:
            return None
    text = re.sub(r"(?i)^Q([1-4])[-/ ]?(\d{4})$", r"\2Q\1", text)
    text = re.sub(r"(?i)^(\d{4})[-/ ]?Q([1-4])$", lambda x: f"{x[1]}-{3 * int(x[2]) - 2}", text)
    text = re.sub(r"^(\d{4})M(\d\d?)$", r"\1-\2", text)
    words = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", "", text.lower())
    if re.search(r"m\d", words):
        return None
    words = re.sub(_MONTH, lambda x: f" m{_MONTHS.index(x[1]) + 1} ", re.sub(r"[-/.,]", " ", words))
    words = " ".join(words.split())
    for layout in (*_SURE, *_BY_ORDER[order]):
        if layout.count(" ") == words.count(" "):
            try:
                date = datetime.datetime.strptime(words, layout)
                century = 100 * ("%y" in layout and date.year >= 2050)  # as spreadsheets have it
                return (date.replace(year=date.year - century) - _EPOCH).days
            except ValueError:
                continue
    return None


def is_value(cell: Cell) -> bool:
    """Under any convention."""
    return any(read_number(cell, mark) is not None for mark in ".,") or any(
        read_moment(cell, order) for order in ORDERS
    )


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def as_text(cell: Cell) -> str:
    """Without the apostrophe that tells a spreadsheet to keep it as text."""
    if isinstance(cell, str):
        return cell.removeprefix("'")
    return str(int(cell)) if cell.is_integer() else repr(cell)
