"""A file's table as text under a header, indexed by line number."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from epimacro.data.cells import decimal_marks, key, tidy
from epimacro.data.dates import unit_named
from epimacro.data.headers import DATE_WORDS, find_header
from epimacro.data.labels import bare_year, readings
from epimacro.data.limits import CELLS_AT_ONCE, check_shape
from epimacro.data.options import Reading
from epimacro.data.remarks import some
from epimacro.data.rows import TYPED, Row, Sheet
from epimacro.data.sheets import Sheets, sheets_in
from epimacro.errors import InputError, unknown_name
from epimacro.text import read_bytes

#: How many rows are examined to find the header.
SAMPLE = 100
#: A unit or a footnote after a heading.
_ASIDE = re.compile(r" ?(\([^()]*\)|\[[^\[\]]*\]|\*+|%|(in )?(percent|per cent|pct))$")


@dataclass(frozen=True)
class Grid:
    cells: pd.DataFrame
    separator: str
    #: Whether the header holds the dates.
    wide: bool
    notes: list[str]
    #: The titles and headings, one to a line, in lower case.
    words: str = ""
    aliases: dict[str, tuple[str, ...]] = field(default_factory=dict)
    #: For each column, the lines that took their value from a merged cell above.
    merged: dict[str, set[int]] = field(default_factory=dict)

    def find(self, name: str) -> str | None:
        """The column of that name, else of that name less its unit or in another header row."""
        wanted = key(name)
        exact = [heading for heading in self.cells if heading == name]
        matches = exact or [heading for heading in self.cells if key(heading) == wanted]
        if len(matches) > 1:
            raise InputError(f"{len(matches)} columns are called {name!r}. Rename all but one.")
        matches = matches or [
            heading
            for heading in self.cells
            if wanted in (_ASIDE.sub("", key(heading)), *map(key, self.aliases.get(heading, ())))
        ]
        if len(matches) > 1 and wanted:
            raise InputError(f"{name!r} could be any of these columns: {some(matches, 8)}.")
        return matches[0] if len(matches) == 1 else None

    def column(self, name: str) -> str:
        if (found := self.find(name)) is None:
            names = [c for c in self.cells if not (self.wide and (readings(c) or bare_year(c)))]
            raise unknown_name("column", name, names)
        return found


def read_grid(path: Path, how: Reading, wanted: str | None = None) -> Grid:
    """`wanted` is a column that the caller needs, which helps to find the sheet and the header."""
    sheets = sheets_in(read_bytes(path), path.name, how.encoding)
    wanted = how.column or wanted
    if how.sheet is not None:
        if "" in sheets:
            raise InputError("This file has one table, and no sheets. Leave out --sheet.")
        for name, load in sheets.items():
            if key(how.sheet) in (key(name), key(PurePosixPath(name).name)):
                return _grid(load(), wanted)
        raise unknown_name("sheet", how.sheet, sheets)
    if len(sheets) == 1:
        return _grid(next(iter(sheets.values()))(), wanted)
    name, grid = _most_promising(sheets, wanted)
    grid.notes.append(f"Read the sheet {name!r}, of {len(sheets)}. Choose with --sheet.")
    return grid


def _most_promising(sheets: Sheets, wanted: str | None) -> tuple[str, Grid]:
    """The first sheet with the wanted column and dates. An archive's files have no order."""
    best: tuple[tuple[bool, bool], list[str], Grid] | None = None
    failure, ordered = InputError("It has no sheets."), True
    for name, load in sheets.items():
        try:
            grid = _grid(sheet := load(), wanted)
        except InputError as error:
            failure = error
            continue
        ordered, promise = not sheet.in_archive, _promise(grid, wanted)
        if best is None or promise > best[0]:
            best = promise, [name], grid
        elif promise == best[0]:
            best[1].append(name)
        if ordered and promise == (True, True):
            break
    if best is None:
        raise failure
    if len(best[1]) > 1 and not ordered:
        raise InputError(f"It holds several tables: {some(best[1], 12)}. Choose with --sheet.")
    return best[1][0], best[2]


def _promise(grid: Grid, wanted: str | None) -> tuple[bool, bool]:
    """Whether a sheet has the wanted column, and whether it has dated numbers."""
    top = grid.cells.head(SAMPLE)
    if grid.wide:
        return not wanted or key(wanted) in map(key, pd.unique(top.to_numpy().ravel())), True
    dated = any(DATE_WORDS.search(name) or unit_named(name) for name in top)
    numbers = any(map(decimal_marks, pd.unique(top.to_numpy().ravel())))
    names = (key(n) for name in top for n in (name, _ASIDE.sub("", name)))
    return not wanted or key(wanted) in names, dated and numbers and len(top) > 1


def _grid(sheet: Sheet, wanted: str | None) -> Grid:
    rows = _trimmed(sheet.rows)
    first = list(islice(rows, SAMPLE))
    if not first:
        raise InputError("It is empty.")
    width = max(len(cells) for _, cells in first)
    check_shape(1, width)
    sample = [[*map(tidy, cells), *[""] * (width - len(cells))] for _, cells in first]
    header = find_header(sample, wanted, sheet.named)
    # A text file's cells past the header are a fault. A workbook's are remarks or unnamed columns.
    if sheet.separator != TYPED:
        width = max(index for index, name in enumerate(header.names) if name) + 1
    notes: list[str] = []
    cells = _body(chain(first[header.end :], rows), width, sheet.separator, notes)
    kept = [k for k in range(width) if header.names[k] or (cells[k] != "").any()]
    names = [header.names[k] or f"column {place + 1}" for place, k in enumerate(kept)]
    cells = (cells if len(kept) == width else cells[kept]).set_axis(names, axis=1)
    return Grid(
        _with_keys_unpacked(cells),
        sheet.separator,
        header.wide,
        notes,
        "\n".join(key(cell) for row in sample[: header.end] for cell in row[:50] if cell),
        {name: header.aliases[k] for name, k in zip(names, kept, strict=True) if header.aliases},
        {name: sheet.merged[k] for name, k in zip(names, kept, strict=True) if k in sheet.merged},
    )


def _trimmed(rows: Iterator[Row]) -> Iterator[Row]:
    """The rows that hold anything, without their empty ends."""
    for line, cells in rows:
        while cells and not (cells[-1].strip() and (cells[-1].isascii() or tidy(cells[-1]))):
            cells.pop()
        if cells:
            yield line, cells


def _body(rows: Iterator[Row], width: int, separator: str, notes: list[str]) -> pd.DataFrame:
    blocks, lines, beside, filled = [], list[int](), [], 0
    for opening in rows:
        flat: list[str] = []
        for line, cells in chain([opening], islice(rows, CELLS_AT_ONCE // width)):
            if len(cells) > width:
                if separator != TYPED and not _is_remark(cells):
                    raise InputError(
                        f"Line {line} has more cells than the header. Put quotes around any cell "
                        f"that holds {separator!r}, or give every column a name."
                    )
                beside.append(line)
            lines.append(line)
            flat += cells if len(cells) == width else (cells + [""] * width)[:width]
        filled += len(flat) - flat.count("")
        check_shape(len(lines), width, filled)
        # Equal cells share one string, so a column of labels takes 8 bytes a row.
        codes, distinct = pd.factorize(np.array(flat, object))
        blocks.append(np.array(list(map(tidy, distinct)), object)[codes].reshape(-1, width))
    if not blocks:
        raise InputError("It has a header but no rows of data.")
    if beside:
        notes.append(f"Left out what lies to the right of the table, on line {some(beside)}.")
    return pd.DataFrame(np.concatenate(blocks), np.array(lines), dtype=object, copy=False)


def _is_remark(cells: list[str]) -> bool:
    """Prose that happens to hold the separator."""
    first = tidy(cells[0])
    return " " in first and not readings(first) and not any(decimal_marks(tidy(c)) for c in cells)


def _with_keys_unpacked(cells: pd.DataFrame) -> pd.DataFrame:
    """Eurostat packs its labels into one column, headed as in `sex,unit,geo\\time`."""
    for heading, packed in cells.items():
        names = [name.strip() for name in heading.partition("\\")[0].split(",")]
        if "\\" in heading and (packed.str.count(",") == len(names) - 1).any():
            parts = packed.str.split(",", n=len(names) - 1, expand=True).fillna("").map(str.strip)
            return pd.concat([parts.set_axis(names, axis=1).astype(object), cells], axis=1)
    return cells
