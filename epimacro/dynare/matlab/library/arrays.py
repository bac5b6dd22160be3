"""Making, measuring and rearranging arrays."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from epimacro.dynare.matlab.indexing import extents, joined, read
from epimacro.dynare.matlab.interpreter import Interpreter
from epimacro.dynare.matlab.library.registry import builtin, family
from epimacro.dynare.matlab.operators import ZERO, along, transposed
from epimacro.dynare.matlab.values import (
    EMPTY,
    Array,
    Handle,
    array,
    boxed,
    known,
    matrix,
    numbers,
    require_size,
    scalar,
)
from epimacro.dynare.source import NotUnderstood


def sizes_of(m: Interpreter, arguments: Any) -> tuple[int, ...]:
    """From `(n)`, `(rows, columns, ...)` or `([rows, columns, ...])`."""
    if any(array(argument).kind == "char" for argument in arguments):
        raise NotUnderstood("Only arrays of doubles are supported.")
    sizes = [max(int(n), 0) for x in arguments for n in m.recorder.whole(x).flat[:9]] or [1]
    require_size(sizes := sizes * 2 if len(sizes) == 1 else sizes)
    return tuple(sizes)


def first_axis(m: Interpreter, value: Array, dimension: Any = None) -> int:
    """The axis that is asked for, or else the first whose length is not 1."""
    if dimension is not None:
        if (axis := m.count(dimension) - 1) < 0:
            raise NotUnderstood("Dimensions count from 1.")
        return axis
    return next((axis for axis, length in enumerate(value.shape) if length != 1), 0)


@family(zeros=0.0, ones=1.0, NaN=np.nan, nan=np.nan, Inf=np.inf, inf=np.inf, true=True, false=False)
@family(pi=np.pi, realmax=np.finfo(float).max, realmin=np.finfo(float).tiny)
def _filled(entry: Any, m: Interpreter, *sizes: Any) -> Array:
    return matrix(np.full(sizes_of(m, sizes), entry))


@builtin("eye speye")
def _eye(m: Interpreter, *sizes: Any) -> Array:
    rows, columns = sizes_of(m, sizes)
    return matrix(np.eye(rows, columns))


@builtin("cell")
def _cell(m: Interpreter, *sizes: Any) -> Array:
    shape = sizes_of(m, sizes)
    return boxed([EMPTY] * math.prod(shape), shape=shape)


def _shape(value: Any) -> tuple[int, ...]:
    return (1, 1) if isinstance(value := known(value), Handle) else value.shape


@builtin("size")
def _size(m: Interpreter, value: Any, dimension: Any = None) -> Any:
    wanted, shape = m.wanted, _shape(value)
    if dimension is not None:
        axis = first_axis(m, EMPTY, dimension)
        return scalar(shape[axis] if axis < len(shape) else 1)
    return matrix(shape) if wanted < 2 else tuple(map(scalar, extents(shape, wanted)))


@family(
    numel=math.prod,
    ndims=len,
    length=lambda shape: max(shape) * all(shape),
    rows=lambda shape: shape[0],
    columns=lambda shape: shape[1],
    isempty=lambda shape: not all(shape),
    isscalar=lambda shape: shape == (1, 1),
    isvector=lambda shape: len(shape) == 2 and 1 in shape,
    isrow=lambda shape: len(shape) == 2 and shape[0] == 1,
    iscolumn=lambda shape: shape[1:] == (1,),
)
def _of_shape(measure: Callable[[Any], Any], m: Interpreter, value: Any) -> Array:
    return scalar(measure(_shape(value)))


@family(
    isnumeric=["double"],
    isfloat=["double"],
    islogical=["logical"],
    ischar=["char"],
    iscell=["cell"],
    isstruct=["struct"],
)
def _is_kind(kinds: list[str], m: Interpreter, value: Any) -> Array:
    return scalar(getattr(known(value), "kind", "") in kinds)


@family(horzcat=1, vertcat=0)
def _concatenated(axis: int, m: Interpreter, *parts: Any) -> Array:
    return joined(parts, axis)


@builtin("cat")
def _cat(m: Interpreter, dimension: Any, *parts: Any) -> Array:
    require_size([1] * (axis := min(first_axis(m, EMPTY, dimension), 9)))
    return joined(parts, axis)


@builtin("repmat")
def _repmat(m: Interpreter, value: Any, *sizes: Any) -> Array:
    source, counts = array(value), sizes_of(m, sizes)
    shape = extents(source.shape, max(len(counts), source.data.ndim))
    counts += (1,) * (len(shape) - len(counts))
    require_size(length * count for length, count in zip(shape, counts, strict=True))
    return source.moved(lambda x: np.tile(x.reshape(shape), counts))


@builtin("repelem")
def _repelem(m: Interpreter, value: Any, *counts: Any) -> Array:
    source = array(value)
    axes = [0, 1] if len(counts) == 2 else [int(len(source.data) == 1)]
    for axis, count in zip(axes, counts, strict=True):
        times = m.recorder.whole(count).ravel()
        require_size([source.size * float(times.max(initial=0))])
        source = along(source, axis, np.repeat(np.arange(source.shape[axis]), times))
    return source


@builtin("reshape")
def _reshape(m: Interpreter, value: Any, *sizes: Any) -> Array:
    shape = [n for x in sizes for n in (m.recorder.whole(x).ravel() if array(x).size else [-1])]
    require_size(map(abs, shape))
    return array(value).moved(lambda x: x.reshape(shape, order="F"))


@builtin("transpose ctranspose")
def _transpose(m: Interpreter, value: Any) -> Array:
    return transposed(array(value))


@builtin("permute")
def _permute(m: Interpreter, value: Any, order: Any) -> Array:
    axes = m.recorder.whole(order).ravel() - 1
    require_size([1] * len(axes))
    return array(value).moved(lambda x: x.reshape(extents(x.shape, len(axes))).transpose(axes))


@family(
    fliplr=np.fliplr,
    flipud=np.flipud,
    flip=lambda x: np.flip(x, int(len(x) == 1)),
    vec=lambda x: x.reshape(-1, 1, order="F"),
    squeeze=lambda x: x if x.ndim == 2 else x.reshape(*[n for n in x.shape if n != 1], 1),
    full=np.asarray,
    sparse=np.asarray,
    real=np.asarray,
    tril=np.tril,
    triu=np.triu,
)
def _rearranged(move: Callable[[Any], Any], m: Interpreter, value: Any) -> Array:
    return array(value).moved(move)


@builtin("circshift")
def _circshift(m: Interpreter, value: Any, places: Any, dimension: Any = None) -> Array:
    axis, count = first_axis(m, source := array(value), dimension), m.count(places)
    return source.moved(lambda x: np.roll(x, count, axis))


@builtin("diag")
def _diag(m: Interpreter, value: Any) -> Array:
    source = numbers(value)
    if 1 not in source.shape:
        return source.moved(lambda x: np.diag(x)[:, None])
    require_size([source.size] * 2)
    return source.moved(lambda x: np.diag(x.ravel()))


@builtin("find")
def _find(m: Interpreter, value: Any, most: Any = None, side: Any = None) -> Any:
    wanted, source = m.wanted, numbers(value)
    found = np.flatnonzero(m.recorder.plain(m.recorder.apply("!=", source, ZERO)).ravel("F"))
    if most is not None:
        from_end = side is not None and m.text(side) == "last"
        found = found[-m.count(most) :] if from_end else found[: m.count(most)]
    shape = (1, -1) if len(source.data) == 1 else (-1, 1)
    places = np.unravel_index(found, extents(source.shape, 2), "F") if wanted > 1 else [found]
    return tuple(matrix((index + 1).reshape(shape)) for index in places)


@builtin("sort")
def _sort(m: Interpreter, value: Any, direction: Any = None) -> Any:
    source = numbers(value)
    sign = 1 if direction is None else {"ascend": 1, "descend": -1}[m.text(direction)]
    if 1 not in source.shape or np.isnan(source.data).any():
        raise NotUnderstood("Only a vector without NaN can be sorted.")
    order = np.argsort(sign * source.entries(), kind="stable")
    # The run depends on the order, so each neighbouring pair is compared on record.
    m.recorder.plain(
        m.recorder.apply("<=", *(read(source, [k[None]]) for k in (order[:-1], order[1:])))
    )
    order = order.reshape(source.shape)
    return read(source, [order]), matrix(order + 1)
