"""The rows of Parquet, Stata and JSON files, which name their columns and type their values."""

import io
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from epimacro.data.cells import as_text
from epimacro.data.limits import CELLS_AT_ONCE, check_shape, check_unpacked
from epimacro.data.rows import Row, Sheet
from epimacro.errors import InputError
from epimacro.text import decode


def _texts(column: pd.Series) -> np.ndarray:
    codes, distinct = pd.factorize(column.map(str) if _holds_arrays(column) else column)
    # NumPy's float32 prints as 0.35, but the Python float that pandas makes of it as 0.3499999940.
    values = distinct.to_numpy() if distinct.dtype == np.float32 else distinct
    return np.array([*map(as_text, values), ""], object)[codes]


def _holds_arrays(column: pd.Series) -> bool:
    first = column.dropna().head(1)
    return any(isinstance(value, list | dict | np.ndarray) for value in first)


def _sheet(names: Iterable[Any], frames: Iterable[pd.DataFrame]) -> Sheet:
    def rows() -> Iterator[Row]:
        yield 1, list(map(str, names))
        line = 1
        for frame in frames:
            for cells in zip(*(_texts(column) for _, column in frame.items()), strict=True):
                yield (line := line + 1), list(cells)

    return Sheet(rows(), named=True)


def parquet_sheet(content: bytes) -> Sheet:
    from pyarrow import parquet, types

    file = parquet.ParquetFile(io.BytesIO(content))
    about = file.metadata
    check_shape(about.num_rows, about.num_columns)
    check_unpacked(sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)))
    # An unnamed index of pandas' is no column, unless it holds the dates.
    names = [
        column.name
        for column in file.schema_arrow
        if not (column.name.startswith("__index_level_") and types.is_integer(column.type))
    ]
    file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=names)
    batches = file.iter_batches(max(CELLS_AT_ONCE // max(len(names), 1), 1), columns=names)
    return _sheet(names, (batch.to_pandas(ignore_metadata=True) for batch in batches))


def stata_sheet(content: bytes) -> Sheet:
    with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        names = list(reader.variable_labels())
        check_shape(reader._nobs, len(names))
        frame = reader.read()
    # Pandas numbers its rows in a column of this name.
    if "index" in frame and np.array_equal(frame["index"], np.arange(len(frame))):
        frame = frame.drop(columns="index")
    return _sheet(frame.columns, [frame])


def looks_like_json(content: bytes) -> bool:
    return bool(re.match(rb'(\xef\xbb\xbf)?\s*(\[\s*[\[{]|\{\s*")', content[:1000]))


def json_sheet(content: bytes, encoding: str | None) -> Sheet:
    check_shape(content.count(b"{") // 4)  # A record may nest a few objects.
    text = decode(content, "This", encoding)
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        document = [json.loads(line) for line in text.split("\n") if line.strip()]
    records = _records(document)
    names = list(dict.fromkeys(name for record in records for name, _ in _entries(record)))
    check_shape(len(records), len(names), sum(map(len, records)))

    def rows() -> Iterator[Row]:
        yield 1, names
        for line, record in enumerate(records, 2):
            entries = dict(_entries(record))
            yield line, [as_text(entries.get(name)) for name in names]

    return Sheet(rows(), named=True)


def _entries(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _entries(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, dict) for x in value)


def _records(document: Any) -> list[dict[str, Any]]:
    """The one list of records, which publishers wrap in an object or a list beside a header."""
    if _is_records(document):
        return document
    parts = list(document.values() if isinstance(document, dict) else document)
    lists = [part for part in parts if _is_records(part)]
    if len(lists) == 1:
        return lists[0]
    if isinstance(document, dict) and not lists and all(isinstance(p, list) for p in parts):
        return [dict(zip(document, row, strict=True)) for row in zip(*parts, strict=True)]
    raise InputError(
        f"It holds {len(lists)} lists of records, and needs exactly one, as in "
        '[{"date": "2020-03-01", "deaths": 4}, ...]. If it is JSON-stat, download CSV or TSV.'
    )
