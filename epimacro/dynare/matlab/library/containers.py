"""Structs, cells, and functions applied to each entry."""

from typing import Any

import numpy as np

from epimacro.dynare.matlab.indexing import joined
from epimacro.dynare.matlab.interpreter import Interpreter
from epimacro.dynare.matlab.library.registry import builtin, family
from epimacro.dynare.matlab.library.text import listed
from epimacro.dynare.matlab.operators import is_true
from epimacro.dynare.matlab.values import (
    NUMERIC,
    Array,
    array,
    boxed,
    fields_of,
    matrix,
    scalar,
    struct,
    texts,
)
from epimacro.dynare.source import NotUnderstood

#: A field that marks a struct of which only some fields are kept here.
PARTIAL = ""


@builtin("struct")
def _struct(m: Interpreter, *pairs: Any) -> Array:
    fields = dict(zip(map(m.text, pairs[::2]), pairs[1::2], strict=True))
    cells = {n: x for n, x in fields.items() if isinstance(x, Array) and x.kind == "cell"}
    (shape,) = {cell.shape for cell in cells.values()} - {(1, 1)} or {(1, 1)}
    m.recorder.spend(len(fields) * (count := int(np.prod(shape))))
    columns = {n: np.broadcast_to(cell.data, shape).ravel("F") for n, cell in cells.items()}
    records = [fields | {n: column[k] for n, column in columns.items()} for k in range(count)]
    return boxed(records, "struct", shape)


def _field_names(value: Any) -> list[str]:
    records = array(value, "struct")
    return list(records.data.flat[0])


@builtin("fieldnames fields")
def _fieldnames(m: Interpreter, value: Any) -> Array:
    if PARTIAL in (names := _field_names(value)):
        raise NotUnderstood("Not all the fields of Dynare's own structs are known.")
    return texts(names)


@builtin("isfield")
def _isfield(m: Interpreter, value: Any, sought: Any) -> Array:
    names = _field_names(value) if array(value).kind == "struct" else []
    found = [name in names for name in listed(m, sought)]
    if PARTIAL in names and not all(found):
        raise NotUnderstood("Not all the fields of Dynare's own structs are known.")
    return matrix(np.reshape(found, array(sought).shape if len(found) > 1 else 1, order="F"))


@builtin("getfield")
def _getfield(m: Interpreter, value: Any, name: Any) -> Any:
    return fields_of(value)[m.text(name)]


@builtin("setfield")
def _setfield(m: Interpreter, value: Any, name: Any, entry: Any) -> Array:
    return struct({**fields_of(value), m.text(name): entry})


@builtin("rmfield")
def _rmfield(m: Interpreter, value: Any, names: Any) -> Array:
    dropped = listed(m, names)
    return struct({name: x for name, x in fields_of(value).items() if name not in dropped})


@builtin("struct2cell")
def _struct2cell(m: Interpreter, value: Any) -> Array:
    return boxed(
        [fields_of(value)[name] for name in listed(m, _fieldnames(m, value))], shape=(-1, 1)
    )


@builtin("num2cell")
def _num2cell(m: Interpreter, value: Any) -> Array:
    m.recorder.spend(8 * (source := array(value)).size)
    return boxed([source.entry(k) for k in range(source.size)], shape=source.shape)


@builtin("cell2mat")
def _cell2mat(m: Interpreter, value: Any) -> Array:
    m.recorder.spend((cells := array(value, "cell")).size)
    return joined([joined(list(row), 1) for row in cells.data], 0)


@builtin("deal")
def _deal(m: Interpreter, *values: Any) -> Any:
    return values * max(m.wanted, 1) if len(values) == 1 else values


@builtin("isequal")
def _isequal(m: Interpreter, first: Any, second: Any) -> Array:
    left, right = array(first, *NUMERIC), array(second, *NUMERIC)
    if left.shape != right.shape or not left.size:
        return scalar(left.shape == right.shape)
    return scalar(is_true(m.recorder, m.recorder.apply("==", left, right)))


@family(cellfun="cell", arrayfun="")
def _mapped(kind: str, m: Interpreter, function: Any, *arguments: Any) -> Array:
    uniform = True
    if len(arguments) > 2 and array(arguments[-2]).kind == "char":
        if not "uniformoutput".startswith(m.text(arguments[-2]).lower()):
            raise NotUnderstood(f"The option {m.text(arguments[-2])} is not supported.")
        uniform, arguments = is_true(m.recorder, arguments[-1]), arguments[:-2]
    sources = [array(x, kind) if kind else array(x) for x in arguments]
    call = m.function_of(function).call
    (shape,) = {source.shape for source in sources}
    results = []
    for k in range(sources[0].size):
        m.recorder.spend(8)
        entries = [source.entry(k) for source in sources]
        results.append(call([x.data.item() if kind else x for x in entries], 1)[0])
    if not uniform:
        return boxed(results, shape=shape)
    return joined(results, 1).moved(lambda x: x.reshape(shape, order="F"))
