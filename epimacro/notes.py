"""Notes to the user, as warnings. Threads share Python's warning filters, so none is set."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from epimacro.errors import EpimacroWarning

_collectors: ContextVar[tuple[tuple[type[Warning], list[str]], ...]] = ContextVar(
    "collectors", default=()
)


def note(text: str, kind: type[Warning] = EpimacroWarning, stacklevel: int = 2) -> None:
    """Warn, unless this thread is collecting such notes. `stacklevel` is as in `warnings.warn`."""
    for wanted, notes in _collectors.get():
        if issubclass(kind, wanted):
            notes.append(text)
            return
    warnings.warn(text, kind, stacklevel=stacklevel + 1)


@contextmanager
def collecting(kind: type[Warning] = EpimacroWarning) -> Iterator[list[str]]:
    """Gather this thread's notes of one kind in a list, in place of warning of them."""
    notes: list[str] = []
    token = _collectors.set(((kind, notes), *_collectors.get()))
    try:
        yield notes
    finally:
        _collectors.reset(token)
