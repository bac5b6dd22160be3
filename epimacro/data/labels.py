"""What one cell could mean as a date, a week, a month, a quarter or a year."""

import re
from contextlib import suppress
from datetime import date, timedelta

_MONTHS = "january february march april may june july august september october november december"
_TIME = r"(?:[t ]\d{1,2}[:.]\d\d.*|:\d\d:\d\d.*)?"
_YEAR = r"(?P<y>(?:1[6-9]|2[01])\d\d)"
_THREE_NUMBERS = re.compile(rf"(\d{{1,4}})([-/.]) ?(\d{{1,2}})\2 ?(\d{{1,4}})\.?{_TIME}", re.A)
_COMPACT = re.compile(r"((?:19|20)\d\d)m?(\d\d)d?(\d\d)(?:t\d+z?)?", re.A)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_FOOTNOTE = re.compile(r" ?(\*+|\[[\w ,]{1,9}\]|\([a-z]\))$| [pre]$")
_NAMED = [
    re.compile(pattern + _TIME, re.A)
    for pattern in (
        r"(?P<d>\d{1,2})(?:st|nd|rd|th)?[-/. ]*(?P<m>[a-z]{3,9})[-/., ]*(?P<y>\d{4}|\d\d)",
        r"(?P<m>[a-z]{3,9})[-/. ]*(?P<d>\d{1,2})(?:st|nd|rd|th)?[-/, ]+(?P<y>\d{4}|\d\d)",
        r"(?P<y>\d{4})[-/ ](?P<m>[a-z]{3,9})(?:[-/ ](?P<d>\d{1,2}))?",
        r"(?P<m>[a-z]{3,9})[-/. ]*(?P<y>\d{4})",
    )
]
_UNIT = r"(?P<unit>[mqw]|wk|kw|week|month|quarter) ?(?P<n>\d{1,2})"
_NUMBERED = [
    re.compile(pattern, re.A)
    for pattern in (
        rf"{_YEAR}[-/:_ ]?{_UNIT}",
        rf"{_UNIT}[-/, ]+{_YEAR}",
        rf"(?P<n>[1-4])(?P<unit>q)[- ]?{_YEAR}",
        rf"{_YEAR}(?P<unit>)[-/_](?P<n>\d{{1,2}})",
        rf"(?P<n>\d{{1,2}})(?P<unit>)[-/]{_YEAR}",
    )
]
_BARE_YEAR = re.compile(rf"(?:x|yr?)?{_YEAR}", re.A)
_UNITS = {"m": "month", "q": "quarter", "w": "week", "k": "week"}
_MOST = {"month": 12, "week": 53, "quarter": 4}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
#: A day, or the year and the number of a week, month or quarter within it.
Meaning = date | tuple[int, int]


def month_number(text: str) -> int:
    """1 to 12 from a number or an English name, or else 0."""
    if text.isdecimal():
        return int(text)
    months = enumerate(_MONTHS.split(), 1)
    return next((n for n, name in months if len(text) >= 3 and name.startswith(text.lower())), 0)


def make_date(year: str, month: str, day: str) -> date | None:
    with suppress(ValueError, OverflowError):
        if len(year) in (2, 4):
            century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
            return date(int(year) + century, month_number(month), int(day))
    return None


def bare_year(cell: str) -> int | None:
    """The year of a cell such as `2020` or `2020 [YR2020]`, which may as well be a count."""
    match = _BARE_YEAR.fullmatch(_FOOTNOTE.sub("", cell.lower()))
    return int(match["y"]) if match else None


def within_year(year: str, part: str, unit: str = "") -> str:
    """One label from a year's cell and a cell such as `JAN`, `III`, `Q3` or a number of `unit`."""
    part = _FOOTNOTE.sub("", part.lower()).removesuffix(".")
    if part in _ROMAN and unit in ("", "quarter"):
        part = f"q{_ROMAN[part]}"
    return f"{bare_year(year) or year} {unit * part.isdecimal()}{part}"


def readings(cell: str) -> dict[str, Meaning]:
    """What the cell could be: by its frequency, its order of day and month, or `sure`."""
    if len(cell) > 50 or len(cell) < 5:
        return {}
    text = _FOOTNOTE.sub("", _WEEKDAY.sub("", cell.lower()).removeprefix("x"))
    found: dict[str, Meaning | None] = {}
    if match := _THREE_NUMBERS.fullmatch(text):
        first, mark, second, third = match.groups()
        if len(first) == 4:
            found = {"sure": make_date(first, second, third)}
        else:
            found = {"dmy": make_date(third, second, first)}
            # Nobody puts the month first between dots.
            found |= {"mdy": make_date(third, first, second)} if mark != "." else {}
            found |= {"ymd": make_date(first, second, third)} if len(third) < 3 else {}
    elif match := _COMPACT.fullmatch(text):
        found = {"sure": make_date(*match.groups())}
    elif match := next(filter(None, (pattern.fullmatch(text) for pattern in _NUMBERED)), None):
        units, number = [_UNITS[match["unit"][0]]] if match["unit"] else _MOST, int(match["n"])
        found = {unit: (int(match["y"]), number) for unit in units if 1 <= number <= _MOST[unit]}
    elif match := next(filter(None, (pattern.fullmatch(text) for pattern in _NAMED)), None):
        named = match.groupdict().get("d")
        if day := make_date(match["y"], match["m"], named or "1"):
            found = {"sure": day} if named else {"month": (day.year, day.month)}
    return {convention: meaning for convention, meaning in found.items() if meaning}


def serial_date(cell: str) -> date | None:
    """A spreadsheet's day number, or seconds or milliseconds since 1970."""
    if not re.fullmatch(r"\d{5,13}(\.\d+(e\+0)?)?", cell, re.A):
        return None
    count = float(cell)
    if 20_000 < count < 80_000:
        return date(1899, 12, 30) + timedelta(int(count))
    seconds = count / 1000 if count > 1e11 else count
    return date(1970, 1, 1) + timedelta(seconds // 86400) if 3e8 < seconds < 5e9 else None
