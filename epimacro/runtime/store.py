"""The optional disk cache of compiled programs. Any part of it may be deleted at any time."""

import atexit
import contextlib
import hashlib
import os
import pickle
import platform
import re
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import jax
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from epimacro.errors import InputError
from epimacro.runtime import jax_cache
from epimacro.runtime.compiler import Executable, device_for
from epimacro.runtime.identity import log, toolchain
from epimacro.runtime.kernels import Route

DEFAULT_MEGABYTES = 500
#: Our entries and JAX's. Nothing else in the folder is ever deleted.
_ENTRY = re.compile(r"programs/[0-9a-f]{64}|xla/.*-[0-9a-f]{64}-cache")
_folder: Path | None = None
_limit = 1e6 * DEFAULT_MEGABYTES


def enable_cache(folder: str | Path | None = None) -> Path | None:
    """Keep compiled programs on disk, so that later processes need not compile them again.

    `folder` is by default `$EPIMACRO_CACHE`, or else the user's cache folder. It is kept under
    500 MB, or `$EPIMACRO_CACHE_MB`. JAX's own compilation cache is turned on too, inside it.
    Returns the folder, or `None` if it cannot be written, in which case nothing changes.
    """
    from platformdirs import user_cache_path

    global _folder, _limit
    _limit = _limit_in_bytes()
    chosen = Path(folder or os.environ.get("EPIMACRO_CACHE") or user_cache_path("epimacro"))
    try:
        chosen.mkdir(parents=True, exist_ok=True, mode=0o700)
        tempfile.TemporaryFile(dir=chosen).close()
    except OSError:
        return None
    _folder = chosen
    jax_cache.enable(chosen / "xla")
    return chosen


def read(name: str) -> Executable | None:
    """The executable stored under `name`, which loads with no tracing, if there is one."""
    if _folder is None:
        return None
    path = _path(_folder, name)
    try:
        content = path.read_bytes()
        # An entry begins with the 32 bytes of its checksum, which shows whether it is damaged.
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        stored = pickle.loads(content[32:])
        if stored.route is not Route.WHOLE:
            _bind_lapack()
        device = device_for(stored.route)
        load = partial(deserialize_and_load, backend=device.client, execution_devices=[device])
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            compiled = list(pool.map(lambda saved: load(*saved), stored.compiled))
    except Exception:  # Whatever is wrong with an entry, compiling again replaces it.
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    log.debug("Loaded a program on the route '%s' from %s.", stored.route.value, path)
    return stored._replace(compiled=compiled)


@cache
def _bind_lapack() -> None:
    """JAX finds LAPACK when it first lowers a call to it. Until then, such a call would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), float))


def write(name: str, executable: Executable) -> None:
    if _folder is None or not executable.portable:
        return
    path = _path(_folder, name)
    try:
        content = pickle.dumps(executable._replace(compiled=[*map(serialize, executable.compiled)]))
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            draft = Path(scratch, "entry")
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(path)
    except Exception as error:  # A full disk costs only the next run's time.
        log.debug("A program was not saved: %s", error)
    _prune()


@atexit.register
def _prune() -> None:
    """Delete the entries that have gone unused for longest, until the rest fit in the limit."""
    entries = []
    for path in _folder.glob("*/*") if _folder else ():
        if _ENTRY.fullmatch(f"{path.parent.name}/{path.name}"):
            with contextlib.suppress(OSError):  # Another process may be pruning too.
                entries.append((path.stat(), path))
    room = _limit
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        if (room := room - status.st_size) < 0:
            with contextlib.suppress(OSError):
                path.unlink()


def _limit_in_bytes() -> float:
    text = os.environ.get("EPIMACRO_CACHE_MB") or str(DEFAULT_MEGABYTES)
    if not re.fullmatch(r"\d+\.?\d*", text):
        raise InputError(f"EPIMACRO_CACHE_MB must be a number of megabytes, not {text!r}.")
    return 1e6 * float(text)


def _path(folder: Path, name: str) -> Path:
    return folder / "programs" / hashlib.sha256(f"{environment()}{name}".encode()).hexdigest()


@cache
def environment() -> str:
    """The software and the processor. Under others, the same model may trace differently."""
    processor = platform.machine() + platform.node()
    with contextlib.suppress(OSError, TypeError):
        processor = re.search("(flags|Features).*", Path("/proc/cpuinfo").read_text())[0]  # type: ignore[index]
    devices = [device.device_kind for device in jax.devices()]
    flags = os.environ.get("XLA_FLAGS")
    return repr((toolchain(), processor, devices, flags, platform.python_version()))
