"""One dated series from a table, with a note on everything that was left out or looks odd."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epimacro.data.cells import is_missing, is_numeric, key, to_numbers
from epimacro.data.dates import make_date, read_dates, readings, serial_date
from epimacro.data.grid import DATE_WORDS, Grid, read_grid
from epimacro.errors import InputError, unknown_name

_PARTS = (
    ("year", "yr", "jahr", "anno"),
    ("month", "mon", "monat", "mese"),
    ("day", "tag", "giorno"),
)


@dataclass(frozen=True)
class Series:
    """Values as the file has them, by ascending date. Empty values are left out, and noted."""

    name: str
    dates: np.ndarray
    values: np.ndarray
    notes: list[str]
    #: Whether weekly dates are known to be the first days of their weeks.
    starts_weeks: bool = False

    @property
    def frequency(self) -> str:
        """`day`, `week` or `month`, by the usual step between dates, or else `irregular`."""
        steps = np.diff(self.dates).astype(int)
        usual = np.bincount(np.minimum(steps, 40)).argmax() if len(steps) else 1
        return {1: "day", 7: "week"}.get(int(usual), "month" if 28 <= usual <= 31 else "irregular")

    @property
    def looks_cumulative(self) -> bool:
        steps = np.diff(self.values)
        rises, falls = steps[steps > 0], steps[steps < 0]
        steady = len(falls) <= max(0.05 * len(steps), 1) and -falls.sum() < 0.3 * rises.sum()
        return bool(len(rises) >= 3 and steady and self.values.min() >= 0)

    def to_pandas(self) -> pd.Series:
        return pd.Series(self.values, pd.DatetimeIndex(self.dates, name="date"), name=self.name)


@contextmanager
def about_file(path: Any) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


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
) -> Series:
    """Read one series from a CSV, TSV or xlsx file, long or wide.

    `where` keeps the rows with the given values, and `sum` adds up rows that share a date. The
    other options settle what a file leaves ambiguous; an error says when one is needed.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark must be . or , not {decimal!r}.")
    with about_file(path):
        grid = read_grid(Path(path), sheet, encoding, column)
        return series_from(grid, column, where or {}, sum, date_column, date_order, decimal)


def series_from(
    grid: Grid,
    column: str | None,
    where: Mapping[str, Any],
    add: bool = False,
    date_column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
) -> Series:
    rows, notes, convention = _matching(grid, where), list(grid.notes), "sure"
    if grid.wide:
        days, convention = read_dates(rows.columns, "the header", date_order)
        labels = rows.loc[:, [heading not in days for heading in rows]]
        if column is not None:
            named = labels.map(key).eq(key(column)).any(axis=1)
            if not named.any():
                raise InputError(
                    f"Its columns are dates, and no row is called {column!r}. Leave out --column, "
                    "and pick rows with --where."
                )
            rows, labels = rows[named], labels[named]
        cells = rows.loc[:, [heading in days for heading in rows]]
        lines = np.repeat(cells.index, cells.shape[1])
        dates = pd.Series([days[heading] for heading in cells] * len(cells), lines)
        texts = pd.Series(cells.to_numpy().ravel(), lines)
        name = column or " ".join(map(str, where.values())).strip() or "value"
    else:
        every_date, used, convention = find_dates(grid, date_column, date_order, notes)
        name = value_column(grid, column, used)
        dates, texts = every_date[rows.index], rows[name]
        labels = rows.loc[:, [heading not in (*used, name) for heading in rows]]
        if (undated := dates.isna()).any():
            notes.append(
                f"Left out {_count(undated.sum(), 'row')} with no date: "
                f"line {_some(rows.index[undated])}."
            )
            dates, texts, labels = dates[~undated], texts[~undated], labels[~undated]
    values = to_numbers(texts, name, decimal, grid.cells, grid.separator)
    if texts.str.contains("%").any():
        notes.append("Percentages were read as fractions: 5% is 0.05.")
    table = pd.DataFrame(
        {"date": np.array(list(dates), "datetime64[D]"), "value": values}, dates.index
    )
    by_date = _one_per_date(table, labels, add, notes)
    if by_date.isna().all():
        raise InputError(f"There are no values for {name} in the rows chosen.")
    if by_date.isna().any():
        absent = by_date.index[by_date.isna()].strftime("%Y-%m-%d")
        notes.append(
            f"Left out {_count(len(absent), 'date')} with a missing value: {_some(absent)}."
        )
    by_date = by_date.dropna()
    series = Series(
        name,
        by_date.index.to_numpy().astype("datetime64[D]"),
        by_date.to_numpy(),
        notes,
        convention == "week",
    )
    notes += _oddities(series)
    return series


def _matching(grid: Grid, where: Mapping[str, Any]) -> pd.DataFrame:
    rows = grid.cells
    for name, wanted in where.items():
        cells = rows[grid.column(name)]
        keys = cells.map({cell: key(cell) for cell in cells.unique()})
        values = [
            str(value) for value in (wanted if isinstance(wanted, list | tuple) else [wanted])
        ]
        for value in values:
            if not (keys == key(value)).any():
                raise unknown_name(f"{cells.name}, among the rows chosen:", value, cells.unique())
        rows = rows[keys.isin(map(key, values))]
    return rows


def find_dates(
    grid: Grid, named: str | None, order: str | None, notes: list[str]
) -> tuple[pd.Series, list[str], str]:
    """Each row's date or None, the columns that hold dates, and the convention that they follow."""
    rows = grid.cells
    parts = [next(filter(None, map(grid.find, words)), None) for words in _PARTS]
    whole = (
        [grid.column(named)]
        if named
        else [name for name, cells in rows.items() if _holds_dates(name, cells)]
    )
    used = [*whole, *filter(None, parts)]
    if parts[0] and parts[1] and not named and (parts[2] not in (None, *whole) or not whole):
        numbers = (
            rows[part].str.removesuffix(".0") if part else ["1"] * len(rows) for part in parts
        )
        return pd.Series(list(map(make_date, *numbers)), rows.index, object), used, "sure"
    if not whole:
        raise InputError(
            "No dates were found. It needs a column of dates, columns for year, month and day, or "
            f"dates as its header. Its columns are: {_some(rows.columns, 12)}."
        )
    heading = max(whole, key=lambda name: (key(name) == "date", rows[grid.column(name)].nunique()))
    if len(whole) > 1:
        notes.append(
            f"Took the dates from {heading!r}, of {_some(whole)}. Choose with --date-column."
        )
    days, convention = read_dates(rows[heading], f"the column {heading!r}", order)
    if not days:
        days = {cell: day for cell in rows[heading].unique() if (day := serial_date(cell))}
        if not days:
            raise InputError(f"The column {heading!r} holds no dates. Write them as 2020-03-31.")
        notes.append(f"Read the numbers in {heading!r} as dates, from {min(days.values())}.")
    dates: list[date | None] = [days.get(cell) for cell in rows[heading]]
    return pd.Series(dates, rows.index, object), used, convention


def _holds_dates(name: str, cells: pd.Series) -> bool:
    present = [cell for cell in cells.drop_duplicates().head(500) if not is_missing(cell)]
    dated = DATE_WORDS.search(name)
    numbered = dated and (key(name).startswith(("dat", "time")) or key(name).endswith("date"))
    # A bare number is a date only under a heading that says so.
    found = sum(
        bool(numbered and serial_date(cell))
        or bool(readings(cell) and (dated or not cell.isdecimal()))
        for cell in present
    )
    return found > len(present) / 2


def value_column(grid: Grid, column: str | None, skipped: Sequence[str]) -> str:
    if column is not None:
        return grid.column(column)
    numeric = [
        name for name, cells in grid.cells.items() if name not in skipped and is_numeric(cells)
    ]
    if len(numeric) == 1:
        return grid.column(numeric[0])
    if not numeric:
        raise InputError(
            f"No column holds numbers. Its columns are: {_some(grid.cells.columns, 12)}."
        )
    raise InputError(
        f"Several columns hold numbers. Choose one with --column: {_some(numeric, 12)}."
    )


def _one_per_date(
    table: pd.DataFrame, labels: pd.DataFrame, add: bool, notes: list[str]
) -> pd.Series:
    groups = table.groupby("date")["value"]
    sizes, present = groups.size(), groups.count()
    if not add and sizes.max() > 1:
        day = sizes.idxmax()
        lines = table.index[table["date"] == day]
        differing = [
            f"{name} ({_some(cells.unique())})"
            for name, cells in labels.loc[lines.unique()].items()
            if cells.nunique() > 1 and not is_numeric(cells)
        ]
        remedy = (
            f"They differ in {'; '.join(differing[:3])}. Pick"
            if differing
            else "Remove repeats, pick"
        )
        raise InputError(
            f"There are {len(lines)} rows for {day:%Y-%m-%d} (line {_some(lines)}). {remedy} one "
            "with --where COLUMN=VALUE, or add them up with --sum."
        )
    if (fewer := (present > 0) & (present < present.max())).any():
        short = present.index[fewer].strftime("%Y-%m-%d")
        notes.append(
            f"On {_count(len(short), 'date')}, fewer than {present.max()} rows had a value to add: "
            f"{_some(short)}."
        )
    return groups.sum(min_count=1)


def _oddities(series: Series) -> list[str]:
    notes, dates, values = [], series.dates, series.values
    longest = {"day": 1, "week": 7, "month": 31}.get(series.frequency)
    gaps = np.nonzero(np.diff(dates).astype(int) > (longest or np.inf))[0]
    if len(gaps):
        spans = [f"{dates[k]} to {dates[k + 1]}" for k in gaps]
        notes.append(
            f"{_count(len(gaps), 'gap')} of more than a {series.frequency}, not filled: "
            f"{_some(spans)}."
        )
    if series.looks_cumulative:
        drops, kind = np.diff(values, prepend=values[0]), "downward revision"
    else:
        counts = (values % 1 == 0).all() and (values < 0).mean() < 0.25
        drops, kind = values * counts, "negative count"
    if len(falls := np.nonzero(drops < 0)[0]):
        listed = [f"{drops[k]:,.10g} on {dates[k]}" for k in falls[np.argsort(drops[falls])]]
        hint = " (downward revisions)" if kind == "negative count" else ""
        notes.append(
            f"{_count(len(falls), kind)}{hint}, kept as published: {_some(listed, separator='; ')}."
        )
    return notes


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (int(number) != 1)}"


def _some(items: Any, most: int = 4, separator: str = ", ") -> str:
    texts = [str(item) or "blank" for item in items]
    return separator.join(texts if len(texts) <= most else [*texts[: most - 1], "...", texts[-1]])
