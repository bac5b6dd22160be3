"""The date of each row of a long table: from one column, or from a year and its parts."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from epimacro.data.cells import key, sample_of
from epimacro.data.dates import UNIT_WORDS, Dates, read_dates, unit_named
from epimacro.data.grid import Grid
from epimacro.data.headers import DATE_WORDS
from epimacro.data.labels import bare_year, make_date, readings, serial_date, within_year
from epimacro.data.options import ORDERS, Reading
from epimacro.data.remarks import some
from epimacro.data.weeks import is_from_cdc
from epimacro.errors import InputError

_PART = {
    unit: re.compile(rf"((iso|mmwr|epi|calendar|registration) ?)?({names})( (no|nr|num\w*)\.?)?")
    for unit, names in UNIT_WORDS.items()
}
_DATE_ENDINGS = ("date", "ending", "ended", "starting", "beginning", "commencing")
#: FluView's seasons begin with this week.
FIRST_WEEK_OF_SEASON = 40


class Timeline(NamedTuple):
    #: For each row, the text that dates it.
    texts: pd.Series
    dates: Dates
    #: The column that the dates came from, and all that hold dates or parts of them.
    heading: str
    columns: list[str]


def has_dates(grid: Grid) -> bool:
    return grid.wide or bool(date_columns(grid)) or "year" in _part_columns(grid)


def find_timeline(grid: Grid, how: Reading) -> Timeline:
    named = grid.column(how.date_column) if how.date_column else None
    whole, parts = date_columns(grid), _part_columns(grid)
    used = list(dict.fromkeys([*whole, *parts.values(), *filter(None, [named])]))
    if named and named not in parts.values():
        whole, parts = [named], {}
    elif named:
        whole = [name for name in whole if name == named]
    parts = {unit: name for unit, name in parts.items() if name not in whole}
    joined = _joined(grid, parts)
    if not whole and joined is None:
        raise InputError(
            "No dates were found. It needs a column of dates, columns for the year and its parts, "
            f"or dates as its header. Its columns are: {some(grid.cells.columns, 12)}."
        )
    counts = {name: grid.cells[grid.column(name)].nunique() for name in whole}
    heading = max(whole, key=lambda name: (key(name) == "date", counts[name]), default="")
    # A column of dates outranks the parts, unless it is coarser, as a date of release is.
    if joined is not None and joined.nunique() > counts.get(heading, 0):
        heading = " and ".join(parts.values())
        dates = read_dates(joined.unique(), f"the columns {heading}", how, grid.words)
        _require_real_days(joined, dates, parts)
        return Timeline(joined, dates, "", used)
    texts = grid.cells[heading]
    if joined is not None and "day" in parts and not how.date_order:
        how = replace(how, date_order=_agreeing_order(texts, joined))
    dates = _column_dates(texts, heading, how, grid.words)
    if len(whole) > 1:
        dates.notes.append(
            f"Took the dates from {heading!r}, of {some(whole)}. Choose with --date-column."
        )
    return Timeline(texts, dates, heading, used)


def _column_dates(texts: pd.Series, heading: str, how: Reading, words: str) -> Dates:
    cells, unit = texts.unique(), how.frequency or unit_named(heading)
    labels = {cell: _compact_label(cell, unit) for cell in cells}
    dates = read_dates(labels.values(), f"the column {heading!r}", how, words)
    days = {cell: dates.days[label] for cell, label in labels.items() if label in dates.days}
    if not days:
        serials = {cell: day for cell in cells if (day := serial_date(cell))}
        if not serials:
            raise InputError(f"The column {heading!r} holds no dates. Write them as 2020-03-31.")
        dates.notes.append(
            f"Read the numbers in {heading!r} as dates, from {min(serials.values())}."
        )
        days = {**serials}
    return dates._replace(days=days)


def _compact_label(cell: str, unit: str | None) -> str:
    """202010 is a week or a month only under a heading that says which."""
    compact = unit in ("week", "month") and re.fullmatch(r"(19|20)\d{4}", cell)
    return within_year(cell[:4], cell[4:], str(unit)) if compact else cell


def date_columns(grid: Grid) -> list[str]:
    table = grid.cells.head(5000)
    # Notes below a short table may outnumber its dates.
    if table.shape[1] > 1:
        table = table[(table != "").sum(axis=1) > 1]
    return [name for name, cells in table.items() if _holds_dates(name, sample_of(cells))]


def _holds_dates(name: str, cells: list[str]) -> bool:
    dated, unit = DATE_WORDS.search(name), unit_named(name)
    if key(name) == "season":
        return False
    numbered = dated and (
        key(name).startswith(("dat", "time")) or key(name).endswith(_DATE_ENDINGS)
    )
    # A bare number is a date only under a heading that says so, or among other dates.
    found = sum(
        bool(numbered and serial_date(cell))
        or bool(readings(_compact_label(cell, unit)) and (dated or not cell.isdecimal()))
        for cell in cells
    )
    years = sum(bool(bare_year(cell)) for cell in cells)
    if key(name) == "title":  # The ONS lists facts about a series above its dates, in one column.
        return found + years >= 2
    return found + years * bool(found or (dated and not unit)) > len(cells) / 2


def _part_columns(grid: Grid) -> dict[str, str]:
    """The columns that hold a year, and a quarter, month, week or day within it."""
    parts: dict[str, str] = {}
    for name, cells in grid.cells.head(5000).items():
        for unit, pattern in _PART.items():
            counts_parts = all(len(cell) <= 9 for cell in sample_of(cells)[:3])
            if pattern.fullmatch(key(name)) and counts_parts and not key(name).endswith("ly"):
                parts.setdefault(unit, name)
        if key(name) == "period" and all(re.fullmatch(r"[MQ]\d\d?", c) for c in sample_of(cells)):
            parts.setdefault("month", name)
        if key(name) == "season" and is_from_cdc(grid.words):
            parts.setdefault("season", name)
    return parts if parts.keys() & {"year", "season"} else {}


def _joined(grid: Grid, parts: dict[str, str]) -> pd.Series | None:
    """One label for each row, from its year and its finest part."""
    choices = [("year", "month", "day"), ("year", "week"), ("season", "week")]
    choices += [("year", "month"), ("year", "quarter"), ("year",)]
    units = next((units for units in choices if parts.keys() >= set(units)), None)
    if units is None:
        return None
    columns = [grid.cells[parts[unit]] for unit in units]
    # A year may be written once, at its first row.
    if len(units) > 1 and "" in columns[0].unique():
        unwritten = (columns[0] == "") & (columns[-1] != "")
        columns[0] = columns[0].mask(unwritten).ffill().fillna("")
    codes, distinct = pd.MultiIndex.from_arrays(columns).factorize()
    labels = [_label([cell.removesuffix(".0") for cell in cells], units) for cells in distinct]
    return pd.Series(np.array(labels, object)[codes], grid.cells.index, object)


def _label(cells: list[str], units: tuple[str, ...]) -> str:
    year, *rest = cells
    if len(rest) == 2:
        return str(make_date(*cells) or "/".join(["no day", *cells]))
    if units[0] == "season" and rest[0].isdecimal() and year[:4].isdecimal():
        year = str(int(year[:4]) + (int(rest[0]) < FIRST_WEEK_OF_SEASON))
    return within_year(year, rest[0], units[1]) if rest and rest[0] else year


def _require_real_days(joined: pd.Series, dates: Dates, parts: dict[str, str]) -> None:
    for label in joined.unique():
        if re.fullmatch(r"no day(/\d+){3}", label):
            raise InputError(
                f"Line {joined.index[joined == label][0]} has {label[7:]} for its year, month and "
                f"day, which is no date. If {parts['day']!r} counts days, add a column of dates."
            )
    if not dates.days:
        raise InputError(f"The columns {some(parts.values())} hold no dates, such as 2020 and 12.")


def _agreeing_order(texts: pd.Series, joined: pd.Series) -> str | None:
    """The order in which a column of dates agrees with the year, month and day beside it."""
    pairs = list(zip(texts.head(500), joined.head(500), strict=True))
    agreeing = (o for o in ORDERS if all(str(readings(text).get(o)) == day for text, day in pairs))
    return next(agreeing, None)
