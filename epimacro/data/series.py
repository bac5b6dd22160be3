"""One dated series from a table, with a note on everything that was left out or looks odd."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from epimacro.data.cells import decimal_marks, is_missing, key, notes_on_marks, to_numbers
from epimacro.data.dates import Dates, read_dates, spacing, unit_named
from epimacro.data.grid import Grid, read_grid
from epimacro.data.options import Reading
from epimacro.data.remarks import about_file, count, some
from epimacro.data.selection import listed, matching, one_per_date, value_column
from epimacro.data.timeline import find_timeline
from epimacro.errors import InputError

_DATED = {
    "end": re.compile(r"\b(end(ing|ed|s)?|w/e|to)\b|weekend(ing|date)|enddate"),
    "start": re.compile(r"\b(start(ing)?|begin(ning)?|commencing|w/c|from)\b|weekstart|startdate"),
    "changes": re.compile(r"\b(effective|since|in force|changed?|takes effect)\b"),
}
#: The longest step between two dates that leaves no gap.
_LONGEST = {"day": 1, "week": 7, "month": 35, "quarter": 96, "year": 370}


@dataclass(frozen=True)
class Series:
    """What `read_series` returns: `values` as the file has them, by ascending `dates`.

    `name` is that of the column or row. `absent` lists the dates that the file has with no value,
    which are left out. `notes` report those, and whatever else was assumed or looks odd.

    `stated` is the frequency, if the file or the caller gave one. `dated` is what the dates are
    known to mark: the `"start"` or `"end"` of a span, or `"changes"` of level. `starts_weeks` says
    that weekly dates are the first days of their weeks.
    """

    name: str
    dates: np.ndarray
    values: np.ndarray
    notes: list[str]
    starts_weeks: bool = False
    stated: str | None = field(default=None, kw_only=True)
    dated: str | None = field(default=None, kw_only=True)
    absent: tuple[np.datetime64, ...] = field(default=(), kw_only=True)

    @property
    def frequency(self) -> str:
        """`day`, `week`, `month`, `quarter`, `year` or `irregular`."""
        return self.stated or spacing(self.dates)

    @property
    def business_days(self) -> bool:
        """Whether it is daily, but skips the weekends that it runs through."""
        spans_weekend = len(self.dates) > 5 and self.dates[-1] - self.dates[0] >= 7
        return bool(self.frequency == "day" and spans_weekend and np.is_busday(self.dates).all())

    @property
    def looks_cumulative(self) -> bool:
        """Whether it looks like a running total: it rises, but for a few small revisions."""
        steps = np.diff(self.values)
        rises, falls = steps[steps > 0], steps[steps < 0]
        steady = len(falls) <= max(0.05 * len(steps), 1) and -falls.sum() < 0.3 * rises.sum()
        return bool(len(rises) >= 3 and steady and self.values.min() >= 0)

    def to_pandas(self) -> pd.Series:
        """The values as a pandas series, indexed by date."""
        return pd.Series(self.values, pd.DatetimeIndex(self.dates, name="date"), name=self.name)


def read_series(
    path: str | Path,
    column: str | None = None,
    *,
    where: Mapping[str, str | Sequence[str]] | None = None,
    sum: bool = False,
    sheet: str | None = None,
    date_column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    frequency: str | None = None,
    weeks: str | None = None,
    dated: str | None = None,
) -> Series:
    """Read one series from a text, Excel, Parquet, JSON or Stata file, long or wide.

    `column` names the column of values, or a row if the dates run across the header. `where` maps
    columns to the value, or values, of the rows to keep, and `sum` adds up rows that share a date.

    The other options settle what a file leaves ambiguous, and an error says when one is needed.
    `sheet` is a workbook's sheet or an archive's file, and `date_column` the column of dates.
    `date_order` is `"dmy"`, `"mdy"` or `"ymd"`, `decimal` is `"."` or `","`, and `encoding` names a
    code page. `frequency` is `"day"`, `"week"`, `"month"`, `"quarter"` or `"year"`. `weeks` says
    how those are numbered: `"iso"`, or the CDC's `"mmwr"`. `dated` says whether a date marks the
    `"start"` or the `"end"` of its value's span, or one of the `"changes"` of a level.
    """
    how = Reading(
        column=column,
        where=where or {},
        sum=sum,
        sheet=sheet,
        date_column=date_column,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        frequency=frequency,
        weeks=weeks,
        dated=dated,
    )
    with about_file(path):
        return series_from(read_grid(Path(path), how), how)


class _Cells(NamedTuple):
    """The texts of the values, indexed by line, with the day of each and the lines' labels."""

    name: str
    texts: pd.Series
    days: np.ndarray
    labels: pd.DataFrame
    dates: Dates
    #: What the file calls its dates.
    heading: str


def series_from(grid: Grid, how: Reading) -> Series:
    notes = list(grid.notes)
    rows = matching(grid, how.where, notes)
    found = (_across if grid.wide else _down)(grid, rows, how, notes)
    values = to_numbers(found.texts, found.name, how.decimal, grid.cells, grid.separator)
    notes += [*found.dates.notes, *notes_on_marks(found.texts)]
    table = pd.DataFrame({"date": found.days, "value": values}, found.texts.index)
    if np.isnan(values).all():
        raise InputError(f"There are no values for {found.name} in the rows chosen.")
    by_date = one_per_date(table, found.labels, how, notes)
    days, absent = by_date.index.to_numpy().astype("datetime64[D]"), by_date.isna().to_numpy()
    if absent.any():
        notes.append(
            f"Left out {count(absent.sum(), 'date')} with a missing value: {some(days[absent])}."
        )
    frequency = _frequency(days, found.dates, how)
    numbered = found.dates.frequency == "week"
    dated = "start" if numbered and how.dated != "changes" else how.dated or _dated(found, grid)
    kept = days[~absent], by_date.to_numpy()[~absent]
    series = Series(
        found.name,
        *kept,
        notes,
        dated == "start",
        stated=frequency,
        dated=dated,
        absent=tuple(days[absent]),
    )
    notes += _oddities(series)
    return series


def _frequency(days: np.ndarray, dates: Dates, how: Reading) -> str | None:
    if how.frequency and not dates.frequency and len(days) > 1:
        shortest = {"day": 1, "week": 7, "month": 25, "quarter": 85, "year": 360}[how.frequency]
        if (close := np.diff(days).astype(int) < shortest).any():
            raise InputError(
                f"{days[close.argmax()]} and the next date are less than a {how.frequency} apart. "
                "Leave out --frequency, or pick rows with --where."
            )
    return dates.frequency or how.frequency


def _dated(found: _Cells, grid: Grid) -> str | None:
    """What the heading of the dates, or else a title such as FRED's, says that they mark."""
    said = (mark for mark, words in _DATED.items() if words.search(key(found.heading)))
    titled = re.search(r"week(ly,|s)? end(ing|ed)", grid.words) and "end"
    return next(said, None) or titled or None


def _across(grid: Grid, rows: pd.DataFrame, how: Reading, notes: list[str]) -> _Cells:
    dates = read_dates(rows.columns, f"the header ({rows.columns[0]})", how, grid.words)
    labels = rows.loc[:, [heading not in dates.days for heading in rows]]
    cells = rows.loc[:, [bool(dates.days.get(heading)) for heading in rows]]
    if unread := [name for name in labels if re.match(r"\d{4}", name)]:
        notes.append(f"Left out {count(len(unread), 'column')} with no date: {some(unread)}.")
    chosen = (cells != "").any(axis=1)  # The other rows are headings and notes.
    if how.column is not None:
        named = labels.map(key).eq(key(how.column)).any(axis=1)
        if not named.any():
            raise InputError(
                f"Its columns are dates, and no row is called {how.column!r}. Leave out --column, "
                "and pick rows with --where."
            )
        chosen &= named
    cells = cells[chosen]
    days = np.array([dates.days[heading] for heading in cells], "datetime64[D]")
    texts = pd.Series(cells.to_numpy().ravel(), np.repeat(cells.index, len(days)), object)
    picked = " ".join(" + ".join(listed(wanted)) for wanted in how.where.values())
    name = how.column or picked.strip() or "value"
    heading = next((label for label in labels if unit_named(label) == "week"), "")
    return _Cells(name, texts, np.tile(days, len(cells)), labels, dates, heading)


def _down(grid: Grid, rows: pd.DataFrame, how: Reading, notes: list[str]) -> _Cells:
    timeline = find_timeline(grid, how)
    codes, distinct = pd.factorize(timeline.texts[rows.index].to_numpy())
    known = timeline.dates.days
    days = np.array([known.get(cell) for cell in distinct], "datetime64[D]")[codes]
    undated, kept = np.array([cell not in known for cell in distinct])[codes], ~np.isnat(days)
    name = value_column(grid, rows[kept], how.column, timeline.columns)
    if undated.any():
        _require_one_table(rows[name], undated, name)
        lines = some(rows.index[undated])
        notes.append(f"Left out {count(undated.sum(), 'row')} with no date: line {lines}.")
    rows = rows[kept]
    if spanned := grid.merged.get(name, set()).intersection(rows.index):
        raise InputError(
            f"On line {min(spanned)}, one merged cell of {name} covers several rows. Unmerge it, "
            "and give each row its own value."
        )
    labels = rows.loc[:, [heading not in (*timeline.columns, name) for heading in rows]]
    return _Cells(name, rows[name], days[kept], labels, timeline.dates, timeline.heading)


def _require_one_table(cells: pd.Series, undated: np.ndarray, name: str) -> None:
    """Words in the column of values, with dated rows above and below, head another table."""
    dated = cells.index[~undated]
    for line, cell in cells[undated].items():
        between = len(dated) and dated[0] < line < dated[-1]
        if between and not (is_missing(cell) or decimal_marks(cell) or key(cell) == key(name)):
            raise InputError(
                f"Line {line} has {cell!r} in place of {name}, as if a second table began there. "
                "Give each table a file or a sheet of its own."
            )


def _oddities(series: Series) -> list[str]:
    notes, dates, values = [], series.dates, series.values
    steps = np.diff(dates).astype(int)
    if series.business_days:
        steps = np.busday_count(dates[:-1], dates[1:])
        notes.append("It has business days only.")
    gaps = np.nonzero(steps > _LONGEST.get(series.frequency, np.inf))[0]
    if len(gaps) and series.dated != "changes":
        spans = [f"{dates[k]} to {dates[k + 1]}" for k in gaps]
        notes.append(
            f"{count(len(gaps), 'gap')} of more than a {series.frequency}, not filled: "
            f"{some(spans)}."
        )
    if series.looks_cumulative:
        drops, kind = np.diff(values, prepend=values[0]), "downward revision"
    else:
        counts = (values % 1 == 0).all() and (values < 0).mean() < 0.25
        drops, kind = values * counts, "negative count"
    if len(falls := np.nonzero(drops < 0)[0]):
        shown = [f"{drops[k]:,.10g} on {dates[k]}" for k in falls[np.argsort(drops[falls])]]
        hint = " (downward revisions)" if kind == "negative count" else ""
        notes.append(
            f"{count(len(falls), kind)}{hint}, kept as published: {some(shown, separator='; ')}."
        )
    return notes
