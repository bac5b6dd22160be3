"""What differs between an ordinary call and one under `jit`, `grad` or `vmap`."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import find_top_trace

from epimacro.errors import InputError

Arguments = ParamSpec("Arguments")
Out = TypeVar("Out")
_CONFIG: Any = jax.config


def is_eager() -> bool:
    """Whether this code runs outside every JAX transformation."""
    return type(find_top_trace(())).__name__ == "EvalTrace"


def needs_values(function: Callable[Arguments, Out]) -> Callable[Arguments, Out | None]:
    """Mark a function that looks at numbers, such as a check or a shortcut.

    Under a transformation there are none to look at, so the call is skipped and gives `None`.
    """

    @wraps(function)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Out | None:
        return function(*args, **kwargs) if is_eager() else None

    return guarded


def array_module() -> Any:
    """NumPy where it will do, since each eager call of `jax.numpy` compiles a small program."""
    return np if is_eager() else jnp


def not_differentiable(tree: Out, reason: str) -> Out:
    """`tree`, made to raise `InputError(reason)` if it is differentiated."""
    if is_eager():
        return tree

    def refuse(primals: Any, tangents: Any) -> Any:
        raise InputError(reason)

    guard = jax.custom_jvp(lambda same: same)
    guard.defjvp(refuse)
    return guard(tree)


def require_double_precision() -> None:
    if not _CONFIG.jax_enable_x64:
        raise InputError(
            "64-bit floats are turned off in JAX, and 32 bits are too few for these models. "
            'Call jax.config.update("jax_enable_x64", True), or work within jax.enable_x64(True).'
        )


def outside_transformations() -> AbstractContextManager[None]:
    """Compute on plain numbers now, even within a function that is being traced."""
    return jax.core.eval_context()
