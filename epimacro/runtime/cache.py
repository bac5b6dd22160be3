"""The optional disk cache of compiled programs. Any part of it may be deleted at any time."""

import contextlib
import hashlib
import os
import pickle
import platform
import re
import tempfile
import threading
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import jax
from jax.experimental.serialize_executable import deserialize_and_load, serialize

#: Programs that take fewer seconds than this to compile are not worth a file.
SLOW_COMPILATION = 0.2
_folder: Path | None = None
_builds, _counting = 0, threading.Lock()


def enable_cache(folder: str | Path | None = None) -> Path | None:
    """Keep compiled programs in `folder`: by default `$EPIMACRO_CACHE` or the user's cache folder.

    Returns the folder, or `None` if it cannot be written, in which case nothing is cached.
    """
    from platformdirs import user_cache_path

    global _folder
    chosen = Path(folder or os.environ.get("EPIMACRO_CACHE") or user_cache_path("epimacro"))
    try:
        chosen.mkdir(parents=True, exist_ok=True, mode=0o700)
        tempfile.TemporaryFile(dir=chosen).close()
    except OSError:
        return None
    _folder = chosen
    jax.config.update("jax_compilation_cache_dir", str(chosen / "xla"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", SLOW_COMPILATION)
    return chosen


def remembered(identity: str, build: Callable[[], Any], device: Any) -> Any:
    """The executable stored for `identity`, loaded on `device`, or else whatever `build` returns.

    JAX's own cache needs a trace first, which takes longer than importing JAX. So a program made
    only of this package's code is stored under a hash of that code, and loads untraced.
    """
    if _folder is None:
        return build()
    path = _folder / "programs" / hashlib.sha256((_fingerprint() + identity).encode()).hexdigest()
    if (stored := _read(path, device)) is not None:
        return stored
    with _bypassing_jax_cache():
        compiled = build()
    if compiled is not None:
        with contextlib.suppress(Exception):  # A full disk costs only the next run's time.
            _write(path, compiled)
    return compiled


@contextlib.contextmanager
def _bypassing_jax_cache() -> Iterator[None]:
    """An executable that came out of JAX's cache cannot be serialised again, so keep ours out."""

    def count(change: int) -> None:
        global _builds
        with _counting:
            _builds += change
            seconds = 1e9 if _builds else SLOW_COMPILATION
            jax.config.update("jax_persistent_cache_min_compile_time_secs", seconds)

    count(+1)
    try:
        yield
    finally:
        count(-1)


@cache
def _fingerprint() -> str:
    import jaxlib

    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    processor = platform.machine() + platform.node()
    with contextlib.suppress(OSError, TypeError):
        processor = re.search("(flags|Features).*", Path("/proc/cpuinfo").read_text())[0]  # type: ignore[index]
    settings = os.environ.get("XLA_FLAGS"), jax.device_count(), platform.python_version()
    return repr((digest.hexdigest(), jax.__version__, jaxlib.__version__, processor, settings))


def _read(path: Path, device: Any) -> Any:
    try:
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        stored = pickle.loads(content[32:])
        code, inputs, outputs = stored.run
        run = deserialize_and_load(code, inputs, outputs, device.client, [device])
        return stored._replace(run=run)
    except Exception:  # Whatever is wrong with an entry, compiling again replaces it.
        return None


def _write(path: Path, compiled: Any) -> None:
    content = pickle.dumps(compiled._replace(run=serialize(compiled.run)))
    path.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch, "entry")
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(path)
