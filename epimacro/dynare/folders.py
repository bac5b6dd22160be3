"""The only files that a model may read: those in its own folder, and in folders the user names."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from epimacro.dynare.source import DynareError
from epimacro.errors import InputError
from epimacro.text import decode, read_bytes

MAX_TEXT_BYTES = 5_000_000
# Unlike the methods of `Path`, these do not raise for a name that is too long.
is_file, is_folder = os.path.isfile, os.path.isdir


class Outside(InputError):
    """A path that leaves the folders which may be read."""


class Folders:
    """Keeps what it has read, so that running the file again sees the same bytes."""

    def __init__(self, home: Path, named: Sequence[str | Path] = ()) -> None:
        self.roots = [Path(os.path.realpath(folder)) for folder in (home, *named)]
        for folder, root in zip(named, self.roots[1:], strict=True):
            if not is_folder(root):
                raise DynareError(str(folder), "There is no such folder to include.")
        self._contents: dict[Path, bytes] = {}

    def inside(self, name: str, base: Path | None = None) -> Path | None:
        """Where a name leads, after links, if that may be read. Authors on Windows write `a\\b`."""
        if "\0" in name or len(name) > 1000 or not name.isprintable():
            return None
        path = Path(os.path.realpath((base or self.roots[0]) / name.replace("\\", "/")))
        return path if any(path.is_relative_to(root) for root in self.roots) else None

    def find(self, name: str, further: Iterable[Path] = ()) -> Path | None:
        """The first file of this name, in the model's folder, the named ones and then `further`."""
        paths = [self.inside(name, base) for base in (*self.roots, *further)]
        if not any(paths):
            raise Outside(
                f"{name[:200]} is outside the model's folder, so it is not read. "
                "Allow its folder with --include."
            )
        return next((p for p in paths if p and (p in self._contents or is_file(p))), None)

    def require(self, name: str) -> Path:
        if not (path := self.find(name)):
            raise InputError(f"There is no file {name} beside the model.")
        return path

    def content(self, path: Path, limit: int = MAX_TEXT_BYTES) -> bytes:
        if path not in self._contents:
            self._contents[path] = read_bytes(path, limit)
        return self._contents[path]

    def text(self, path: Path) -> str:
        return decode(self.content(path), path)
