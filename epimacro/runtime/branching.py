"""Branches and loop conditions that stay cheap under `vmap`."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool

Out = TypeVar("Out")


@custom_vmap
def anywhere(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """`flag`, or under `vmap` whether any member's is set: a branch on it can still be skipped."""
    return flag


@anywhere.def_vmap
def _any_member(size: int, batched: Any, flags: Array) -> tuple[Array, bool]:
    return anywhere(jnp.any(flags)), False


def choose(flag: Bool[Array, ""], chosen: Out, otherwise: Out) -> Out:
    """`where` over whole pytrees. A leaf that both share costs nothing."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(flag, a, b), chosen, otherwise)


def only_if(flag: Bool[Array, ""], compute: Callable[[], Out], otherwise: Out) -> Out:
    """`compute()` where `flag` is set. Unlike `lax.cond`, it is skipped under `vmap` too."""
    return lax.cond(anywhere(flag), lambda: choose(flag, compute(), otherwise), lambda: otherwise)
