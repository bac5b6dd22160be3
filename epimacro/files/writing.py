"""Writing files so that none is lost or left half written."""

import os
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path

from epimacro.errors import InputError

DRAFT_PREFIX = ".epimacro-draft-"


def check_folder(folder: str | Path, names: Iterable[str], overwrite: bool = False) -> None:
    """Raise unless files of these names can go into the folder. Creates nothing."""
    folder = Path(folder)
    with explained(folder):
        nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
        if not nearest.is_dir():
            raise InputError(f"Cannot write to {folder}: {nearest} is a file, not a folder.")
        tempfile.TemporaryFile(dir=nearest).close()
        for name in names:
            if (folder / name).is_dir():
                raise InputError(f"Cannot write {folder / name}: it is a folder.")
            if not overwrite and (folder / name).exists():
                raise InputError(
                    f"{folder / name} already exists. Choose another folder, or replace it with "
                    "--overwrite (overwrite=True in Python)."
                )


def write_files(
    folder: str | Path, files: Mapping[str, str | bytes], overwrite: bool = False, lock: bool = True
) -> None:
    """Write all the files or none. They are drafted in full, then moved into place together.

    A caller that already holds the folder's lock passes `lock=False`.
    """
    folder = Path(folder)
    check_folder(folder, files, overwrite)
    with explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=DRAFT_PREFIX, dir=folder) as drafts:
            for name, content in files.items():
                with Path(drafts, name).open("wb") as draft:
                    draft.write(content.encode() if isinstance(content, str) else content)
                    draft.flush()
                    os.fsync(draft.fileno())
            with locked(folder) if lock else nullcontext(), _uninterrupted():
                check_folder(folder, files, overwrite)
                for name in files:
                    Path(drafts, name).replace(folder / name)


def write_file(
    path: str | Path, content: str | bytes, overwrite: bool = False, lock: bool = True
) -> None:
    write_files(Path(path).parent, {Path(path).name: content}, overwrite, lock)


@contextmanager
def locked(folder: Path, wait: bool = True) -> Iterator[None]:
    """Keep other processes out of a folder. The system frees the lock if this one is killed."""
    try:
        import fcntl
    except ImportError:  # Windows cannot lock a folder; each file is still replaced whole.
        yield
        return
    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            raise InputError(
                f"Another run is writing to {folder}. Wait, or choose another."
            ) from None
        except OSError:
            pass  # Some network file systems have no locks.
        yield
    finally:
        os.close(handle)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and termination until the block is done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    kinds = signal.SIGINT, signal.SIGTERM
    handlers = [signal.signal(kind, lambda number, _: held.append(number)) for kind in kinds]
    try:
        yield
    finally:
        for kind, handler in zip(kinds, handlers, strict=True):
            signal.signal(kind, handler)
        for number in held:
            signal.raise_signal(number)


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    """Turn the system's refusal to write into an `InputError` that names the folder."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from None
