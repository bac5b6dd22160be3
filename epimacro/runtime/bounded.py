"""A table of limited size, for whatever the runtime keeps in memory."""

import itertools
import threading
from collections.abc import Hashable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


# functools.lru_cache cannot replace an entry, and an OrderedDict hashes a key twice on each use.
class Bounded(Generic[Value]):
    """Holds at most `limit` entries, and drops the one that has gone unused for longest."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._entries: dict[Hashable, list[Any]] = {}
        self._clock, self._writing = itertools.count(), threading.Lock()

    def __len__(self) -> int:
        return len(self._entries)

    def get(self, key: Hashable) -> Value | None:
        entry = self._entries.get(key)
        if entry is None:
            return None
        entry[0] = next(self._clock)
        return entry[1]

    def put(self, key: Hashable, value: Value) -> Value:
        with self._writing:
            self._entries[key] = [next(self._clock), value]
            if len(self._entries) > self.limit:
                # A new table, since a key that holds a mutable object may no longer find its entry.
                newest = sorted(self._entries.items(), key=lambda item: item[1][0])[-self.limit :]
                self._entries = dict(newest)
        return value
