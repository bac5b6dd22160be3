"""Picking a table's rows and its column of values, and adding up rows that share a date."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epimacro.data.cells import as_label, is_numeric, key
from epimacro.data.grid import Grid
from epimacro.data.options import Reading
from epimacro.data.remarks import count, some
from epimacro.errors import InputError, unknown_name

_TOTAL = re.compile(
    r"(\w+ )?(total|totale|totals|tot|gesamt|insgesamt)(\W.*)?|all( \w+)?|both( sexes)?|overall"
    r"|world|ensemble|persons|eu2[578]( \w+)?|ea[12]\d"
)


def matching(grid: Grid, where: Mapping[str, Any], notes: list[str]) -> pd.DataFrame:
    rows = grid.cells
    for name, wanted in where.items():
        if key(name) == "line" and not grid.find(name):
            cells = pd.Series(rows.index.astype(str), rows.index, object, name)
        else:
            cells = _labels_filled(grid, grid.column(name), notes)[rows.index]
        keys = {cell: key(cell) for cell in cells.unique()}
        values = listed(wanted)
        for value in values:
            if key(value) not in keys.values():
                known = map(as_label, keys)
                raise unknown_name(f"{cells.name}, among the rows chosen:", value, known)
        rows = rows[cells.isin([cell for cell in keys if keys[cell] in map(key, values)])]
    return rows


def listed(wanted: Any) -> list[str]:
    return [str(value) for value in (wanted if isinstance(wanted, list | tuple) else [wanted])]


def _labels_filled(grid: Grid, name: str, notes: list[str]) -> pd.Series:
    """Merged cells, once saved as text, leave a label in the first row of its block alone."""
    cells = grid.cells[name]
    written = cells[cells != ""]
    if grid.wide or not cells.iloc[0] or len(written) > len(cells) / 2 or not written.is_unique:
        return cells
    notes.append(f"Took each {name} to hold for the rows below it that have none.")
    return cells.mask(cells == "").ffill()


def value_column(
    grid: Grid, table: pd.DataFrame, column: str | None, skipped: Sequence[str]
) -> str:
    """The `column`, or else the only one in which the rows of `table` hold numbers."""
    if column is not None:
        return grid.column(column)
    numeric = [name for name, cells in table.items() if name not in skipped and is_numeric(cells)]
    # SDMX, the format of Eurostat, the OECD and the ECB, has one name for its values.
    numeric = [name for name in numeric if key(name) == "obs value"] or numeric
    if len(numeric) == 1:
        return grid.column(numeric[0])
    if not numeric:
        raise InputError(f"No column holds numbers. Its columns are: {some(table.columns, 12)}.")
    raise InputError(
        f"Several columns hold numbers. Choose one with --column: {some(numeric, 12)}."
    )


def one_per_date(
    table: pd.DataFrame, labels: pd.DataFrame, how: Reading, notes: list[str]
) -> pd.Series:
    """`table` has a `date` and a `value` for lines of the file, and `labels` their other cells."""
    groups = table.groupby("date")["value"]
    sizes, present = groups.size(), groups.count()
    labels = labels.loc[:, ["\\" not in name for name in labels]]
    if sizes.max() > 1 and not how.sum:
        day = sizes.idxmax()
        lines = table.index[table["date"] == day]
        if lines.nunique() == 1:
            raise InputError(f"{len(lines)} columns are dated {day:%Y-%m-%d}. Keep one of them.")
        differing = [
            f"{name} ({some(cells.unique())})"
            for name, cells in labels.loc[lines.unique()].items()
            if cells.nunique() > 1 and not is_numeric(cells)
        ]
        remedy = (
            f"They differ in {'; '.join(differing[:3])}. Pick one with --where COLUMN=VALUE"
            if differing
            else f"Remove repeats, pick one with --where COLUMN=VALUE or --where line={lines[0]}"
        )
        raise InputError(
            f"There are {len(lines)} rows for {day:%Y-%m-%d} (line {some(lines)}). {remedy}, "
            "or add them up with --sum."
        )
    if sizes.max() > 1:
        _refuse_totals(table, labels, how, notes)
    if (fewer := (present > 0) & (present < present.max())).any():
        short = present.index[fewer].strftime("%Y-%m-%d")
        notes.append(
            f"On {count(len(short), 'date')}, fewer than {present.max()} rows had a value to add: "
            f"{some(short)}."
        )
    return groups.sum(min_count=1)


def _refuse_totals(
    table: pd.DataFrame, labels: pd.DataFrame, how: Reading, notes: list[str]
) -> None:
    """A row that is the total of the others, by its name or by its values, would count twice."""
    chosen = labels.loc[table.index.unique()]
    for name, cells in chosen.items():
        distinct = cells.unique()
        # A label comes back on many dates, which tells it from another column of values.
        if len(distinct) < 2 or len(distinct) > len(table) / min(table["date"].nunique(), 2):
            continue
        named = [cell for cell in distinct if _TOTAL.fullmatch(key(cell))]
        total = named[0] if 0 < len(named) < len(distinct) else _sum_of_others(table, cells)
        if total is None:
            continue
        text = f"The rows with {name} {total or 'blank'!r} look like a total of the others"
        if key(name) not in map(key, how.where):
            raise InputError(
                f"{text}, so --sum would count them twice. Pick them alone with "
                f"--where '{name}={total}', or name each part to add with --where."
            )
        notes.append(f"{text}, and were added to them as asked.")


def _sum_of_others(table: pd.DataFrame, cells: pd.Series) -> str | None:
    labels = cells.loc[table.index].to_numpy()
    sizes = table["value"].abs().groupby(labels).sum()
    if (sizes > 0).sum() < 3:
        return None
    largest = sizes.idxmax()
    parts = table[labels == largest], table[labels != largest]
    own, rest = (part.groupby("date")["value"].sum(min_count=1) for part in parts)
    gaps = ((own - rest).abs() / own.abs()).replace(np.inf, np.nan).dropna()
    # Published parts may be rounded, or leave out a few of unknown age or place.
    agree = (gaps <= 0.01).mean() >= 0.8 if len(gaps) > 5 else len(gaps) > 1 and gaps.max() < 1e-9
    return str(largest) if agree else None
