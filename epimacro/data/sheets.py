"""The tables in a file of any format, each as its rows of text."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

from epimacro.data import typed_files, workbooks
from epimacro.data.delimited import text_sheet
from epimacro.data.limits import check_unpacked
from epimacro.data.rows import Sheet
from epimacro.errors import InputError

#: Each table by its name, to be read only if it is wanted.
Sheets = dict[str, Callable[[], Sheet]]
#: Each library by the bytes that its files begin with. Those of bzip2 include the level.
_COMPRESSED: dict[bytes, Any] = {
    b"\x1f\x8b": gzip,
    **{b"BZh%d" % level: bz2 for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma,
}
_TABLES = (".csv", ".tsv", ".txt", ".json", ".jsonl", ".parquet", ".dta", ".xls", ".xlsx", ".gz")
#: The most layers of compression around a table.
DEEPEST = 2


@contextmanager
def _readable(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged file fails anywhere in the library that reads it.
        cause = str(error) or type(error).__name__
        raise InputError(f"It is not a readable {kind}: {cause}") from None


def sheets_in(content: bytes, name: str, encoding: str | None, depth: int = 0) -> Sheets:
    """The format is told by the content, so a misnamed file reads too."""
    if depth > DEEPEST:
        raise InputError("It is an archive within archives. Unpack it first.")
    suffix = PurePosixPath(name).suffix.lower()
    for magic, library in _COMPRESSED.items():
        if content.startswith(magic):
            with _readable("compressed file"):
                inner = _unpacked(partial(_opened, library, content))
            return sheets_in(inner, PurePosixPath(name).stem, encoding, depth + 1)
    if content.startswith(b"PK\x03\x04"):
        with _readable("zip archive or xlsx workbook"):
            return _in_archive(content, encoding, depth)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        with _readable(kind := "xls workbook, or it is encrypted"):
            return _guarded(workbooks.xls_sheets(content), kind)
    if content.startswith(b"PAR1"):
        return _guarded({"": partial(typed_files.parquet_sheet, content)}, "Parquet file")
    if content.startswith(b"<stata_dta>") or suffix == ".dta":
        return _guarded({"": partial(typed_files.stata_sheet, content)}, "Stata file")
    return {"": partial(_from_text, content, suffix, encoding)}


def _from_text(content: bytes, suffix: str, encoding: str | None) -> Sheet:
    if suffix in (".json", ".jsonl") or typed_files.looks_like_json(content):
        with _readable("JSON file"):
            return typed_files.json_sheet(content, encoding)
    return text_sheet(content, encoding)


def _guarded(sheets: Sheets, kind: str) -> Sheets:
    def rows(sheet: Sheet) -> Iterator[Any]:
        with _readable(kind):
            yield from sheet.rows

    def read(load: Callable[[], Sheet]) -> Sheet:
        with _readable(kind):
            sheet = load()
        return sheet._replace(rows=rows(sheet))

    return {name: partial(read, load) for name, load in sheets.items()}


def _opened(library: Any, content: bytes) -> IO[bytes]:
    return library.open(io.BytesIO(content))


def _unpacked(opened: Callable[[], IO[bytes]]) -> bytes:
    """Measured first and then read, so that a file past the limit takes no memory."""
    size, stream = 0, opened()
    while block := stream.read(2**22):
        check_unpacked(size := size + len(block))
    return opened().read()


def _in_archive(content: bytes, encoding: str | None, depth: int) -> Sheets:
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_unpacked(sum(entry.file_size for entry in archive.infolist()))
    names = archive.namelist()
    if "xl/workbook.xml" in names:
        return _guarded(workbooks.xlsx_sheets(content), "xlsx workbook")
    if "xl/workbook.bin" in names or "content.xml" in names:
        raise InputError("This is an xlsb or OpenDocument workbook. Save it as .xlsx or .csv.")
    paths = map(PurePosixPath, names)
    tables = [p for p in paths if p.suffix.lower() in _TABLES and p.name[0] not in ".~"]
    if not tables:
        raise InputError(f"The archive holds no file that ends in {', '.join(_TABLES)}.")

    def member(name: str) -> Sheet:
        with _readable("zip archive"):
            inner = sheets_in(archive.read(name), name, encoding, depth + 1)
        if len(inner) > 1:
            raise InputError(f"{name} has several sheets. Unpack it first.")
        return next(iter(inner.values()))()._replace(in_archive=True)

    return {str(path): partial(member, str(path)) for path in tables}
