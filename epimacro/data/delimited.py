"""The rows of a CSV or TSV file."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

from epimacro.data.cells import decimal_marks
from epimacro.data.labels import readings
from epimacro.data.limits import MAX_COLUMNS, check_shape
from epimacro.data.rows import Row, Sheet
from epimacro.errors import InputError
from epimacro.text import decode

#: How many lines are examined to find the separator.
SAMPLE = 100
#: The separator of a file with one column.
NO_SEPARATOR = "\x1f"
_COMMENT = re.compile(r"(?m)^(#(?![A-Z/0]+[!?]|N/A)[^,;\t\n]* .*|```.*)$")
#: A last line of our own. An unclosed quote swallows it, which is how one is detected.
_END = "\x1e"


def text_sheet(content: bytes, encoding: str | None) -> Sheet:
    check_shape(max(content.count(b"\n"), content.count(b"\r")) - 1)
    text = decode(content, "This", encoding)
    if declared := re.match(r'"?sep=(.)"?\n', text, re.I):
        text = text[declared.end() - 1 :]
    if "#" in text or "```" in text:
        text = _COMMENT.sub("", text)
    separator = declared[1] if declared else _separator(text)
    return Sheet(_rows(text, separator), separator)


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _rows(text: str, separator: str) -> Iterator[Row]:
    # Pandas pads every row to the longest: 0.6 GB for 10,000 rows and one line of 5,000 commas.
    reader = csv.reader(chain(_lines(text), [_END]), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if len(cells) > MAX_COLUMNS:
                check_shape(1, max((k for k, cell in enumerate(cells, 1) if cell), default=0))
            if not cells or not cells[-1].endswith(_END):
                yield line, cells
                line = reader.line_num + 1
    except csv.Error:
        pass
    raise InputError(f"It cannot be split into columns. Look for an unclosed quote on line {line}.")


def _separator(text: str) -> str:
    """The mark that splits most lines, a line of words among them, into equally many cells."""
    lines = [line[:200_000] for line in islice(filter(str.strip, _lines(text)), SAMPLE)]

    def agreement(mark: str) -> float:
        try:
            rows = list(csv.reader(lines, delimiter=mark, skipinitialspace=True))
        except csv.Error:
            return 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        width, count = widths.most_common(1)[0] if widths else (0, 0)
        # One heading above cells such as 0,25 is a single column with decimal commas.
        lone = (
            width == 2
            and len(rows[0]) == 1
            and all(decimal_marks(mark.join(r)) for r in rows if len(r) > 1)
        )
        dated = any(len(row) == width and readings(row[0].strip()) for row in rows)
        return 0 if lone or (count < len(rows) / 4 and not dated) else count * (1 + dated)

    scores = {mark: agreement(mark) for mark in "\t;|,"}
    best = max(scores, key=lambda mark: scores[mark] * (0.8 if mark == "," else 1))
    return best if scores[best] else NO_SEPARATOR
