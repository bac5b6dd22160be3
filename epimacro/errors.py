"""The package's exceptions and warnings. Nothing here imports JAX."""

import pickle
from collections.abc import Iterable
from contextlib import suppress
from difflib import get_close_matches
from typing import Any


class EpimacroError(Exception):
    """Base of every error that the package raises on purpose."""

    def __reduce__(self) -> tuple[Any, ...]:
        # An error must reach the other process even if its result, with a user's class, cannot.
        attributes = dict.fromkeys(vars(self), b"")
        for name, value in vars(self).items():
            with suppress(Exception):
                attributes[name] = pickle.dumps(value)
        return _unpickled, (type(self), self.args, attributes)


def _unpickled(kind: type[Exception], args: Any, attributes: dict[str, bytes]) -> Exception:
    error = kind.__new__(kind, *args)
    for name, content in attributes.items():
        setattr(error, name, None)
        with suppress(Exception):
            setattr(error, name, pickle.loads(content))
    return error


class InputError(EpimacroError, ValueError):
    """A name, value or file that cannot be used."""


class ModelError(InputError):
    """A mistake in a model's own definition."""


class ConvergenceError(EpimacroError, RuntimeError):
    """No solution was found. `result` holds the failed attempt, where there is one."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class InfeasibleError(ConvergenceError):
    """No policy was found that keeps to the limits.

    `closest` is the nearest value reached. If the limits are infeasible only together, it is the
    share by which the closest policy misses one of them.
    """

    def __init__(self, message: str, closest: float, result: Any = None) -> None:
        super().__init__(message, result)
        self.closest = closest


class EpimacroWarning(UserWarning):
    """Something to know about a result that is valid."""


class HorizonWarning(EpimacroWarning):
    """The horizon ends before the model has settled."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that does not exist, with the nearest ones that do."""
    names = list(known)
    near = [other for other in names if other.lower() == name.lower()]
    near = near or get_close_matches(name, names, n=3, cutoff=0.6)
    if near:
        advice = f"Did you mean {' or '.join(map(repr, near))}?"
    elif names:
        advice = f"Choose from: {', '.join(names[:40])}{', ...' if len(names) > 40 else '.'}"
    else:
        advice = "There are none to choose from."
    return InputError(f"Unknown {kind} {name!r}. {advice}")
