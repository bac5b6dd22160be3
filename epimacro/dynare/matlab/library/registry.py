"""The table of built-in functions, by their names in Matlab.

Each takes the interpreter, which is called `m` throughout, and then Matlab's arguments.
"""

from collections.abc import Callable
from functools import partial

from epimacro.dynare.matlab.calls import Builtin

LIBRARY: dict[str, Builtin] = {}


def builtin(names: str) -> Callable[[Builtin], Builtin]:
    """Register a function under each of these names."""

    def register(function: Builtin) -> Builtin:
        LIBRARY.update(dict.fromkeys(names.split(), function))
        return function

    return register


def family(**members: object) -> Callable[[Builtin], Builtin]:
    """Register a function under each keyword, with that keyword's value as its first argument."""

    def register(function: Builtin) -> Builtin:
        LIBRARY.update({name: partial(function, first) for name, first in members.items()})
        return function

    return register
