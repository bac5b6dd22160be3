"""JAX's own disk cache, which serves the programs that a user jits around ours."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import jax

#: Programs that take fewer seconds than this to compile are not worth a file.
SLOW_COMPILATION = 0.2
_THRESHOLD = "jax_persistent_cache_min_compile_time_secs"
_enabled, _builds, _counting = False, 0, threading.Lock()


def enable(folder: Path) -> None:
    global _enabled
    _enabled = True
    jax.config.update("jax_compilation_cache_dir", str(folder))
    _count_builds(0)


@contextmanager
def bypassed() -> Iterator[None]:
    """An executable that came out of JAX's cache cannot be serialised again, so keep ours out."""
    _count_builds(+1)
    try:
        yield
    finally:
        _count_builds(-1)


def _count_builds(change: int) -> None:
    global _builds
    with _counting:
        _builds += change
        if _enabled:
            jax.config.update(_THRESHOLD, 1e9 if _builds else SLOW_COMPILATION)
