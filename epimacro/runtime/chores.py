"""Work that can wait, done while a program compiles and the interpreter would stand idle."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_waiting: ContextVar[list[Callable[[], None]] | None] = ContextVar("chores", default=None)


@contextmanager
def overlapping() -> Iterator[None]:
    """Let chores wait, at most until this block ends. Their errors come before the block's own."""
    token = _waiting.set([])
    try:
        yield
    except Exception:
        do_chores()
        raise
    else:
        do_chores()
    finally:
        _waiting.reset(token)


def soon(chore: Callable[[], None]) -> None:
    """Do this now or, within `overlapping`, when the next program compiles."""
    if (waiting := _waiting.get()) is None:
        chore()
    else:
        waiting.append(chore)


def has_chores() -> bool:
    return bool(_waiting.get())


def do_chores() -> None:
    waiting, token = _waiting.get() or [], _waiting.set(None)
    try:
        for chore in waiting:
            chore()
    finally:
        waiting.clear()
        _waiting.reset(token)
