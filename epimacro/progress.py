"""What a long search is doing, shown once it has taken a second."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import current_thread, main_thread

#: Seconds before the first line, and between lines.
PAUSE = 1.0
_display: ContextVar[Callable[[str], None] | None] = ContextVar("display", default=None)
#: The time of the next line. It is in a list so that copies of the context share it.
_due: ContextVar[list[float] | None] = ContextVar("due", default=None)
_watcher: ContextVar[Callable[[Callable[[], str]], None] | None] = ContextVar(
    "watcher", default=None
)


@contextmanager
def watched_by(watcher: Callable[[Callable[[], str]], None]) -> Iterator[None]:
    """Call `watcher` before each compilation and after each round. It may raise, to stop them."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def tell_watcher(describe: Callable[[], str]) -> None:
    """Pass `describe` to the watcher, if there is one. It makes the line only when called."""
    if watcher := _watcher.get():
        watcher(describe)


@contextmanager
def shown_by(display: Callable[[str], None]) -> Iterator[None]:
    """Send the lines to `display`. By default they go to a terminal or a notebook, if any."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


@contextmanager
def searching() -> Iterator[None]:
    """Start the clock, unless a larger search has. Workers in other threads stay silent."""
    if _due.get() or current_thread() is not main_thread():
        yield
        return
    due = [time.monotonic() + PAUSE]
    token, first = _due.set(due), due[0]
    try:
        yield
    finally:
        _due.reset(token)
        if due[0] != first and not _display.get():
            _overwrite("")


def report(describe: Callable[[], str]) -> None:
    """Tell the watcher of progress, and show the line from `describe` if one is due."""
    tell_watcher(describe)
    due = _due.get()
    if due and time.monotonic() >= due[0]:
        due[0] = time.monotonic() + PAUSE
        (_display.get() or _overwrite)(describe())


def _overwrite(line: str) -> None:
    if sys.stderr and (sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")):
        print(f"\r{line[:79]:79}\r", end="", file=sys.stderr, flush=True)
