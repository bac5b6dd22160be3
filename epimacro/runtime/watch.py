"""A snapshot of Python state that takes microseconds to compare with the present."""

from collections.abc import Collection
from itertools import chain, repeat
from operator import is_
from typing import Any, Self

import numpy as np

MISSING = object()


class Sealed:
    """A value that never changes in any way that a trace could see, and so needs no watching."""


class Watch:
    """Places that hold objects, and what each held. Methods that add one return its contents."""

    def __init__(self) -> None:
        #: What was read and cannot be watched, such as a file. Then only a new trace can tell.
        self.unwatched: list[str] = []
        self._items: dict[tuple[int, str], Any] = {}
        self._attributes: dict[tuple[int, str], Any] = {}
        self._collections: list[Collection[Any]] = []
        self._arrays: list[tuple[np.ndarray, tuple[int, ...], bytes]] = []
        self._frames: list[tuple[Any, Any]] = []

    def item(self, table: dict[str, Any], name: str) -> Any:
        self._items[id(table), name] = table
        return table.get(name, MISSING)

    def attribute(self, owner: Any, name: str) -> Any:
        self._attributes[id(owner), name] = owner
        return getattr(owner, name)

    def members(self, collection: Collection[Any]) -> list[Any]:
        self._collections.append(collection)
        return list(collection)

    def array(self, array: np.ndarray) -> None:
        self._arrays.append((array, array.shape, array.tobytes()))

    def frame(self, frame: Any) -> None:
        self._frames.append((frame, frame.copy()))

    def sealed(self) -> Self:
        """Take the snapshot."""
        self._tables, self._keys = [*self._items.values()], [key for _, key in self._items]
        self._owners, self._names = [*self._attributes.values()], [n for _, n in self._attributes]
        self._sizes, self._held = list(map(len, self._collections)), list(self._contents())
        return self

    def _contents(self) -> Any:
        return chain(
            map(dict.get, self._tables, self._keys, repeat(MISSING)),
            map(getattr, self._owners, self._names),
            *self._collections,
        )

    def unchanged(self) -> bool:
        """Whether every place still holds the very same object, and every array its numbers."""
        try:
            # This runs on every call, and `all` is faster on a list than on a generator.
            return (
                all(map(is_, self._contents(), self._held))
                and list(map(len, self._collections)) == self._sizes
                and all([x.shape == s and x.tobytes() == b for x, s, b in self._arrays])  # noqa: C419
                and all([frame.equals(copy) for frame, copy in self._frames])  # noqa: C419
            )
        except (AttributeError, ValueError, RuntimeError):  # Deleted, or changing in a thread.
            return False
