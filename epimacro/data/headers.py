"""Where a table's header is, among titles and notes, and what it calls each column."""

import re
from itertools import pairwise
from typing import NamedTuple

from epimacro.data.cells import decimal_marks, is_missing, key
from epimacro.data.dates import unit_named
from epimacro.data.labels import bare_year, readings, within_year

DATE_WORDS = re.compile(
    r"(?<!up)dat(?:e|um|a(?!set|base| source))|day|time|week|month|quarter|year|period|fecha|jour",
    re.I,
)
Rows = list[list[str]]


class Header(NamedTuple):
    #: The row after it.
    end: int
    names: list[str]
    #: Whether it holds the dates.
    wide: bool = False
    #: For each column, what the other rows of a header call it.
    aliases: tuple[tuple[str, ...], ...] = ()


def find_header(rows: Rows, wanted: str | None, named: bool) -> Header:
    """`rows` are the first ones, of one length. `wanted` is a column that the caller needs."""
    widest = max(map(_filled, rows))
    is_data: list[bool] = []
    for index, row in enumerate(rows):
        above = [r for r, data in zip(rows, is_data, strict=False) if not data]
        headings = [r for r in above if _filled(r) >= max(_filled(row), 2)]
        # Under a full row of words, numbers that could be years are values.
        is_body = any(map(_names_time, headings)) or (headings and not any(map(readings, row)))
        if not is_body and (header := _dated_header(rows, index, widest)):
            return header
        if named:
            return Header(1, row)
        is_data.append(_is_data(row))
        if is_data[-6:] == [True] * 6 and _filled(row) == widest:
            break

    def likeness(index: int) -> tuple[bool, bool, int, int]:
        row = rows[index]
        full = _filled(row) > widest / 2
        has_wanted = bool(wanted) and key(str(wanted)) in map(key, row)
        dated = _names_time(row) and not re.match("(next )?release", row[0], re.I)
        return has_wanted and full, dated and full, _filled(row), -index if widest > 1 else index

    last_data = max((k for k, data in enumerate(is_data) if data), default=len(is_data))
    candidates = [index for index, data in enumerate(is_data[:last_data]) if not data]
    # Past two full rows of data, words are a note or a second table.
    full = [k for k, data in enumerate(is_data) if data and _filled(rows[k]) == widest > 1]
    begun = next(
        (k for k, after in pairwise(full) if after == k + 1 and _begins_with_date(rows[k])), None
    )
    candidates = [k for k in candidates if begun is None or k < begun] or candidates
    if widest == 1 and any(is_data):
        first = is_data.index(True)
        candidates = [k for k in candidates if k < first and not is_missing(max(rows[k]))]
    if candidates:
        return _stacked(rows, max(candidates, key=likeness), is_data)
    words = [cell for cell in rows[0] if not (decimal_marks(cell) or is_missing(cell))]
    if words and not any(map(readings, words)):
        return Header(1, rows[0])
    return Header(
        0, [f"column {k + 1}" if any(c) else "" for k, c in enumerate(zip(*rows, strict=True))]
    )


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _is_data(row: list[str]) -> bool:
    return any(decimal_marks(cell) or readings(cell) for cell in row if cell)


def _begins_with_date(row: list[str]) -> bool:
    first = next(filter(None, row))
    return bool(readings(first) or bare_year(first))


def _names_time(row: list[str]) -> bool:
    return any((DATE_WORDS.search(cell) or unit_named(cell)) and len(cell) < 40 for cell in row)


def _spread(row: list[str]) -> list[str]:
    """A heading over several columns is written once, above the first."""
    spread = row[:1]
    for cell in row[1:]:
        spread.append(cell or spread[-1])
    return spread


def _stacked(rows: Rows, index: int, is_data: list[bool]) -> Header:
    """The header at `index`, joined with a row beside it if its own names do not suffice."""
    first = last = index
    while first and not is_data[first - 1] and any(rows[first - 1][1:]):
        first -= 1
    while last + 1 < len(is_data) and not is_data[last + 1] and any(is_data[last + 1 :]):
        last += 1
    aliases = tuple(zip(*rows[first : last + 1], strict=True))
    for top in (k for k in (index - 1, index) if first <= k < last):
        upper, lower = rows[top], rows[top + 1]
        own = [rows[index][k] for k, pair in enumerate(zip(upper, lower, strict=True)) if any(pair)]
        if "" in own or len(set(own)) < len(own):
            groups = [
                group if below else cell
                for cell, group, below in zip(upper, _spread(upper), lower, strict=True)
            ]
            pairs = zip(groups, lower, strict=True)
            names = [" ".join(dict.fromkeys(filter(None, pair))) for pair in pairs]
            return Header(top + 2, names, False, aliases)
    return Header(index + 1, rows[index], False, aliases)


def _dated_header(rows: Rows, index: int, widest: int) -> Header | None:
    """A header of dates or years, or of years above their months, quarters or weeks."""
    row, end = rows[index], index + 1
    years = [k for k, cell in enumerate(row) if bare_year(cell)]
    if years and end < len(rows) and (joined := _with_parts(row, rows[end], years[0])):
        row, end, years = joined, end + 1, []
    dated = [k for k, cell in enumerate(row) if readings(cell)]
    steps = {b - a for a, b in pairwise(bare_year(row[k]) or 0 for k in years)}
    if not dated and steps and (steps <= set(range(1, 11)) or steps <= set(range(-10, 0))):
        dated = years
    labels = set(range(len(row))).difference(dated, years)
    if (
        len({row[k] for k in dated}) < max(2, len(dated) / 4)
        or _filled(row) < 0.4 * widest
        or any(decimal_marks(row[k]) for k in labels)
    ):
        return None
    for below in rows[end:]:
        cells = [below[k] for k in dated if below[k]]
        # Years beside a column of dates name series that are compared, and date nothing.
        compared = dated is years and any(
            key(row[k]) == "date" and readings(below[k]) for k in labels
        )
        if compared or sum(bool(readings(cell)) for cell in cells) > len(cells) / 2:
            return None
        if any(decimal_marks(cell) or is_missing(cell) for cell in cells):
            return Header(end, row, True)
    return None


def _with_parts(years: list[str], parts: list[str], first: int) -> list[str] | None:
    unit = unit_named(" ".join(parts[:first])) or ""
    names = [top or below for top, below in zip(years[:first], parts[:first], strict=True)]
    for year, part in zip(_spread(years)[first:], parts[first:], strict=True):
        label = within_year(year, part, unit)
        names.append(label if part and readings(label) else year if part else "")
    found = sum(bool(readings(name)) for name in names)
    return names if found >= max(2, _filled(parts[first:]) * 0.7) else None
