"""Errors in a user's model, reworded in their own names and placed in their own file."""

import inspect
import os
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax

from epimacro.errors import EpimacroError, ModelError, unknown_name

_NOT_THE_USERS = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    f"{Path(__file__).parents[1]}{os.sep}",
    f"{Path(jax.__file__).parent}{os.sep}",
    "<frozen",
    "<string>",
)
#: The most particular first, since one is a kind of another.
_ADVICE = {
    jax.errors.TracerBoolConversionError: "branches on a number that is not known while JAX "
    "traces the model. In place of `if`, `and`, `or`, `min` and `max`, use jnp.where(test, a, b), "
    "`&`, `|`, jnp.minimum and jnp.maximum.",
    jax.errors.TracerArrayConversionError: "hands a traced number to NumPy. Use jax.numpy in its "
    "place: jnp.exp for np.exp, and jnp.asarray(table)[index] for table[index].",
    jax.errors.TracerIntegerConversionError: "counts or indexes with a traced number. Index a JAX "
    "array with now.t.astype(int), and declare a size with equinox.field(static=True).",
    jax.errors.ConcretizationTypeError: "needs a plain Python number, but gets a traced one. Leave "
    "out float() and int(), and use jax.numpy in place of math.",
}
#: What is the model's fault wherever it is raised.
SLIPS = (ModelError, *_ADVICE)


class ReturnError(ModelError):
    """What a method returned does not fit. By then, no line of the user's is on the stack."""

    def __init__(self, source: str, fault: str) -> None:
        super().__init__(f"{source} {fault}")
        self.method = source.removesuffix("()")


class PlacedError(ModelError):
    """A mistake whose message already names its file and line."""


@contextmanager
def explained(model: Any, kinds: Any = SLIPS) -> Iterator[None]:
    """Turn these kinds of error, if they arise in a user's code, into one that names the place."""
    try:
        yield
    except PlacedError:
        raise
    except kinds as error:
        place = _place(error, model)
        if place is None or (
            isinstance(error, EpimacroError) and not isinstance(error, ModelError)
        ):
            raise
        file, line = Path(place.filename).name, place.lineno
        raise PlacedError(f"{file}, line {line}: {_cause(error, place, model)}") from error


def _is_users(file: str) -> bool:
    return not file.startswith(_NOT_THE_USERS)


def _place(error: BaseException, model: Any) -> traceback.FrameSummary | None:
    if isinstance(error, ReturnError):
        return _definition(getattr(type(model), error.method, None))
    frames = [f for f in traceback.extract_tb(error.__traceback__) if _is_users(f.filename)]
    return frames[-1] if frames else None


def _definition(method: Any) -> traceback.FrameSummary | None:
    code = getattr(inspect.unwrap(method), "__code__", None)
    if code is None or not _is_users(code.co_filename):
        return None
    return traceback.FrameSummary(code.co_filename, code.co_firstlineno, code.co_name)


def _cause(error: BaseException, place: traceback.FrameSummary, model: Any) -> str:
    if isinstance(error, ReturnError):
        return str(error)
    code = f"`{place.line}`" if place.line else "This line"
    within = "" if place.name.startswith("<") else f" in {place.name}()"
    for kind, advice in _ADVICE.items():
        if isinstance(error, kind):
            return f"{code}{within} {advice}"
    if isinstance(error, ModelError):
        cause = str(error)
    elif isinstance(error, AttributeError) and type(error.obj) is type(model):
        own = [name for name in dir(error.obj) if not name.startswith("__")]
        cause = str(unknown_name("parameter or method", str(error.name), own))
    elif isinstance(error, KeyError):
        cause = f"A dictionary has no key {error}."
    else:
        first_line = next(iter(str(error).strip().splitlines()), "")
        cause = f"{type(error).__name__}: {first_line}"
    return f"{cause.rstrip('.')}{'' if cause.endswith('?') else '.'} See {code}{within}."
