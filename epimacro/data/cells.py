"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from epimacro.errors import InputError

MISSING = frozenset(
    [
        "",
        ".",
        "..",
        "...",
        "-",
        "--",
        ":",
        "\u2013",
        "\u2014",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "null",
        "none",
    ]
)
_SPREADSHEET_ERROR = re.compile(r"#(n/a|[a-z/0]+[!?])")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands} '\u2019]\d{{3}})+)"
    return re.compile(rf"[-+]?({whole}(\{decimal}\d*)?|\{decimal}\d+)(e[-+]?\d+)? ?%?", re.I | re.A)


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def tidy(text: str) -> str:
    """Text without the differences that cannot be seen: spacing, composition and width."""
    if text.isascii():
        return " ".join(text.split())
    plain = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u200b", "")
    return " ".join(plain.split())


def key(text: str) -> str:
    """What names are matched by: neither case, nor spaces for underscores, makes a difference."""
    return tidy(text.replace("_", " ")).casefold()


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING or bool(_SPREADSHEET_ERROR.fullmatch(cell.lower()))


def _signed(cell: str) -> str:
    """Accountants write a negative number as (5) or 5-."""
    if cell[:1] == "(" and cell[-1:] == ")":
        return f"-{cell[1:-1]}"
    return f"-{cell[:-1]}" if cell[-1:] == "-" else cell


def decimal_marks(cell: str) -> set[str]:
    """The decimal marks under which the cell is a number."""
    return {mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(_signed(cell))}


def is_numeric(cells: pd.Series) -> bool:
    """Whether most of what a column holds is numbers."""
    present = [cell for cell in cells.drop_duplicates().head(500) if not is_missing(cell)]
    return sum(bool(decimal_marks(cell)) for cell in present) > len(present) / 2


def _proven_mark(cells: Iterable[str]) -> set[str]:
    return {marks.pop() for cell in cells if len(marks := decimal_marks(cell)) == 1}


def to_numbers(
    cells: pd.Series, name: str, decimal: str | None, context: "pd.DataFrame", separator: str
) -> np.ndarray:
    """The cells, indexed by line, as numbers: NaN where missing.

    The decimal mark is what the cells prove, else the rest of the table, else the separator.
    """
    distinct = [cell for cell in cells.unique() if not is_missing(cell)]

    def line_of(cell: str) -> str:
        return f"Line {cells.index[cells.to_numpy() == cell][0]} has {cell!r} for {name}"

    marked = [cell for cell in distinct if re.search("[.,]", cell)]
    if decimal is None and marked:
        proven = _proven_mark(marked) or _proven_mark(np.unique(context.head(2000).to_numpy(str)))
        unclear = {",": "", "xlsx": ".,", ";": "."}.get(separator, ",")
        doubtful = [
            cell for cell in marked if len(decimal_marks(cell)) == 2 and set(unclear) & set(cell)
        ]
        if len(proven) != 1 and doubtful:
            raise InputError(
                f"{line_of(doubtful[0])}, where the mark could separate decimals or thousands. "
                "Say which is the decimal mark, with --decimal . or --decimal ,"
            )
        decimal = proven.pop() if len(proven) == 1 else "," if separator == ";" else "."
    mark, values = decimal or ".", {}
    for cell in distinct:
        digits = re.sub(rf"[^-+\deE{mark}]", "", _signed(cell)).replace(",", ".")
        if mark not in decimal_marks(cell) or not np.isfinite(float(digits)):
            under = f" with {mark!r} as the decimal mark" if decimal_marks(cell) - {mark} else ""
            raise InputError(f"{line_of(cell)}, which is not a number{under}. Correct or empty it.")
        values[cell] = float(digits) / (100 if "%" in cell else 1)
    return np.array([values.get(cell, np.nan) for cell in cells], float)
