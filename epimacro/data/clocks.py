"""The columns of a policy file that say when each row holds: a counter, or a from and a to."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from epimacro.data.alignment import FOREVER
from epimacro.data.cells import decimal_marks, is_missing, is_numeric, key, sample_of
from epimacro.data.dates import UNIT_WORDS, read_dates, unit_named
from epimacro.data.grid import Grid
from epimacro.data.labels import bare_year, readings
from epimacro.data.options import Reading
from epimacro.data.remarks import some
from epimacro.data.timeline import date_columns
from epimacro.definition.calendar import Calendar
from epimacro.errors import InputError

_TIME = rf"(period|periode|t|time|step|date|{'|'.join(UNIT_WORDS.values())})"
_ASIDES = r"( (no|nr|num\w*|index|#|since .*|from .*|\(.*\))\.?)?"
_COUNTER = re.compile(rf"(model |sim\w* )?{_TIME}{_ASIDES}|column 1")
_FROM, _TO = (
    re.compile(rf"({_TIME}|valid)? ?({words}) ?{_TIME}?( \(.*\))?")
    for words in ("from|start|begins?|first|since|von", "to|ends?|last|until|through|stop|bis")
)
_COUNT = re.compile(rf"(?:(?P<unit>{_TIME}|w|d) ?)?(?P<n>[-+]?\d+(\.\d*)?(e\+\d\d?)?)", re.I)


class Stretches(NamedTuple):
    """Where each row begins and what follows its end, ascending; and the rows in that order."""

    begins: np.ndarray
    ends: np.ndarray
    order: np.ndarray
    dated: bool


class Clock(NamedTuple):
    first: str
    last: str | None
    #: What it counts, if it says.
    unit: str | None
    #: Whether a column of years stands beside it.
    is_in_year: bool

    @property
    def columns(self) -> list[str]:
        return [self.first, *filter(None, [self.last])]

    def timed(self, rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        """Without the rows of notes and totals."""
        timed = rows[self.first].map(lambda cell: bool(re.match(r"(\w+ ?)?[-+]?\d", cell)))
        for line, cells in rows[~timed & rows[self.first].map(is_missing)].iterrows():
            if any(map(decimal_marks, cells)):
                raise InputError(f"Line {line} has a value, but nothing for {self.first}.")
        if not timed.any():
            raise InputError(f"The column {self.first!r} holds no periods.")
        if not timed.all():
            notes.append(f"Left out line {some(rows.index[~timed])}, with no period.")
        return rows[timed]

    def stretches(
        self, rows: pd.DataFrame, how: Reading, words: str, notes: list[str]
    ) -> Stretches:
        dated = bool(self.last and any(map(readings, rows[self.first].head(5))))
        if dated:
            begins, ends = self._days(rows, how, words, notes)
        else:
            begins = _counts(rows[self.first])
            ends = _counts(rows[self.last], np.inf) + 1 if self.last else begins + 1
        order = np.argsort(begins, kind="stable")
        begins, ends, lines = begins[order], ends[order], rows.index[order]
        changes = not self.last and (how.dated == "changes" or _FROM.fullmatch(key(self.first)))
        if changes and (np.diff(begins) > 0).all():
            notes.append("Each value holds until the next row's period, and the last from then on.")
            ends = np.append(begins[1:], np.inf)
        if (ends <= begins).any():
            raise InputError(f"Line {lines[(ends <= begins).argmax()]} ends before it begins.")
        if not self.last and (ends[:-1] != begins[1:]).any():
            raise InputError(
                f"The column {self.first!r} must count one by one, with none repeated or skipped. "
                "If each value holds until the next, give --dated changes."
            )
        if (overlap := ends[:-1] > begins[1:]).any():
            pair = lines[overlap.argmax() : overlap.argmax() + 2]
            raise InputError(
                f"Lines {pair[0]} and {pair[1]} overlap. A row includes both its ends."
            )
        return Stretches(begins, ends, order, dated)

    def _days(
        self, rows: pd.DataFrame, how: Reading, words: str, notes: list[str]
    ) -> tuple[np.ndarray, np.ndarray]:
        cells = rows[self.columns].to_numpy()
        dates = read_dates(cells.ravel(), " and ".join(self.columns), how, words)
        notes += dates.notes
        for line, (first, last) in zip(rows.index, cells, strict=True):
            if not dates.days.get(first) or not (dates.days.get(last) or is_missing(last)):
                raise InputError(f"Line {line} must run between two dates, not {first} and {last}.")
        begins, lasts = np.array([[*map(dates.days.get, c)] for c in cells.T], "datetime64[D]")
        ends = [Calendar(day, dates.frequency or "day").first_day(1) for day in lasts]
        return begins, np.where(np.isnat(lasts), FOREVER, np.array(ends))


def _counts(cells: pd.Series, blank: float | None = None) -> np.ndarray:
    counts = []
    for line, cell in cells.items():
        match = _COUNT.fullmatch(cell)
        count = float(match["n"]) if match else blank if is_missing(cell) else None
        if count is None or (match and (count % 1 or not 0 <= count < 1e7)):
            raise InputError(
                f"Line {line} has {cell!r} for {cells.name}, which must be a whole number from 0."
            )
        counts.append(count)
    return np.array(counts)


def find_clock(grid: Grid, how: Reading, path: str) -> Clock | None:
    """None if the rows are dated one by one, or simply follow each other."""
    table = grid.cells
    others = [name for name in table.columns.drop_duplicates(keep=False) if name != how.column]
    firsts, lasts = ([n for n in others if words.fullmatch(key(n))] for words in (_FROM, _TO))
    if table.shape[1] == 1:
        heading = key(table.columns[0])
        if not how.column and heading != "column 1" and _COUNTER.fullmatch(heading):
            raise InputError(
                f"Its only column, {table.columns[0]!r}, counts periods. Add one for {path}."
            )
        return None
    if firsts and lasts:
        return Clock(firsts[0], lasts[0], unit_named(f"{firsts[0]} {lasts[0]}"), False)
    serial = [name for name in date_columns(grid) if name in others]
    counting = [name for name in others if name not in serial and _counts_time(table[name])]
    years = [name for name in counting if all(map(bare_year, sample_of(table[name])[:3]))]
    named = [n for n in counting if n not in years and (_COUNTER.fullmatch(key(n)) or n in firsts)]
    if named:
        first = min(named, key=lambda name: key(name) not in ("period", "t"))
        unit = unit_named(first) or unit_named(re.sub(r"\d", " ", table[first].iloc[0]))
        return Clock(first, None, unit, any(unit_named(name) for name in years))
    if how.column and not any(map(readings, table.head(5).to_numpy().ravel())):
        _refuse_unknown_counter(table, [name for name in counting if name not in years])
    return None


def _counts_time(cells: pd.Series) -> bool:
    present = sample_of(cells)
    counts = sum(bool(_COUNT.fullmatch(cell)) for cell in present)
    return (is_numeric(cells) or counts > len(present) / 2) and not any(map(readings, present[:5]))


def _refuse_unknown_counter(table: pd.DataFrame, names: list[str]) -> None:
    """Whole numbers that rise may well be periods, and must not be passed over."""
    for name in names:
        matches = [_COUNT.fullmatch(cell) for cell in table[name]]
        counts = np.array([float(match["n"]) for match in matches if match])
        if len(counts) == len(table) > 1 and (np.diff(counts) > 0).all():
            if np.array_equal(counts, np.arange(len(counts))) or counts.max() > 10_000:
                continue
            raise InputError(
                f"The column {name!r} may say when each row holds. If so, call it period, day or "
                "week; if not, add a column called period."
            )
