"""A column or a header of dates. It is read in one way throughout, or not at all."""

import re
from collections.abc import Iterable
from datetime import date
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from epimacro.data.cells import key
from epimacro.data.labels import Meaning, bare_year, readings
from epimacro.data.options import ORDERS, Reading
from epimacro.data.remarks import some
from epimacro.data.weeks import NAMES, numbering_of, week_start
from epimacro.definition.calendar import MONTHS, PERIODS
from epimacro.errors import InputError

#: What each period is called in headings.
UNIT_WORDS = {
    "day": r"days?|tag|giorno|jour|d[ií]a",
    "week": r"\w*weeks?\w*|wk|\w*woche|kw|semaine|semana|settimana|vecka|uge|uke",
    "month": r"\w*month\w*|mon|monat|mese|mois|mes",
    "quarter": r"\w*quarter\w*|qtr|quartal|trimestre",
    "year": r"years?|yr|jahr|anno|ann[ée]e|a[ñn]o",
}
Options = dict[str, dict[str, Meaning]]


class Dates(NamedTuple):
    #: The first day of what each cell names. Cells of another frequency have None.
    days: dict[str, date | None]
    #: What the cells themselves say that they are, as `2020 Q1` does and `2020-01-01` does not.
    frequency: str | None
    notes: list[str]


def unit_named(heading: str) -> str | None:
    """The shortest period that a heading speaks of."""
    words = key(heading)
    return next((u for u, names in UNIT_WORDS.items() if re.search(rf"\b({names})\b", words)), None)


def spacing(days: np.ndarray) -> str:
    """The period by which most of the ascending `days` are apart, or else `irregular`."""
    steps, months = np.diff(days).astype(int), days.astype("datetime64[M]")
    if not len(steps):
        return "day"
    usual = np.bincount(np.minimum(steps, 40)).argmax()
    if usual in (1, 7):
        return "day" if usual == 1 else "week"
    into = (days - months).astype(int)
    # Such as the third Friday of each month, but not every fourth Friday.
    same_week = len(steps) > 2 and np.ptp(into) < 7 and np.ptp(steps) > 0
    if np.ptp(into) == 0 or into.max() < 4 or into.min() > 24 or same_week:
        apart = np.bincount(np.minimum(np.diff(months).astype(int), 40)).argmax()
        return next((period for period, span in MONTHS.items() if span == apart), "irregular")
    return "irregular"


def read_dates(cells: Iterable[str], heading: str, how: Reading, words: str = "") -> Dates:
    """`words` are the file's titles and headings, which may tell how it numbers its weeks."""
    options: Options = {}
    for cell in dict.fromkeys(cells):
        if found := readings(cell):
            options[cell] = found
        elif year := bare_year(cell):
            options[cell] = {"year": (year, 1)}
    notes: list[str] = []
    meanings = _settled(options, heading, how, notes)
    present = [period for period in PERIODS if any(p == period for p, _ in meanings.values())]
    if not present:
        return Dates({}, None, notes)
    chosen = present[0] if present == ["day"] else how.frequency or present[0]
    if chosen not in present:
        raise InputError(f"There are no {chosen}s in {heading}, only {some(present)}s.")
    if len(present) > 1 and not how.frequency:
        others = " and ".join(f"{period}s" for period in present[1:])
        notes.append(f"Read the {chosen}s, and left out the {others}. Choose with --frequency.")
    kept: dict[str, Any] = {cell: at for cell, (period, at) in meanings.items() if period == chosen}
    if chosen == "week":
        numbering = numbering_of(kept.values(), f"{words}\n{key(heading)}", how.weeks)
        notes.append(f"Read the weeks as {NAMES[numbering]}. Choose with --weeks.")
        kept = {cell: week_start(year, week, numbering) for cell, (year, week) in kept.items()}
    elif chosen != "day":
        kept = {cell: date(y, (n - 1) * MONTHS[chosen] + 1, 1) for cell, (y, n) in kept.items()}
    return Dates(dict.fromkeys(meanings) | kept, None if chosen == "day" else chosen, notes)


def _settled(
    options: Options, heading: str, how: Reading, notes: list[str]
) -> dict[str, tuple[str, Meaning]]:
    """The frequency and the meaning of each cell."""
    ordered = {cell: found for cell, found in options.items() if found.keys() & ORDERS}
    # Such as 2020-09, with no letter to say what is counted.
    numbered = {
        cell: found
        for cell, found in options.items()
        if "week" in found and not re.search("[wk]", cell, re.I)
    }
    order = _order(ordered, heading, how.date_order, notes) if ordered else ""
    unit = _unit(numbered, heading, how.frequency, notes) if numbered else ""
    meanings = {}
    for cell, found in options.items():
        chosen = order if cell in ordered else unit if cell in numbered else next(iter(found))
        meanings[cell] = chosen if chosen in PERIODS else "day", found[chosen]
    return meanings


def _unit(cells: Options, heading: str, asked: str | None, notes: list[str]) -> str:
    units = "month", "week", "quarter"
    fitting = [unit for unit in units if all(unit in found for found in cells.values())]
    said = next((unit for unit in (asked, unit_named(heading)) if unit in units), None)
    if said and said not in fitting:
        misfit = next(cell for cell, found in cells.items() if said not in found)
        raise InputError(f"{misfit!r} in {heading} is no {said}. Correct it, or give --frequency.")
    if said:
        return said
    spans: list[Any] = sorted(found["week"] for found in cells.values())
    # 2019-20 and 2020-21 are seasons or fiscal years, and not one week from each year.
    if all(number == (year + 1) % 100 for year, number in spans):
        raise InputError(
            f"{next(iter(cells))!r} in {heading} could be a season of two years. Write the dates "
            "on which they start, or give --frequency."
        )
    ends = {number for (year, number), later in pairwise(spans) if later[0] > year}
    if ends == {4} and "quarter" in fitting:
        fitting = ["quarter"]
    elif len(fitting) > 1 and 12 not in ends and not all(map(_is_iso_month, cells)):
        raise InputError(
            f"{next(iter(cells))!r} in {heading} could be a {' or a '.join(fitting)}. "
            f"Give --frequency {' or '.join(fitting)}."
        )
    notes.append(f"Read {next(iter(cells))!r} as a {fitting[0]}. Choose with --frequency.")
    return fitting[0]


def _is_iso_month(cell: str) -> bool:
    return bool(re.fullmatch(r"\d{4}-\d\d", cell))


def _order(cells: Options, heading: str, asked: str | None, notes: list[str]) -> str:
    fitting = [o for o in ([asked] if asked else ORDERS) if all(o in f for f in cells.values())]
    if not fitting:
        likely = asked or max(ORDERS, key=lambda o: sum(o in found for found in cells.values()))
        misfit = next(cell for cell, found in cells.items() if likely not in found)
        raise InputError(
            f"The date {misfit!r} in {heading} cannot be read as {likely}, like the others. "
            "Write all dates one way, such as 2020-03-31, or correct --date-order."
        )
    days = {o: np.array([found[o] for found in cells.values()], "datetime64[D]") for o in fitting}
    if "ymd" in fitting:
        # With the year at the wrong end, a series jumps to and fro, or by years at a time.
        orderly = [order for order in fitting if _is_orderly(days[order])]
        if orderly == ["ymd"]:
            fitting = orderly
        elif orderly and "ymd" not in orderly:
            fitting.remove("ymd")
    for cell, found in cells.items():
        if len(meant := {found[order] for order in fitting}) > 1:
            raise InputError(
                f"The dates in {heading} are ambiguous: {cell!r} could be "
                f"{' or '.join(sorted(map(str, meant)))}. Give --date-order {' or '.join(fitting)}."
            )
    if not all(re.search(r"\d{4}", cell) for cell in cells):
        first, last = days[fitting[0]].min(), days[fitting[0]].max()
        if last - first > 80 * 365:
            raise InputError(
                f"The century of the years in {heading} is unclear. Write them in full."
            )
        notes.append(f"Read the two-digit years as {fitting[0]}, from {first} to {last}.")
    return fitting[0]


def _is_orderly(days: np.ndarray) -> bool:
    days = np.array(list(dict.fromkeys(days)))
    steps = np.diff(days).astype(int)
    monotone = (steps > 0).all() or (steps < 0).all()
    return bool(len(days) > 2 and monotone and np.abs(steps).min() <= 366)
