"""The pieces that the text of flags is made of."""

import json
from collections.abc import Iterator
from typing import Any

from epimacro.cli.options import Texts
from epimacro.errors import InputError
from epimacro.files.path_specs import parse_number


def pairs(texts: Texts, flag: str) -> Iterator[tuple[str, str]]:
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not (name.strip() and equals and value.strip()):
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}.")
        yield name.strip(), value.strip()


def numbers(text: str, name: str) -> Any:
    """A number, or an array in square brackets."""
    if not text.startswith("["):
        return parse_number(text, name)
    try:
        return json.loads(text)
    except ValueError:
        raise InputError(
            f"{name} must be a number or a list such as [1, 0.5], not {text!r}."
        ) from None


def interval(text: str, name: str) -> tuple[float, float]:
    ends = text.split(":")
    if len(ends) != 2:
        raise InputError(f"Write {name} as LOW:HIGH, not {text!r}.")
    low = parse_number(ends[0], f"The low end of {name}")
    high = parse_number(ends[1], f"The high end of {name}")
    return low, high


def bounds_of(text: str) -> tuple[Any, Any]:
    """LOW:HIGH, where each end is a number or an array in square brackets."""
    ends = [end.strip() for end in text.split(":")]
    if len(ends) != 2:
        raise InputError(f"Write the bounds as LOW:HIGH, not {text!r}.")
    low = numbers(ends[0], "The low end of the bounds")
    high = numbers(ends[1], "The high end of the bounds")
    return low, high
