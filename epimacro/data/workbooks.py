"""The filled cells of Excel workbooks.

Calamine is faster, but holds the whole rectangle around the filled cells: 2.7 GB for a 5 kB file
with a stray cell in ZZ120000, and an error for one further out. Openpyxl and xlrd need not.
"""

import io
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from functools import cache, partial
from typing import Any

from epimacro.data.cells import as_text
from epimacro.data.limits import check_shape
from epimacro.data.rows import Row, Sheet

#: The first and last line, and the first and last column, of a merged cell.
Merged = tuple[int, int, int, int]
#: Each line with its filled columns and their texts.
Filled = dict[int, tuple[tuple[int, ...], list[str]]]


def xlsx_sheets(content: bytes) -> dict[str, Callable[[], Sheet]]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    return {sheet.title: partial(_xlsx_sheet, sheet) for sheet in book.worksheets}


def _xlsx_sheet(sheet: Any) -> Sheet:
    from openpyxl.cell.read_only import ReadOnlyCell

    # The parser behind `iter_rows`, which would pad each row and forget the merged cells.
    from openpyxl.worksheet._reader import WorkSheetParser

    book = sheet.parent

    @cache
    def number_format(style: int) -> str:
        return ReadOnlyCell(sheet, 1, 1, None, "n", style).number_format

    def shown(cell: dict[str, Any]) -> Any:
        return _as_shown(cell["value"], number_format(cell["style_id"] or 0))

    with sheet._get_source() as source:
        parser = WorkSheetParser(
            source, sheet._shared_strings, True, book.epoch, book._date_formats
        )
        filled = _filled(
            (line, ((cell["column"], shown(cell)) for cell in cells))
            for line, cells in parser.parse()
        )
    ranges = parser.merged_cells.mergeCell if parser.merged_cells else ()
    return _sheet(filled, [(r.min_row, r.max_row, r.min_col, r.max_col) for r in ranges])


def xls_sheets(content: bytes) -> dict[str, Callable[[], Sheet]]:
    import xlrd

    options = {"formatting_info": True, "on_demand": True, "ragged_rows": True}
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), **options)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key) if cell.value else None
        shown = _as_shown(cell.value, style.format_str if style else "")
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else shown

    def read(name: str) -> Sheet:
        sheet = book.sheet_by_name(name)
        rows = (enumerate(map(value, sheet.row(index))) for index in range(sheet.nrows))
        merged = [(top + 1, end, left, right - 1) for top, end, left, right in sheet.merged_cells]
        return _sheet(_filled(enumerate(rows, 1)), merged)

    return {name: partial(read, name) for name in book.sheet_names()}


def _as_shown(value: Any, number_format: str) -> Any:
    """A fraction that is shown in percent keeps its sign, so that no heading divides it again."""
    if type(value) in (int, float) and number_format.partition(";")[0].rstrip("_) ").endswith("0%"):
        return f"{Decimal(repr(value)).scaleb(2):f}e+0%"
    return value


def _filled(rows: Iterable[tuple[int, Iterable[tuple[int, Any]]]]) -> Filled:
    filled: Filled = {}
    shared: dict[Any, Any] = {}  # Most rows repeat their columns and their labels.
    for line, cells in rows:
        texts = {column: text for column, value in cells if (text := as_text(value)).strip()}
        if texts:
            columns = shared.setdefault(tuple(texts), tuple(texts))
            filled[line] = columns, [shared.setdefault(text, text) for text in texts.values()]
    return filled


def _sheet(filled: Filled, merged: list[Merged]) -> Sheet:
    """Rows of the columns in use. A cell merged downward stands in each of its filled lines."""
    used = sorted({column for columns in {row[0] for row in filled.values()} for column in columns})
    place, lines = {column: index for index, column in enumerate(used)}, sorted(filled)
    copied: dict[int, set[int]] = {}
    for top, bottom, left, _ in merged:
        if top in filled and left in filled[top][0]:
            text = filled[top][1][filled[top][0].index(left)]
            for line in lines[bisect_right(lines, top) : bisect_right(lines, bottom)]:
                columns, texts = filled[line]
                filled[line] = (*columns, left), [*texts, text]
                copied.setdefault(place[left], set()).add(line)
            check_shape(len(copied.get(place[left], ())), len(copied))

    def rows() -> Iterator[Row]:
        for line in lines:
            columns, texts = filled.pop(line)
            cells = [""] * (place[max(columns)] + 1)
            for column, text in zip(columns, texts, strict=True):
                cells[place[column]] = text
            yield line, cells

    return Sheet(rows(), merged=copied)
