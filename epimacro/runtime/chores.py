"""Work that can wait, done while a program compiles and the interpreter would stand idle."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Chore = Callable[[], object]
#: Each waiting chore, and whether it must be done even if nothing is compiled.
_waiting: ContextVar[list[tuple[Chore, bool]] | None] = ContextVar("chores", default=None)


@contextmanager
def overlapping() -> Iterator[None]:
    """Let chores wait, at most until this block ends. Their errors come before the block's own."""
    token = _waiting.set([])
    try:
        yield
    except Exception:
        do_chores(idle=False)
        raise
    else:
        do_chores(idle=False)
    finally:
        _waiting.reset(token)


def soon(chore: Chore) -> None:
    """Do this now or, within `overlapping`, when the next program compiles."""
    if (waiting := _waiting.get()) is None:
        chore()
    else:
        waiting.append((chore, True))


def if_idle(chore: Chore) -> None:
    """Do this only if a program compiles within `overlapping`. It is for work on speculation."""
    if (waiting := _waiting.get()) is not None:
        waiting.append((chore, False))


def has_chores() -> bool:
    return bool(_waiting.get())


def do_chores(idle: bool = True) -> None:
    """Do the waiting chores. Unless `idle`, those that were only speculative are dropped."""
    waiting, token = _waiting.get() or [], _waiting.set(None)
    try:
        for chore, needed in waiting:
            if needed or idle:
                chore()
    finally:
        waiting.clear()
        _waiting.reset(token)
