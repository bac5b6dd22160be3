"""Numbers as people, spreadsheets and agencies write them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from epimacro.data.remarks import count, some
from epimacro.errors import InputError

_MISSING = re.compile(
    r"|\.{1,3}|--?|:|[\u2013\u2014]|na|n/a|n\.a\.|nan|null|none|#(n/a|[a-z/0]+[!?])", re.I
)
#: What stands in place of a value that is withheld: Eurostat's `: c`, the ONS's `[x]`, `<5`.
_SUPPRESSED = re.compile(
    r": ?@?[a-z]{1,4}|x|\*+|\[[a-z]{1,3}\]|\((na|[dsxz])\)|< ?\d+|suppressed|confidential|n\.?d\.?",
    re.I,
)
#: A flag after a value. Letters are Eurostat's alone, so that `5 k` and `5 bn` stay errors.
_FLAGGED = re.compile(
    r"(.*[\d%])(?: (?!bn$)([bcdefnprsuz]{1,4}|[EPR])|([pr])"
    r"| ?(\*+|\u2020|\[[\w ,]{1,9}\]|\([A-Za-z]\)))"
)
#: A fraction that a workbook or a typed file held as a number, as `as_text` writes it.
_TYPED = re.compile(r"-?\d+(\.\d+)?e[-+]\d+", re.A)
#: What most cells are, and what needs no closer look if the decimal mark is a point.
_PLAIN = re.compile(r"-?\d{1,30}(\.\d+)?(e\+0)?", re.A)
_SUPERSCRIPTS = re.compile("[\u00b9\u00b2\u00b3\u2070\u2074-\u2079]+")
#: For each separator, the marks that its files use both for decimals and for thousands.
_UNCLEAR = {",": "", ";": ".", "\x1f": ","}


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands} '\u2019]\d{{3}})+)"
    return re.compile(rf"[-+]?({whole}(\{decimal}\d*)?|\{decimal}\d+)(e[-+]?\d+)? ?%?", re.I | re.A)


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def as_text(cell: Any) -> str:
    """A typed value as a cell. An exponent tells that a point is a decimal one."""
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return ""
    if isinstance(cell, date):
        return cell.isoformat()[:10]
    text = str(cell)
    if isinstance(cell, str) or not re.fullmatch(r"nan|-?\d+\.\d+", text):
        return text
    return "" if text == "nan" else text[:-2] if text.endswith(".0") else f"{text}e+0"


def tidy(text: str) -> str:
    """Text without the differences that cannot be seen: spacing, composition and width."""
    if text.isascii():
        return " ".join(text.split())
    # A footnote's raised digit must not become a digit of the number before it.
    plain = unicodedata.normalize("NFKC", _SUPERSCRIPTS.sub(r"[\g<0>]", text))
    return " ".join(plain.replace("\u2212", "-").replace("\u200b", "").split())


def as_label(cell: str) -> str:
    return cell.removesuffix("e+0") if _TYPED.fullmatch(cell) else cell


def key(text: str) -> str:
    """What names are matched by: neither case, nor spaces for underscores, makes a difference."""
    return tidy(as_label(text).replace("_", " ")).casefold()


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell) or _SUPPRESSED.fullmatch(cell))


def _unflagged(cell: str) -> tuple[str, str]:
    match = _FLAGGED.fullmatch(cell) if not cell[-1:].isdigit() else None
    return (match[1], match[2] or match[3] or match[4]) if match else (cell, "")


def _bare(cell: str) -> str:
    """Without its flag. Accountants write a negative number as (5) or 5-."""
    cell = _unflagged(cell)[0]
    if cell[:1] == "(" and cell[-1:] == ")":
        return f"-{cell[1:-1]}"
    return f"-{cell[:-1]}" if cell[-1:] == "-" else cell


def decimal_marks(cell: str) -> set[str]:
    """The decimal marks under which the cell is a number."""
    bare = _bare(cell)
    return {mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(bare)}


def sample_of(cells: pd.Series) -> list[str]:
    """Some of a column's distinct values."""
    return [cell for cell in cells.unique()[:500] if not is_missing(cell)]


def is_numeric(cells: pd.Series) -> bool:
    """Whether most of what a column holds is numbers."""
    present = sample_of(cells)
    return sum(bool(decimal_marks(cell)) for cell in present) > len(present) / 2


def _proven_mark(cells: Iterable[str]) -> set[str]:
    written = (cell for cell in cells if not _TYPED.fullmatch(cell))
    return {marks.pop() for cell in written if len(marks := decimal_marks(cell)) == 1}


def _decimal_mark(distinct: list[str], context: pd.DataFrame, separator: str) -> tuple[str, str]:
    """What the cells prove, else the table, else the separator; and any cell left in doubt."""
    usual = "," if separator == ";" else "."
    marked = [c for c in distinct if ("." in c or "," in c) and not _TYPED.fullmatch(c)]
    if not marked:
        return usual, ""
    others = context.head(max(200_000 // context.shape[1], 1)).to_numpy().ravel()
    proven = _proven_mark(marked[:5000]) or _proven_mark([*pd.unique(others), *marked[5000:]])
    if len(proven) == 1:
        return proven.pop(), ""
    # Beside 870, a cell such as 1.120 is as likely a thousand as a fraction, in any file.
    hundreds = any(re.fullmatch(r"-?\d{2,3}", cell) for cell in distinct)
    unclear = set(_UNCLEAR.get(separator, ".,") + usual * hundreds)
    doubtful = (cell for cell in marked if unclear & set(cell) and len(decimal_marks(cell)) == 2)
    return usual, next(doubtful, "")


def to_numbers(
    cells: pd.Series, name: str, decimal: str | None, context: pd.DataFrame, separator: str
) -> np.ndarray:
    """The cells, indexed by line, as numbers: NaN where missing. `context` is their table."""
    codes, distinct = pd.factorize(cells.to_numpy())
    plain = np.array([bool(match) for match in map(_PLAIN.fullmatch, distinct)], bool)
    others = {k: distinct[k] for k in np.flatnonzero(~plain) if not is_missing(distinct[k])}

    def line_of(cell: str) -> str:
        return f"Line {cells.index[cells.to_numpy() == cell][0]} has {cell!r} for {name}"

    written = [*distinct[plain], *others.values()]
    mark, doubtful = (decimal, "") if decimal else _decimal_mark(written, context, separator)
    if doubtful:
        raise InputError(
            f"{line_of(doubtful)}, where the mark could separate decimals or thousands. "
            "Say which is the decimal mark, with --decimal . or --decimal ,"
        )
    values, unwanted = np.full(len(distinct), np.nan), re.compile(rf"[^-+\deE{mark}]")
    if mark == ".":
        values[plain] = distinct[plain].astype(float)
    else:
        others |= {k: distinct[k] for k in np.flatnonzero(plain)}
    for index, cell in others.items():
        if _TYPED.fullmatch(cell):
            values[index] = float(cell)
        elif _PATTERNS[mark].fullmatch(bare := _bare(cell)):
            values[index] = float(unwanted.sub("", bare).replace(",", ".")) / 100 ** ("%" in bare)
        if not math.isfinite(values[index]):
            under = f" with {mark!r} as the decimal mark" if decimal_marks(cell) - {mark} else ""
            raise InputError(f"{line_of(cell)}, which is not a number{under}. Correct or empty it.")
    return values[codes]


def notes_on_marks(cells: pd.Series) -> list[str]:
    """What became of percent signs, flags and marks of suppression."""
    flags, withheld, percent = Counter[str](), Counter[str](), False
    for cell, times in Counter(c for c in cells if c[:1] == "<" or not c[-1:].isdigit()).items():
        percent |= "%" in cell
        if _SUPPRESSED.fullmatch(cell):
            withheld[cell] += times
        elif flag := _unflagged(cell)[1]:
            flags[flag] += times
    notes = ["Percentages were read as fractions: 5% is 0.05."] * percent
    for found, text in (
        (flags, "Kept {} with a flag: {}."),
        (withheld, "Took {} marked as withheld to be missing: {}."),
    ):
        if found:
            listed = some([f"{mark!r} ({times:,})" for mark, times in found.most_common()], 8)
            notes.append(text.format(count(found.total(), "value"), listed))
    return notes
