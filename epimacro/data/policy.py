"""An exogenous path from a file: by period, by date, or as a bare column."""

from pathlib import Path
from typing import Any

import numpy as np

from epimacro.data.alignment import first_day, per_period
from epimacro.data.cells import is_numeric, key, to_numbers
from epimacro.data.dates import readings
from epimacro.data.grid import Grid, read_grid
from epimacro.data.series import about_file, series_from, value_column
from epimacro.definition.entries import entry_names, numbered_entries
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.notes import note

_PERIOD_WORDS = ("period", "t", "week", "day", "time", "column 1")


def read_path(path: Path, scenario: Scenario, name: str, column: str | None = None) -> np.ndarray:
    """The path `name`, from `column`, else the column of that name, else the only numeric one."""
    with about_file(path):
        grid = read_grid(path, wanted=column or name)
        shape = scenario.economy.value_of(name).shape[1:]
        # Columns may be headed by the groups' labels, or by their numbers.
        headings = entry_names(scenario.model, name, shape), numbered_entries(name, shape)
        whole = (entries for entries in headings if column is None and all(map(grid.find, entries)))
        columns = next(whole, [column])
        found = [_one_column(grid, scenario, name, each) for each in columns]
    for text in dict.fromkeys(note for _, notes in found for text in notes):
        note(f"{path.name}: {text}")
    if len(found) == 1:
        return found[0][0]
    return np.stack([values for values, _ in found], 1).reshape(-1, *shape)


def _one_column(
    grid: Grid, scenario: Scenario, name: str, column: str | None
) -> tuple[np.ndarray, list[str]]:
    rows = grid.cells
    clock = next(
        (
            c
            for c in map(grid.find, _PERIOD_WORDS)
            if c and rows.shape[1] > 1 and is_numeric(rows[c])
        ),
        None,
    )
    has_dates = any(map(readings, rows.head(5).to_numpy().ravel())) or "date" in map(key, rows)
    if grid.wide or grid.find("year") or (has_dates and clock is None):
        series = series_from(grid, column, {})
        start = first_day(series)
        values, notes = per_period(series, start, scenario.model.period)
        return values, [f"Period 0 starts on {start}.", *series.notes, *notes]

    heading, notes = value_column(grid, column, [clock or ""]), list(grid.notes)
    if column is None and key(heading) in set(_PERIOD_WORDS) - {key(name), key("column 1")}:
        raise InputError(f"Its only column, {heading!r}, counts periods. Add one for {name}.")
    if clock and (unnumbered := ~rows[clock].str.fullmatch(r"[-+]?[\d.,e+]+", case=False)).any():
        notes.append(
            f"Left out line {', '.join(map(str, rows.index[unnumbered][:4]))}, with no period."
        )
        rows = rows[~unnumbered]
    values = to_numbers(rows[heading], heading, None, rows, grid.separator)
    if np.isnan(values).any():
        raise InputError(
            f"Line {rows.index[np.isnan(values)][0]} has no value for {heading}, "
            "and a path needs one in every row."
        )
    if clock is None:
        return values, notes
    periods = to_numbers(rows[clock], clock, None, rows, grid.separator) - int(
        scenario.first_period
    )
    order = np.argsort(periods)
    if periods.min() < 0 or periods.min() % 1 or (np.diff(periods[order]) != 1).any():
        raise InputError(
            f"The column {clock!r} must count periods from {int(scenario.first_period)} or later, "
            "one by one, with none repeated or skipped."
        )
    if periods.max() >= scenario.horizon:
        raise InputError(
            f"The path runs to period {periods.max():,.0f}, "
            f"past the horizon of {scenario.horizon:,} periods, which count from 0. "
            "Shorten the path or raise the horizon."
        )
    if skipped := int(periods.min()):
        notes.append(
            f"It starts in period {skipped}; periods count from 0, and earlier ones are unchanged."
        )
    before: Any = (
        np.asarray(scenario.paths[name][:skipped]).reshape(skipped, -1)[:, 0] if skipped else []
    )
    return np.concatenate([before, values[order]]), notes
