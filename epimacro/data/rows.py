"""A table as its file has it, before its header is known."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

#: A line's number, and its cells.
Row = tuple[int, list[str]]
#: The `separator` of a file whose cells are not parted by a mark.
TYPED = ""


class Sheet(NamedTuple):
    rows: Iterator[Row]
    separator: str = TYPED
    #: Whether the format itself says that the first row names the columns.
    named: bool = False
    #: For each column, the lines whose value was copied down from a merged cell above.
    merged: Mapping[int, set[int]] = {}
    in_archive: bool = False
