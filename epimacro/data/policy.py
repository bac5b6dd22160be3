"""An exogenous path from a file: by period, by date, by spans of either, or as a bare column."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from epimacro.data import alignment
from epimacro.data.cells import key, notes_on_marks, to_numbers
from epimacro.data.clocks import Clock, Stretches, find_clock
from epimacro.data.grid import Grid, read_grid
from epimacro.data.options import Reading
from epimacro.data.remarks import about_file, some, without_flags
from epimacro.data.selection import matching, value_column
from epimacro.data.series import series_from
from epimacro.data.timeline import has_dates
from epimacro.definition.calendar import DAYS, Calendar
from epimacro.definition.entries import entry_names, numbered_entries
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.notes import note

_PERCENT = re.compile(r"%|\b(percent(age)?|per cent|pct)\b")


def read_path(path: Path, scenario: Scenario, name: str, how: Reading) -> np.ndarray:
    """The path `name`, from the column asked for, or of that name, or the only numeric one."""
    with about_file(path), without_flags(path):
        grid = read_grid(path, how, wanted=name)
        present = np.asarray(scenario.economy.value_of(name))
        shape = present.shape[1:]
        # Columns may be headed by the groups' labels, or by their numbers.
        headings = entry_names(scenario.model, name, shape), numbered_entries(name, shape)
        whole = (entries for entries in headings if not how.column and all(map(grid.find, entries)))
        columns = next(whole, [how.column or (None if grid.wide else grid.find(name))])
        notes: list[str] = []
        earlier = present.reshape(len(present), -1).T
        # One column serves every group, and each keeps its own levels where the file is silent.
        found = [
            _Placing(grid, scenario, name, replace(how, column=column), before, notes).path()
            for column, before in zip(columns * len(earlier), earlier, strict=False)
        ]
    for text in dict.fromkeys(notes):
        note(f"{path.name}: {text}")
    return np.stack(found, 1).reshape(-1, *shape)


class _Placing:
    """Puts one column on the scenario's periods. `before` is the path as it stands."""

    def __init__(
        self,
        grid: Grid,
        scenario: Scenario,
        name: str,
        how: Reading,
        before: np.ndarray,
        notes: list[str],
    ) -> None:
        self.grid, self.scenario, self.name, self.how = grid, scenario, name, how
        self.before, self.notes = before, notes
        self.first, self.period = int(scenario.first_period), scenario.model.period

    def path(self) -> np.ndarray:
        clock = None if self.grid.wide else find_clock(self.grid, self.how, self.name)
        # A file may have both dates and a counter. The dates are used if the scenario has dates
        # too, or if the counter starts again each year.
        counted = clock and (clock.last or not (self.scenario.start_date or clock.is_in_year))
        if has_dates(self.grid) and not counted:
            return self._from_series()
        self.notes += self.grid.notes
        rows = matching(self.grid, self.how.where, self.notes)
        if clock is not None:
            rows = clock.timed(rows, self.notes)
        values = self._values(rows, clock)
        if clock is None:
            return values
        stretches = clock.stretches(rows, self.how, self.grid.words, self.notes)
        if stretches.dated:
            calendar = self._calendar(stretches.begins.min())
            return self._from_days(stretches[:2], values[stretches.order], calendar)
        return self._from_counts(stretches, values[stretches.order], clock)

    def _values(self, rows: pd.DataFrame, clock: Clock | None) -> np.ndarray:
        grid, skipped = self.grid, clock.columns if clock else []
        heading = value_column(grid, rows, self.how.column, skipped)
        values = to_numbers(rows[heading], heading, self.how.decimal, rows, grid.separator)
        if np.isnan(values).any():
            raise InputError(
                f"Line {rows.index[np.isnan(values)][0]} has no value for {heading}, "
                "and a path needs one in every row."
            )
        self.notes += notes_on_marks(rows[heading])
        return self._in_own_unit(values, heading)

    def _in_own_unit(self, values: np.ndarray, heading: str) -> np.ndarray:
        """A column in percent holds fractions, unless the path is itself in its data's units."""
        if heading not in self.grid.cells or self.grid.cells[heading].str.contains(r"\d ?%").any():
            return values
        words = key(" ".join([heading, *self.grid.aliases.get(heading, ())]))
        own = self.name in self.scenario.levers or _PERCENT.search(
            f"{key(self.name)} {self.scenario.variable(self.name).unit}"
        )
        if own or not _PERCENT.search(words):
            return values
        if 0 < np.abs(values).max() < 1:
            raise InputError(
                f"{heading!r} is headed as percent, but its values could be fractions. Write them "
                "with their sign, as in 0.3%, or take it out of the heading."
            )
        self.notes.append(f"{heading!r} is in percent, so 30 was read as 0.3.")
        return values / 100

    def _calendar(self, first_day: np.datetime64) -> Calendar:
        """The scenario's, or else one that starts with the file."""
        if self.scenario.calendar:
            return self.scenario.calendar
        self.notes.append(
            f"Period {self.first} starts on {first_day}, with the file. Choose with --start."
        )
        calendar = Calendar.of(first_day, self.period)
        return Calendar(calendar.first_day(-self.first), self.period)

    def _from_series(self) -> np.ndarray:
        opens = not self.grid.wide and any(map(self.grid.find, ("from", "valid from", "from date")))
        series = series_from(
            self.grid, replace(self.how, dated=self.how.dated or ("changes" if opens else None))
        )
        calendar = self._calendar(alignment.first_day(series, self.period))
        changes = alignment.lists_changes(series)
        self.notes += [text for text in series.notes if not (changes and "not filled" in text)]
        values = self._in_own_unit(series.values, series.name)
        if not self.scenario.calendar:
            begun = Calendar(calendar.first_day(self.first), self.period)
            periods = self.scenario.horizon if changes else None
            values, notes = alignment.per_period(replace(series, values=values), begun, periods)
            self.notes += notes
            return values
        if len(values) == 1 and not (changes or series.stated):
            raise InputError(
                "It has one date. Give --dated changes if the value holds from then on, or "
                "--frequency if it holds for a day or a week."
            )
        begins, ends = alignment.level_spans(series, calendar.start, self.notes)
        used = ends[:-1] < calendar.first_day(self.first + self.scenario.horizon)
        used &= begins[1:] > calendar.first_day(self.first)
        if (gaps := used & (ends[:-1] < begins[1:])).any():
            raise alignment.gap_error(series, ends[gaps.argmax()])
        return self._from_days((begins, ends), values, calendar)

    def _from_days(
        self, spans: alignment.Spans, values: np.ndarray, calendar: Calendar
    ) -> np.ndarray:
        periods = self.first + np.arange(self.scenario.horizon)
        lengths, opening = calendar.length(periods), calendar.first_day(self.first)
        daily = alignment.in_force(spans, values, opening + np.arange(lengths.sum()))
        silent, closing = np.isnan(daily), calendar.last_day(periods[-1])
        if silent.all():
            raise InputError(
                f"Its dates, from {spans[0][0]}, all lie outside the scenario's, which run from "
                f"{opening} to {closing}."
            )
        if spans[0][0] < opening or spans[0][-1] > closing:
            self.notes.append(f"Left out its dates outside {opening} to {closing}.")
        share = alignment.period_means(1.0 - silent, lengths)
        if len(mixed := periods[(share > 0) & (share < 1)]):
            self.notes.append(
                f"It covers only part of period {some(mixed)}, whose other days are unchanged."
            )
        means = alignment.period_means(
            np.where(silent, self.before.repeat(lengths), daily), lengths
        )
        return means[: share.nonzero()[0][-1] + 1]

    def _from_counts(self, stretches: Stretches, values: np.ndarray, clock: Clock) -> np.ndarray:
        unit, begins, ends = clock.unit or self.period, *stretches[:2]
        if unit != self.period and self.period != "period":
            return self._from_other_unit(stretches, values, unit)
        begins, ends = begins - self.first, ends - self.first
        last = max(begins.max(), ends[np.isfinite(ends)].max(initial=0) - 1)
        if begins.min() < 0:
            raise InputError(f"{clock.first!r} must count periods from {self.first} or later.")
        if last >= self.scenario.horizon:
            raise InputError(
                f"The path runs to period {last + self.first:,.0f}, past the horizon of "
                f"{self.scenario.horizon:,} periods, which count from 0. "
                "Shorten the path or raise the horizon."
            )
        if begins.min():
            self.notes.append(
                f"It starts in period {begins.min() + self.first:.0f}; periods count from 0, and "
                "earlier ones are unchanged."
            )
        periods = int(min(ends.max(), self.scenario.horizon))
        placed = alignment.in_force((begins, ends), values, np.arange(periods))
        return np.where(np.isnan(placed), self.before[:periods], placed)

    def _from_other_unit(self, stretches: Stretches, values: np.ndarray, unit: str) -> np.ndarray:
        calendar, begins, ends = self.scenario.calendar, *stretches[:2]
        if not (calendar or {unit, self.period} <= DAYS.keys()):
            raise InputError(
                f"It counts {unit}s, but the model's period is a {self.period}. Give the file "
                "dates, or the scenario a --start."
            )
        if begins.min() == 1:
            raise InputError(
                f"It counts {unit}s from 1, but the model counts {self.period}s from 0. "
                f"Number the first {unit} 0, or give dates."
            )
        calendar = calendar or Calendar(np.datetime64("2000-01-01"), self.period)
        own, finite = Calendar.of(calendar.start, unit), np.isfinite(ends)
        after = np.where(finite, own.first_day(np.where(finite, ends, 0)), alignment.FOREVER)
        if own.first_day(begins.max()) > calendar.last_day(self.first + self.scenario.horizon - 1):
            raise InputError(
                f"The path runs to {unit} {begins.max():,.0f}, past the horizon of "
                f"{self.scenario.horizon:,} {self.period}s. Shorten the path or raise the horizon."
            )
        self.notes.append(f"It counts {unit}s from 0. Each {self.period} has the mean of its days.")
        return self._from_days((own.first_day(begins), after), values, calendar)
