"""Dates as agencies write them. A column is read in one way throughout, or not at all."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta

from epimacro.errors import InputError

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = "january february march april may june july august september october november december"
_TIME = r"(?:[t ]\d{1,2}[:.]\d\d.*|:\d\d:\d\d.*)?"
_THREE_NUMBERS = re.compile(rf"(\d{{1,4}})([-/.]) ?(\d{{1,2}})\2 ?(\d{{1,4}})\.?{_TIME}", re.A)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:t\d+z?)?", re.A)
_YEAR_AND_PART = re.compile(r"((?:19|20)\d\d)(?:[-/ ]?([mw])|[-/])(\d{1,2})", re.A)
_MONTH_AND_YEAR = re.compile(r"(\d{1,2})[-/]((?:19|20)\d\d)", re.A)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_NAMED = [
    re.compile(pattern + _TIME, re.A)
    for pattern in (
        r"(?P<d>\d{1,2})(?:st|nd|rd|th)?[-/. ]*(?P<m>[a-z]{3,9})[-/., ]*(?P<y>\d{4}|\d\d)",
        r"(?P<m>[a-z]{3,9})[-/. ]*(?P<d>\d{1,2})(?:st|nd|rd|th)?[-/, ]+(?P<y>\d{4}|\d\d)",
        r"(?P<y>\d{4})[-/ ](?P<m>[a-z]{3,9})(?:[-/ ](?P<d>\d{1,2}))?",
        r"(?P<m>[a-z]{3,9})[-/. ]*(?P<y>\d{4})",
    )
]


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


def readings(cell: str) -> dict[str, date]:
    """Each date that the cell could be, by the convention that gives it, or under `sure`."""
    text = _WEEKDAY.sub("", cell.lower()).removeprefix("x")
    found: dict[str, date | None] = {}
    if match := _THREE_NUMBERS.fullmatch(text):
        first, mark, second, third = match.groups()
        if len(first) == 4:
            found = {"sure": make_date(first, second, third)}
        else:
            found = {"dmy": make_date(third, second, first)}
            # Nobody puts the month first between dots, or a two-digit year first between slashes.
            found |= {"mdy": make_date(third, first, second)} if mark != "." else {}
            found |= (
                {"ymd": make_date(first, second, third)} if mark == "-" and len(third) < 3 else {}
            )
    elif match := _COMPACT.fullmatch(text):
        found = {"sure": make_date(*match.groups())}
    elif match := _YEAR_AND_PART.fullmatch(text):
        year, letter, part = match.groups()
        if letter != "w":
            found["month"] = make_date(year, part, "1")
        if letter != "m":
            with suppress(ValueError):
                found["week"] = date.fromisocalendar(int(year), int(part), 1)
    elif match := _MONTH_AND_YEAR.fullmatch(text):
        found = {"sure": make_date(match[2], match[1], "1")}
    elif match := next(filter(None, (pattern.fullmatch(text) for pattern in _NAMED)), None):
        found = {"sure": make_date(match["y"], match["m"], match.groupdict().get("d") or "1")}
    return {convention: day for convention, day in found.items() if day}


def read_dates(
    cells: Iterable[str], heading: str, order: str | None
) -> tuple[dict[str, date], str]:
    """The date of each cell that has one, and the convention that all of them follow."""
    if order is not None and order not in ORDERS:
        raise InputError(f"The date order must be one of {', '.join(ORDERS)}, not {order!r}.")
    options = {cell: found for cell in dict.fromkeys(cells) if (found := readings(cell))}
    unsure = {cell: found for cell, found in options.items() if "sure" not in found}
    fitting = [
        c for c in (*ORDERS, "month", "week") if all(c in found for found in unsure.values())
    ]
    if fitting == ["month", "week"]:
        fitting = ["week" if "week" in heading.lower() else "month"]
    if order and any(found.keys() & ORDERS for found in unsure.values()):
        fitting = [order] if order in fitting else []
    if not fitting:
        likely = order or max(
            (*ORDERS, "month", "week"), key=lambda c: sum(c in f for f in unsure.values())
        )
        misfit = next(cell for cell, found in unsure.items() if likely not in found)
        raise InputError(
            f"The date {misfit!r} in {heading} cannot be read as {likely}, like the others. "
            "Write all dates one way, such as 2020-03-31, or correct --date-order."
        )
    for cell, found in unsure.items():
        if len(days := {found[convention] for convention in fitting}) > 1:
            raise InputError(
                f"The dates in {heading} are ambiguous: {cell!r} could be "
                f"{' or '.join(map(str, sorted(days)))}. Give --date-order {' or '.join(fitting)}."
            )
    convention = fitting[0] if unsure else "sure"
    return {
        cell: found.get("sure") or found[convention] for cell, found in options.items()
    }, convention


def serial_date(cell: str) -> date | None:
    """A spreadsheet's day number, or seconds or milliseconds since 1970."""
    if not re.fullmatch(r"\d{5,13}(\.\d+)?", cell, re.A):
        return None
    count = float(cell)
    if 20_000 < count < 80_000:
        return date(1899, 12, 30) + timedelta(int(count))
    seconds = count / 1000 if count > 1e11 else count
    return date(1970, 1, 1) + timedelta(seconds // 86400) if 3e8 < seconds < 5e9 else None
