"""Matlab's values. None is ever changed in place, so sharing one is as good as copying it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from epimacro.dynare.source import NotUnderstood, Place
from epimacro.errors import InputError

MAX_ELEMENTS = 5_000_000
MAX_DIMENSIONS = 8
NUMERIC = ("double", "logical", "char")


class Array:
    """Numbers, truths, characters, cells or structs, in two or more dimensions.

    `nodes` says how each number follows from the model's parameters: 0 if it does not, a node of
    the graph if it does, and minus a node if it rests on that one in a way that was not recorded.
    """

    __slots__ = ("data", "kind", "nodes")

    def __init__(self, data: np.ndarray, kind: str = "double", nodes: Any = None) -> None:
        self.data, self.kind, self.nodes = data, kind, nodes

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape

    @property
    def size(self) -> int:
        return self.data.size

    def all_nodes(self) -> np.ndarray:
        return np.zeros(self.shape, int) if self.nodes is None else self.nodes

    def moved(self, move: Callable[[np.ndarray], np.ndarray]) -> "Array":
        """The same entries, picked or arranged by `move`."""
        nodes = None if self.nodes is None else shaped(move(self.nodes))
        followed = nodes is not None and nodes.any()
        return Array(shaped(move(self.data)), self.kind, nodes if followed else None)

    def entries(self) -> np.ndarray:
        return self.data.ravel("F")

    def column(self) -> "Array":
        return self.moved(lambda x: x.reshape(-1, 1, order="F"))

    def entry(self, position: int) -> "Array":
        place = np.unravel_index(position, self.shape, "F")
        return self.moved(lambda x: x[tuple(slice(k, k + 1) for k in place)])


class Unknown(NamedTuple):
    """The outcome of a line that was not understood. Using it is an error."""

    reason: str
    place: Place | None


class Deferred:
    """A value that is worked out only if something reads it."""

    def __init__(self, compute: Callable[[], Any]) -> None:
        self._compute, self._value = compute, None

    def value(self) -> Any:
        if self._value is None:
            self._value = self._compute()
        return self._value


class Handle(NamedTuple):
    """A function as a value. It takes its arguments and the number of outputs wanted."""

    call: Callable[[list[Any], int], list[Any]]


def known(value: Any, name: str = "A value") -> Any:
    """The value itself, worked out if it was deferred."""
    while isinstance(value, Deferred):
        value = value.value()
    if isinstance(value, Unknown):
        error = NotUnderstood(
            f"{name} comes from Matlab code that is not understood ({value.place}): {value.reason}"
        )
        error.origin = value
        raise error
    return value


def array(value: Any, *kinds: str) -> Array:
    value = value if type(value) is Array else known(value)
    if not isinstance(value, Array) or (kinds and value.kind not in kinds):
        found = value.kind if isinstance(value, Array) else "function or series"
        raise NotUnderstood(f"A {found} value stands where a {(kinds or ['double'])[0]} is needed.")
    return value


def numbers(value: Any) -> Array:
    return array(value, *NUMERIC)


def shaped(data: Any) -> np.ndarray:
    """With at least two dimensions, and no further ones of length 1."""
    data = np.asarray(data)
    if data.ndim < 2:
        return data.reshape(1, -1)
    while data.ndim > 2 and data.shape[-1] == 1:
        data = data[..., 0]
    return data


def require_size(shape: Iterable[float]) -> None:
    """Refuse an array that is too large, before it is made."""
    shape = list(shape)
    if len(shape) > MAX_DIMENSIONS or not max(math.prod(shape), *shape, 0) <= MAX_ELEMENTS:
        raise InputError(
            f"This array is over the limit of {MAX_ELEMENTS:,} entries in "
            f"{MAX_DIMENSIONS} dimensions."
        )


def scalar(number: Any) -> Array:
    kind = "logical" if isinstance(number, bool | np.bool_) else "double"
    return Array(np.full((1, 1), number, float), kind)


def matrix(data: Any) -> Array:
    data = shaped(data)
    if data.dtype.kind == "c":
        raise NotUnderstood("Complex numbers are not supported.")
    return Array(data.astype(float), "logical" if data.dtype == bool else "double")


def string(text: str) -> Array:
    require_size([len(text)])
    codes = np.frombuffer(text.encode("utf-32-le", "replace"), np.uint32).astype(float)
    return Array(codes.reshape(bool(text) * 1, len(codes)), "char")


def rows_of(characters: Array) -> list[str]:
    """Each row of a character array. An empty one is one empty row."""
    if not characters.size:
        return [""]
    codes = np.nan_to_num(characters.data).clip(0, 0xD7FF).astype("<u4")
    return [row.tobytes().decode("utf-32-le") for row in codes]


def boxed(items: Sequence[Any], kind: str = "cell", shape: Any = (1, -1)) -> Array:
    """Cells, or structs if the items are dictionaries."""
    data = np.fromiter(items, object, len(items))
    return Array(
        data.reshape(shape, order="F") if len(items) or -1 not in shape else data.reshape(0, 0),
        kind,
    )


def texts(names: Iterable[str]) -> Array:
    """A column of cells that hold text."""
    return boxed([string(name) for name in names], shape=(-1, 1))


def struct(fields: Mapping[str, Any]) -> Array:
    return boxed([dict(fields)], "struct")


def fields_of(value: Any) -> dict[str, Any]:
    record = array(value, "struct")
    if record.size != 1:
        raise NotUnderstood("One struct is needed here, not an array of them.")
    return record.data.flat[0]


EMPTY = Array(np.zeros((0, 0)))
