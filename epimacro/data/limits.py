"""How large a table may be. Each limit is checked before the work that it guards."""

from epimacro.errors import InputError
from epimacro.text import MAX_BYTES

MAX_ROWS = 5_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 100_000_000
#: A table of more cells than this must have one in `SPARSEST` filled.
SMALL_TABLE, SPARSEST = 2_000_000, 100
#: Tables are read in blocks of about this size, so that little memory is in use beside the result.
CELLS_AT_ONCE = 200_000


def check_unpacked(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError("It unpacks to more than the limit of 1 GB.")


def check_shape(rows: int, columns: int = 1, filled: int | None = None) -> None:
    for count, most, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > most:
            raise InputError(f"It has more than the limit of {most:,} {what}. Save a part of it.")
    if filled is not None and rows * columns > max(SMALL_TABLE, SPARSEST * filled):
        raise InputError(
            f"It has {columns:,} columns, but fewer than 1 in {SPARSEST} of its cells are filled. "
            "Delete the columns that are not in use."
        )
