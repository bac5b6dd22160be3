"""Reading, writing and joining parts of arrays, by Matlab's rules."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from epimacro.dynare.matlab.recording import Recorder
from epimacro.dynare.matlab.values import (
    EMPTY,
    NUMERIC,
    Array,
    array,
    boxed,
    known,
    numbers,
    require_size,
    shaped,
)
from epimacro.dynare.source import MatlabError, NotUnderstood

#: Positions counted from 0, or None for a colon.
Subscript = np.ndarray | None


def subscript(recorder: Recorder, value: Any) -> Subscript:
    index = numbers(value)
    if index.kind == "char" and index.size == 1 and index.data.item() == ord(":"):
        return None
    if index.kind == "logical":
        chosen = np.flatnonzero(recorder.plain(index).ravel("F"))
        return chosen[None] if len(index.data) == 1 else chosen[:, None]
    if index.size == 1 and index.nodes is None and 1 <= (k := index.data.item()) == k // 1 < 2**53:
        return np.full((1, 1), int(k) - 1)
    if ((positions := recorder.whole(index)) < 1).any():
        raise MatlabError("An index must be a whole number from 1.")
    return positions - 1


def extents(shape: Sequence[int], count: int) -> tuple[int, ...]:
    """The shape that `count` subscripts see: the last one runs over all remaining dimensions."""
    padded = (*shape, *[1] * (count - len(shape)))
    return (*padded[: count - 1], math.prod(padded[count - 1 :]))


def _positions(subscripts: Sequence[Subscript], sizes: Sequence[int]) -> list[np.ndarray]:
    pairs = zip(subscripts, sizes, strict=True)
    return [np.arange(size) if index is None else index.ravel("F") for index, size in pairs]


def _require_within(positions: Sequence[np.ndarray], sizes: Sequence[int]) -> None:
    for index, size in zip(positions, sizes, strict=True):
        if index.size and (last := index.max()) >= size:
            raise MatlabError(f"The index {last + 1} is past the end, which is at {size}.")


def read(source: Array, subscripts: Sequence[Subscript]) -> Array:
    if not subscripts:
        return source
    sizes = extents(source.shape, len(subscripts))
    positions = _positions(subscripts, sizes)
    _require_within(positions, sizes)
    if len(subscripts) > 1:
        require_size(map(len, positions))
        return source.moved(lambda x: x.reshape(sizes, order="F")[np.ix_(*positions)])
    shape = (-1, 1) if subscripts[0] is None else subscripts[0].shape
    if (
        subscripts[0] is not None
        and _is_vector(shape)
        and source.size != 1
        and _is_vector(source.shape)
    ):
        shape = (1, -1) if len(source.data) == 1 else (-1, 1)
    return source.moved(lambda x: x.ravel("F")[positions[0]].reshape(shape, order="F"))


def _is_vector(shape: Sequence[int]) -> bool:
    return len(shape) == 2 and 1 in shape


def written(target: Array, subscripts: Sequence[Subscript], value: Array) -> Array:
    """`target` with `value` put in, grown if need be."""
    if not subscripts:
        raise NotUnderstood("An assignment needs an index between its brackets.")
    kind = _joint_kind([target, value] if target.size else [value])
    sizes = extents(target.shape, len(subscripts))
    if len(subscripts) > 1 and not any(target.shape):
        # Colons into an empty array take their lengths from the value.
        spread = [k for k, index in enumerate(subscripts) if index is None or index.size != 1]
        lengths = (
            value.shape if len(spread) == value.data.ndim else [n for n in value.shape if n != 1]
        )
        given = dict(zip(spread, lengths, strict=False))
        sizes = tuple(given.get(k, 1) if x is None else 0 for k, x in enumerate(subscripts))
    positions = _positions(subscripts, sizes)
    counts = [len(index) for index in positions]
    require_size(counts)
    fits = [n for n in counts if n != 1] == [n for n in value.shape if n != 1]
    if value.size != 1 and not fits and (len(counts) > 1 or counts[0] != value.size):
        raise NotUnderstood(f"{value.size} values do not fit into {math.prod(counts)} places.")
    grown = tuple(max(n, int(k.max(initial=-1)) + 1) for k, n in zip(positions, sizes, strict=True))
    shape = _shape_after(target.shape, sizes, grown)

    def put(old: np.ndarray, new: np.ndarray, filler: Any) -> np.ndarray:
        whole = np.empty(grown, new.dtype, "F")
        if grown != sizes or not old.size:
            whole.fill(filler)
        if old.size:
            whole[tuple(map(slice, sizes))] = old.reshape(sizes, order="F")
        whole[np.ix_(*positions)] = new.reshape(counts if new.size != 1 else 1, order="F")
        return shaped(whole.reshape(shape, order="F"))

    data = put(target.data, value.data, {"cell": EMPTY, "struct": {}}.get(kind, 0))
    if target.nodes is None and value.nodes is None:
        return _with_same_fields(Array(data, kind))
    return Array(data, kind, put(target.all_nodes(), value.all_nodes(), 0))


def _shape_after(shape: tuple[int, ...], sizes: Any, grown: Any) -> tuple[int, ...]:
    require_size(grown)
    if len(grown) >= len(shape):
        return grown
    if grown == sizes:
        return shape
    if len(shape) > 2 or min(shape) > 1:
        raise MatlabError("A matrix cannot grow through a single index.")
    return (*grown, 1) if shape[0] != 1 and shape[1] == 1 else (1, *grown)


def deleted(target: Array, subscripts: Sequence[Subscript]) -> Array:
    """`target(subscripts) = []`."""
    sizes = extents(target.shape, max(len(subscripts), 1))
    positions = _positions(subscripts or [None], sizes)
    _require_within(positions, sizes)
    if len(positions) == 1:
        shape = (-1, 1) if target.shape[0] != 1 and target.shape[1] == 1 else (1, -1)
        kept = target.moved(lambda x: np.delete(x.ravel("F"), positions[0]).reshape(shape))
        return kept if positions[0].size else target
    partial = [k for k, index in enumerate(positions) if len(set(index.tolist())) != sizes[k]]
    axis, *others = partial or [k for k, x in enumerate(subscripts) if x is not None][:1] or [0]
    if others:
        raise NotUnderstood("Only whole rows or columns can be deleted.")
    return target.moved(lambda x: np.delete(x.reshape(sizes, order="F"), positions[axis], axis))


def joined(values: Sequence[Any], axis: int) -> Array:
    """`[a, b]` along axis 1, and `[a; b]` along axis 0."""
    values = [known(value) for value in values]
    if any(isinstance(x, Array) and x.kind == "cell" for x in values):
        values = [
            x if isinstance(x, Array) and (x.kind == "cell" or not x.size) else boxed([x])
            for x in values
        ]
    arrays = [array(value) for value in values]
    parts = [part for part in arrays if part.size]
    if not parts:
        shapes = [part for part in arrays if any(part.shape) or part.kind != "double"]
        return shapes[0] if shapes else EMPTY
    kind = _joint_kind(parts)
    kind = "char" if kind in NUMERIC and any(x.kind == "char" for x in arrays) else kind
    require_size([sum(part.size for part in parts)])
    depth = max(axis + 1, *(part.data.ndim for part in parts))

    def join(pieces: list[np.ndarray]) -> np.ndarray:
        pieces = [x.reshape(extents(x.shape, depth)) for x in pieces]
        if len({x.shape[:axis] + x.shape[axis + 1 :] for x in pieces}) > 1:
            raise NotUnderstood("The parts of this matrix do not fit together.")
        return shaped(np.concatenate(pieces, axis))

    followed = any(part.nodes is not None for part in parts)
    nodes = join([part.all_nodes() for part in parts]) if followed else None
    return _with_same_fields(Array(join([part.data for part in parts]), kind, nodes))


def _joint_kind(parts: Sequence[Array]) -> str:
    kinds = {part.kind for part in parts}
    if len(kinds) > 1 and not kinds.issubset(NUMERIC):
        raise NotUnderstood(f"Values of the kinds {' and '.join(sorted(kinds))} do not mix.")
    return kinds.pop() if len(kinds) == 1 else "double"


def _with_same_fields(made: Array) -> Array:
    if made.kind != "struct" or made.size < 2:
        return made
    blank = {name: EMPTY for fields in made.data.flat for name in fields}
    records = [x if len(x) == len(blank) else blank | x for x in made.entries()]
    return boxed(records, "struct", made.shape)
