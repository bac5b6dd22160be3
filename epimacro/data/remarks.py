"""Counts and lists in the reader's notes and errors."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from epimacro.errors import InputError


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (int(number) != 1)}"


def some(items: Any, most: int = 4, separator: str = ", ") -> str:
    """The items as text. Of more than `most`, only the first few and the last are shown."""
    items = list(items)
    shown = items if len(items) <= most else [*items[: most - 1], "...", items[-1]]
    return separator.join(str(item) or "blank" for item in shown)


@contextmanager
def about_file(path: Any) -> Iterator[None]:
    """Put the file's name before any error about it that lacks it."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


@contextmanager
def without_flags(path: Path) -> Iterator[None]:
    """For a file that is the value of a flag, and so takes the reader's options after its name."""
    try:
        yield
    except InputError as error:
        options = "column|where|sum|sheet|date-\\w+|decimal|encoding|frequency|weeks|dated"
        if not (flag := re.search(f"--({options})", str(error))):
            raise
        raise InputError(f"{error} Here, write it as {path.name}#{flag[1]}=VALUE") from None
