"""A CSV, TSV or xlsx file as a table of text with a header, indexed by line number."""

import csv
import io
import re
import zipfile
from collections import Counter
from dataclasses import dataclass
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from epimacro.data.cells import decimal_marks, is_missing, key, tidy
from epimacro.data.dates import readings
from epimacro.errors import InputError, unknown_name
from epimacro.text import MAX_BYTES, decode, read_bytes

#: How many rows are examined to find the separator and the header.
SAMPLE = 100
DATE_WORDS = re.compile(r"dat[aeu]|day|time|week|month|year|period|fecha|jour", re.I)


@dataclass(frozen=True)
class Grid:
    cells: pd.DataFrame
    separator: str
    #: Whether the header holds the dates.
    wide: bool
    notes: list[str]

    def find(self, name: str) -> str | None:
        matches = [c for c in self.cells if c == name] or [
            c for c in self.cells if key(c) == key(name)
        ]
        if len(matches) > 1:
            raise InputError(f"{len(matches)} columns are called {name!r}. Rename all but one.")
        return matches[0] if matches else None

    def column(self, name: str) -> str:
        if (found := self.find(name)) is None:
            raise unknown_name(
                "column", name, [c for c in self.cells if not (self.wide and readings(c))]
            )
        return found


def read_grid(
    path: Path, sheet: str | None = None, encoding: str | None = None, wanted: str | None = None
) -> Grid:
    """`wanted` is a column that the caller needs, which helps to tell the header from a title."""
    content = read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or encrypted Excel file. Save it as .xlsx or .csv.")
    if content.startswith(b"PK\x03\x04"):
        return _from_workbook(content, sheet, wanted)
    if sheet is not None:
        raise InputError("This is a text file, which has no sheets. Leave out --sheet.")
    text = decode(content, "This", encoding)
    if declared := re.match(r'"?sep=(.)"?\n', text, re.I):
        text = text[declared.end() - 1 :]
    text = re.sub(r"(?m)^(#(?![A-Z/0]+[!?]|N/A)[^,;\t\n]* .*|```.*)$", "", text)
    separator = declared[1] if declared else _separator(text)
    width = max(line.count(separator) for line in text.split("\n")) + 1
    try:
        rows = pd.read_csv(
            io.StringIO(text),
            sep=separator,
            header=None,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            index_col=False,
        )
    except ValueError as error:
        raise InputError(
            f"It cannot be split into columns; look for an unclosed quote. {error}"
        ) from None
    return _with_header(rows, separator, wanted)


def _separator(text: str) -> str:
    """The mark that splits most lines, a line of words among them, into equally many cells."""
    lines = list(islice((line for line in io.StringIO(text) if line.strip()), SAMPLE))

    def agreement(mark: str) -> int:
        try:
            rows = list(csv.reader(lines, delimiter=mark, skipinitialspace=True))
        except csv.Error:
            return 0
        width, count = (
            Counter(len(row) for row in rows if len(row) > 1).most_common(1)[0]
            if any(len(row) > 1 for row in rows)
            else (0, 0)
        )
        # One heading above cells such as 0,25 is a single column with decimal commas.
        lone = (
            width == 2
            and len(rows[0]) == 1
            and all(decimal_marks(mark.join(r)) for r in rows if len(r) > 1)
        )
        return 0 if lone or count < len(rows) / 4 else count

    scores = {mark: agreement(mark) for mark in "\t;|,"}
    best = max(scores, key=lambda mark: scores[mark] * (0.8 if mark == "," else 1))
    return best if scores[best] else "\x1f"


def _from_workbook(content: bytes, sheet: str | None, wanted: str | None) -> Grid:
    try:
        if (
            sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())
            > MAX_BYTES
        ):
            raise InputError("It unpacks to more than the limit of 1 GB.")
        book = pd.read_excel(
            io.BytesIO(content), None, header=None, dtype=object, na_filter=False, engine="openpyxl"
        )
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails anywhere in the zip or XML readers.
        raise InputError(f"It is not a readable xlsx workbook: {error}") from None
    if sheet is not None:
        chosen = [name for name in book if key(name) == key(sheet)]
        if not chosen:
            raise unknown_name("sheet", sheet, book)
        book = {chosen[0]: book[chosen[0]]}
    grids, failure = {}, InputError("The workbook has no sheets.")
    for name, rows in book.items():
        try:
            grids[name] = _with_header(rows.map(_as_text), "xlsx", wanted)
        except InputError as error:
            failure = error
    if not grids:
        raise failure

    def promise(name: str) -> tuple[bool, bool]:
        grid = grids[name]
        dated = grid.wide or any(DATE_WORDS.search(c) for c in grid.cells)
        return bool(wanted and grid.find(wanted)), dated and len(grid.cells) + grid.wide > 1

    first = max(grids, key=promise)
    if len(book) > 1:
        grids[first].notes.append(f"Read the sheet {first!r}, of {len(book)}. Choose with --sheet.")
    return grids[first]


def _as_text(cell: Any) -> str:
    if isinstance(cell, date):
        return cell.isoformat()[:10]
    # The exponent tells that the point is a decimal one, whatever the text cells use.
    return (
        f"{cell:.17e}" if isinstance(cell, float) and cell % 1 > 0 else str(cell).removesuffix(".0")
    )


def _with_header(rows: pd.DataFrame, separator: str, wanted: str | None) -> Grid:
    rows = rows.fillna("").apply(lambda column: column.map({c: tidy(c) for c in column.unique()}))
    rows = rows.astype(object).set_axis(rows.index + 1)
    filled = rows != ""
    rows = rows.loc[filled.any(axis=1), filled.any(axis=0)]
    if rows.empty:
        raise InputError("It is empty.")
    position, wide = _header_position(rows.head(SAMPLE).to_numpy().tolist(), wanted)
    body = rows.iloc[position + 1 :]
    if body.empty:
        raise InputError("It has a header but no rows of data.")
    names = (
        list(rows.iloc[position])
        if position >= 0
        else [f"column {k + 1}" for k in range(rows.shape[1])]
    )
    named = max(index for index, name in enumerate(names) if name) + 1
    overflow = body.index[(body.iloc[:, named:] != "").any(axis=1)]
    if len(overflow) and separator != "xlsx":
        raise InputError(
            f"Line {overflow[0]} has more cells than the header. Put quotes around any cell that "
            f"holds {separator!r}, or give every column a name."
        )
    names = [name or f"column {index + 1}" for index, name in enumerate(names)]
    return Grid(body.set_axis(names, axis=1), separator, wide, [])


def _header_position(rows: list[list[str]], wanted: str | None) -> tuple[int, bool]:
    """Where the header is among the first rows (-1 for none), and whether it holds dates."""
    widest = max(sum(map(bool, row)) for row in rows)
    kinds: list[str] = []
    for index, row in enumerate(rows):
        dated = [k for k, cell in enumerate(row) if readings(cell)]
        below = rows[index + 1] if index + 1 < len(rows) else row
        if len(dated) >= 2 and not any(readings(below[k]) for k in dated):
            spans = sum(map(bool, row)) > 0.8 * widest and not any(
                decimal_marks(c) and not readings(c) for c in row
            )
            if spans and any(decimal_marks(below[k]) or is_missing(below[k]) for k in dated):
                return index, True
        kinds.append("data" if dated or any(map(decimal_marks, row)) else "words")
        if kinds[-6:] == ["data"] * 6 and sum(map(bool, row)) == widest:
            break

    def likeness(index: int) -> tuple[bool, bool, int, int]:
        row = rows[index]
        filled = sum(map(bool, row))
        has_wanted = bool(wanted) and key(str(wanted)) in map(key, row)
        dated = any(DATE_WORDS.search(cell) for cell in row) and filled > widest / 2
        return has_wanted and filled > widest / 2, dated, filled, -index if widest > 1 else index

    last_data = max(
        (index for index, kind in enumerate(kinds) if kind == "data"), default=len(kinds)
    )
    candidates = [index for index, kind in enumerate(kinds[:last_data]) if kind == "words"]
    if widest == 1 and "data" in kinds:
        candidates = [
            k for k in candidates if k < kinds.index("data") and not is_missing(max(rows[k]))
        ]
    if candidates:
        return max(candidates, key=likeness), False
    words = [cell for cell in rows[0] if not (decimal_marks(cell) or is_missing(cell))]
    return (0 if words and not any(map(readings, words)) else -1), False
