"""The names of the two routes to an equilibrium, and the codes by which a result records them."""

from typing import Any

from epimacro.errors import unknown_name

AUTO, SEQUENTIAL, PARALLEL = METHODS = "auto", "sequential", "parallel"
BY_SEQUENTIAL, BY_PARALLEL, FELL_BACK = range(3)


def checked_method(method: Any) -> str:
    if not isinstance(method, str) or method not in METHODS:
        raise unknown_name("method", str(method), METHODS)
    return method
