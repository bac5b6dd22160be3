"""A table with a row for each scenario, and a column for each parameter or label."""

from pathlib import Path

import numpy as np
import pandas as pd

from epimacro.data.cells import as_label, decimal_marks, key, notes_on_marks, sample_of, to_numbers
from epimacro.data.grid import read_grid
from epimacro.data.options import file_and_reading
from epimacro.data.remarks import about_file, some, without_flags
from epimacro.data.selection import matching
from epimacro.definition.entries import stem_of
from epimacro.definition.scenario import Scenario
from epimacro.notes import note


def read_rows(source: str | Path, scenario: Scenario) -> pd.DataFrame:
    """Columns of numbers as floats, and the others as text. `source` may hold options after #."""
    path, how = file_and_reading(str(source))
    known = scenario.economy.settable()
    with about_file(path), without_flags(path):
        grid = read_grid(path, how)
        notes = list(grid.notes)
        rows = matching(grid, how.where, notes)
        # A note below the table fills its first cell alone.
        remarks = (rows.iloc[:, 1:] == "").all(axis=1) & rows.iloc[:, 0].str.contains(r"\D \D")
        if (remarks := remarks[::-1].cummin()[::-1]).any() and rows.shape[1] > 1:
            notes.append(f"Left out the notes on line {some(rows.index[remarks])}.")
            rows = rows[~remarks]
        columns = {}
        for heading in rows:
            cells = rows[grid.column(heading)]
            spelt = [name for name in known if key(name) == key(heading)]
            name = spelt[0] if len(spelt) == 1 else heading
            present = sample_of(cells)
            if stem_of(name) not in known and not (present and all(map(decimal_marks, present))):
                columns[name] = cells.map(as_label).to_numpy()
                continue
            values = to_numbers(cells, heading, how.decimal, rows, grid.separator)
            whole = stem_of(name) not in known and (values % 1 == 0).all()
            columns[name] = values.astype(np.int64) if whole else values
            notes += notes_on_marks(cells)
    for text in dict.fromkeys(notes):
        note(f"{path.name}: {text}")
    return pd.DataFrame(columns)
