"""Lines that remember where they came from, and parsing that reports it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from lark import Lark, UnexpectedInput

from epimacro.errors import InputError


class Place(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"


class DynareError(InputError):
    """A mistake at a known place in a file."""

    # Copying or unpickling an error passes only its finished text, so `message` has a default.
    def __init__(self, place: Place | str, message: str = "") -> None:
        super().__init__(f"{place}: {message}" if message else place)


class NotUnderstood(InputError):
    """Matlab that may be right, but cannot be followed.

    It is an error only if the model needs it.
    """

    place: Place | None = None
    #: The earlier line that was not understood, if this one only used its outcome.
    origin: Any = None


class MatlabError(InputError):
    """What Matlab itself stops at, and a file may catch."""

    place: Place | None = None


class Line(NamedTuple):
    text: str
    place: Place


@contextmanager
def at(place: Place | str) -> Iterator[None]:
    """Give the place to any error that has none yet."""
    try:
        yield
    except DynareError:
        raise
    except InputError as error:
        raise DynareError(getattr(error, "place", None) or place, str(error)) from None
    except RecursionError:
        raise DynareError(place, "This is nested too deeply.") from None


def parse_number(text: str) -> float:
    """Dynare and Matlab also write an exponent with a d, as in 1d-3."""
    return float(text.lower().replace("d", "e"))


@cache
def _parser(grammar: str, starts: tuple[str, ...]) -> Lark:
    text = files(__package__).joinpath(f"{grammar}.lark").read_text(encoding="utf-8")
    return Lark(text, parser="lalr", start=list(starts), maybe_placeholders=True)


_STARTS = {
    "macro": ("expression", "loop", "definition"),
    "statements": ("statement", "expression"),
}


def parse(grammar: str, start: str, text: str, places: list[Place] | None = None) -> Any:
    """The syntax tree of `text`, whose lines come from `places`."""
    try:
        return _parser(grammar, _STARTS[grammar]).parse(text, start=start)
    except UnexpectedInput as error:
        seen = str(getattr(error, "token", None) or getattr(error, "char", ""))
        line = max(error.line, 1) if isinstance(error.line, int) else 1
        excerpt = " ".join(text.split("\n")[line - 1].split())[:80]
        message = (
            f"Unexpected {seen[:20]!r} in: {excerpt}" if seen else f"This ends too soon: {excerpt}"
        )
        raise (DynareError(places[line - 1], message) if places else InputError(message)) from None
