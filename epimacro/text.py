"""Reading text as people save it, in any encoding and with any line ends."""

import codecs
from pathlib import Path
from typing import Any

from epimacro.errors import InputError

MAX_BYTES = 10**9
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | Path, limit: int = MAX_BYTES) -> bytes:
    """The whole of an ordinary file, unless it is larger than `limit`."""
    path = Path(path)
    try:
        if not path.is_file():
            raise InputError(
                f"{path} is not a file." if path.exists() else f"There is no file {path}."
            )
        if (size := path.stat().st_size) > limit:
            most = "1 GB" if limit == MAX_BYTES else f"{limit / 1e6:g} MB"
            raise InputError(f"{path} is too large: {size / 1e6:,.0f} MB, and the limit is {most}.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def decode(content: bytes, name: Any, encoding: str | None = None) -> str:
    """Text with Unix line ends: as its byte-order mark says, else UTF-8, else Windows' Latin-1."""
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    # In UTF-16, every other byte of Latin text is zero, and which one gives the byte order.
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for codec in [marked or encoding] if marked or encoding else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(str(codec))
        except LookupError:
            raise InputError(f"There is no encoding called {codec!r}.") from None
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    raise InputError(f"{name} is not a text file, or is in an encoding that it does not declare.")


def read_text(path: str | Path) -> str:
    return decode(read_bytes(path), path)
