"""Numbered weeks: ISO's, which start on Monday, and the CDC's (MMWR), which start on Sunday."""

import re
from collections.abc import Collection
from datetime import date, timedelta

from epimacro.errors import InputError

NAMES = {"iso": "ISO weeks, from Monday", "mmwr": "the CDC's MMWR weeks, from Sunday"}
#: Words that only the CDC's files have in their titles and headings.
_CDC = re.compile(
    r"mmwr|fluview|nrevss|\bilinet|ilitotal|weighted ili|percent p&i|^region type$", re.M
)
_EPIDEMIOLOGICAL = re.compile(r"\bepi(demiologic\w*)? ?(week|wk)|semana epi")


def _first_week(year: int, numbering: str) -> date:
    """Both count from the week that holds 4 January."""
    fourth = date(year, 1, 4)
    return fourth - timedelta((fourth.weekday() + (numbering == "mmwr")) % 7)


def week_start(year: int, week: int, numbering: str) -> date | None:
    day = _first_week(year, numbering) + timedelta(7 * (week - 1))
    return day if week >= 1 and day < _first_week(year + 1, numbering) else None


def is_from_cdc(words: str) -> bool:
    return bool(_CDC.search(words))


def numbering_of(weeks: Collection[tuple[int, int]], words: str, asked: str | None) -> str:
    """How a file numbers its weeks, from its `words` or from the years that have a week 53."""
    said = asked or ("mmwr" if is_from_cdc(words) else None)
    fitting = [n for n in NAMES if all(week_start(*week, n) for week in weeks)]
    if not fitting or (said and said not in fitting):
        year, week = next(w for w in weeks if not week_start(*w, said or "iso"))
        remedy = f"Give --weeks {fitting[0]}." if fitting else "Correct or remove it."
        raise InputError(f"{year} has no week {week} in {NAMES[said or 'iso']}. {remedy}")
    if not said and len(fitting) > 1 and _EPIDEMIOLOGICAL.search(words):
        raise InputError(
            "Epidemiological weeks start on Sunday in the Americas and on Monday in Europe. "
            "Give --weeks mmwr or --weeks iso."
        )
    return said or fitting[0]
