"""Text: building it, comparing it and searching lists of names."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from epimacro.dynare.matlab.interpreter import STOPS, Interpreter
from epimacro.dynare.matlab.library.registry import builtin, family
from epimacro.dynare.matlab.values import (
    EMPTY,
    Array,
    array,
    boxed,
    matrix,
    numbers,
    require_size,
    rows_of,
    scalar,
    string,
    texts,
)
from epimacro.dynare.source import MatlabError, NotUnderstood

_CONVERSION = re.compile(r"(%%|%[-+ 0#]{0,5}\d{0,3}(?:\.\d{1,3})?[a-zA-Z])")
_ESCAPES = {"n": "\n", "t": "\t", "\\": "\\"}


def listed(m: Interpreter, value: Any) -> list[str]:
    """The texts in cells, or the rows of a character matrix."""
    source = array(value, "cell", "char")
    m.recorder.spend(source.size if source.kind == "cell" else len(source.data))
    if source.kind == "cell":
        return [m.text(item) for item in source.entries()]
    m.recorder.plain(source)
    return rows_of(source)


def _like(source: Any, items: list[str]) -> Array:
    if array(source).kind == "cell":
        return boxed([string(item) for item in items], shape=array(source).shape)
    return _padded(items)


def _padded(rows: list[str]) -> Array:
    width = max(map(len, rows), default=0)
    require_size([len(rows), width])
    return Array(np.vstack([string(row.ljust(width)).data for row in rows or [""]]), "char")


def formatted(m: Interpreter, template: Any, *arguments: Any) -> str:
    items: list[Any] = []
    for argument in map(numbers, arguments):
        m.recorder.spend(argument.size)
        items += rows_of(argument) if argument.kind == "char" else argument.entries().tolist()
    text = re.sub(r"\\([nt\\])", lambda found: _ESCAPES[found[1]], m.text(template))
    pieces, waiting, written = _CONVERSION.split(text), items[::-1], list[str]()
    while True:
        m.recorder.spend(len(text) + sum(map(len, written[-len(pieces) :])) / 8)
        for position, piece in enumerate(pieces):
            if position % 2 == 0 or piece == "%%":
                written.append("%" if position % 2 else piece)
            elif waiting:
                written.append(_converted(piece, waiting.pop()))
            elif items:
                return "".join(written)
        if not waiting or len(waiting) == len(items):
            return "".join(written)


def _converted(conversion: str, item: Any) -> str:
    style, letter = conversion[:-1], conversion[-1]
    if isinstance(item, str):
        return f"{style}s" % item
    if not np.isfinite(item):
        return str(item).replace("nan", "NaN").replace("inf", "Inf")
    if letter in "sc" and item.is_integer():
        return chr(int(item))
    if letter in "diusc":
        return f"{style}d" % item if item.is_integer() else f"{style}e" % item
    return conversion % item


@builtin("sprintf")
def _sprintf(m: Interpreter, template: Any, *arguments: Any) -> Array:
    return m.recorder.opaque(string(formatted(m, template, *arguments)), *map(array, arguments))


@builtin("error")
def _error(m: Interpreter, message: Any, *arguments: Any) -> None:
    if arguments and re.fullmatch(r"\S+:\w+", m.text(message)):
        message, *arguments = arguments  # type: ignore[assignment]
    if array(message).size:
        text = formatted(m, message, *arguments) if arguments else m.text(message)
        raise MatlabError(STOPS + text[:300])


@builtin("assert")
def _assert(m: Interpreter, test: Any, *_: Any) -> None:
    if not m.recorder.plain(array(test, "logical")).all():
        raise MatlabError(f"{STOPS}an assertion fails.")


@builtin("num2str")
def _num2str(m: Interpreter, value: Any, style: Any = None) -> Array:
    source = numbers(value)
    if source.kind == "char" or not source.size:
        return source if source.size else string("")
    number = source.data.item()
    if style is not None:
        template = style if array(style).kind == "char" else string(f"%.{m.count(style)}g")
    elif number.is_integer() or not np.isfinite(number):
        template = string("%d")
    else:
        template = string(f"%.{max(int(np.floor(np.log10(abs(number)))), 0) + 5}g")
    shown = string(formatted(m, template, source).strip())
    return m.recorder.opaque(shown, source)


@builtin("int2str")
def _int2str(m: Interpreter, value: Any) -> Array:
    return string(str(m.count(m.library["round"](m, value))))


@builtin("str2double")
def _str2double(m: Interpreter, value: Any) -> Array:
    return scalar(float(m.text(value)))


@family(lower=str.lower, upper=str.upper, strtrim=str.strip, deblank=str.rstrip, string=str)
def _changed(change: Callable[[str], str], m: Interpreter, value: Any) -> Array:
    return _like(value, [change(item) for item in listed(m, value)])


@builtin("strrep")
def _strrep(m: Interpreter, value: Any, old: Any, new: Any) -> Array:
    items, before, after = listed(m, value), m.text(old), m.text(new)
    require_size([sum(item.count(before) for item in items), len(after)])
    return _like(value, [item.replace(before, after) if before else item for item in items])


@builtin("strcat")
def _strcat(m: Interpreter, *parts: Any) -> Array:
    cells = [part for part in parts if array(part).kind == "cell"]
    columns = [
        [x if array(part).kind == "cell" else x.rstrip() for x in listed(m, part)] for part in parts
    ]
    count = max(map(len, columns))
    require_size([count, sum(max(map(len, column), default=0) for column in columns)])
    rows = zip(*(column * count if len(column) == 1 else column for column in columns), strict=True)
    model = max(cells, key=lambda cell: array(cell).size) if cells else parts[0]
    return _like(model, ["".join(row) for row in rows])


@builtin("char strvcat")
def _char(m: Interpreter, *parts: Any) -> Array:
    if len(parts) == 1 and array(parts[0]).kind == "double":
        return Array(m.recorder.plain(parts[0]), "char")
    return _padded([row for part in parts for row in listed(m, part)])


@builtin("cellstr")
def _cellstr(m: Interpreter, value: Any) -> Any:
    return value if array(value).kind == "cell" else texts(row.rstrip() for row in listed(m, value))


@builtin("strjoin")
def _strjoin(m: Interpreter, value: Any, between: Any = None) -> Array:
    items, glue = listed(m, value), " " if between is None else formatted(m, between)
    require_size([len(items) * len(glue) + sum(map(len, items))])
    return string(glue.join(items))


@builtin("strsplit")
def _strsplit(m: Interpreter, value: Any, between: Any = None) -> Array:
    glue = re.escape(" " if between is None else formatted(m, between))
    m.recorder.spend(len(text := m.text(value)))
    return boxed([string(piece) for piece in re.split(f"(?:{glue})+", text)])


def _items(m: Interpreter, value: Any) -> np.ndarray:
    """The texts to compare, with None for whatever is not text."""
    source = array(value)
    items = source.entries() if source.kind == "cell" else [source]
    m.recorder.spend(len(items))
    found = [m.text(x) if array(x).kind == "char" else None for x in items]
    return boxed(found, shape=source.shape if source.kind == "cell" else (1, 1)).data


@family(strcmp=str, strcmpi=str.lower)
def _strcmp(form: Callable[[str], str], m: Interpreter, first: Any, second: Any) -> Array:
    def same(a: str | None, b: str | None) -> bool:
        return a is not None and b is not None and form(a) == form(b)

    left, right = _items(m, first), _items(m, second)
    if 1 not in (left.size, right.size) and left.shape != right.shape:
        raise NotUnderstood("These lists of text differ in size.")
    return matrix(np.vectorize(same, [bool])(left, right))


@builtin("strncmp")
def _strncmp(m: Interpreter, first: Any, second: Any, length: Any) -> Array:
    count = m.count(length)
    return _strcmp(lambda text: text[:count], m, first, second)


@family(contains=str.__contains__, startsWith=str.startswith, endsWith=str.endswith)
def _holds(test: Callable[[str, str], bool], m: Interpreter, value: Any, part: Any) -> Array:
    sought = m.text(part)
    return matrix(np.vectorize(lambda item: test(item, sought), [bool])(_items(m, value)))


@builtin("strfind")
def _strfind(m: Interpreter, value: Any, part: Any) -> Array:
    m.recorder.spend(len(text := m.text(value)))
    starts = [found.start() + 1 for found in re.finditer(f"(?={re.escape(m.text(part))})", text)]
    return matrix(starts) if starts else EMPTY


@builtin("strmatch")
def _strmatch(m: Interpreter, sought: Any, among: Any, how: Any = None) -> Array:
    (name,), exact = listed(m, sought), how is not None and m.text(how) == "exact"
    found = [
        position
        for position, item in enumerate(listed(m, among), 1)
        if (item.rstrip() == name.rstrip() if exact else item.startswith(name))
    ]
    return matrix(np.reshape(found, (-1, 1)))


@builtin("ismember")
def _ismember(m: Interpreter, sought: Any, among: Any) -> Any:
    if array(among).kind == "cell":
        items, known = _items(m, sought), listed(m, among)
    else:
        items, known = m.recorder.plain(sought), m.recorder.plain(among).ravel("F").tolist()
    m.recorder.spend(items.size + len(known))
    first = {item: position for position, item in reversed(list(enumerate(known, 1)))}
    positions = np.vectorize(lambda item: first.get(item, 0), [int])(items)
    return matrix(positions > 0), matrix(positions)
