"""Stretches of a program that compile to one CPU kernel."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array

Out = TypeVar("Out")
Flat = Callable[[list[Array]], list[Array]]

#: Kernels rest on XLA attributes that are not documented, so only tested releases get them.
KERNELS_ON = (0, 10) <= jax.__version_info__ < (0, 13) and not os.environ.get("EPIMACRO_NO_KERNELS")
# XLA cannot put a sort, a scatter or a library call inside a kernel, so only these are let in.
KERNEL_OPERATIONS = frozenset(
    """
    abs add add_any and argmax argmin broadcast_in_dim ceil clamp closed_call concatenate cond
    convert_element_type copy cos custom_jvp_call custom_linear_solve custom_vmap_call div
    dot_general dynamic_slice dynamic_update_slice eq exp expm1 floor ge gt integer_pow iota
    is_finite jit le log log1p logistic lt lt_to max min mul ne neg not optimization_barrier or
    pad platform_index pow reduce_and reduce_max reduce_min reduce_or reduce_sum rem remat2
    checkpoint reshape rev round rsqrt scan select_n sign sin slice split sqrt square squeeze stack
    stop_gradient sub tile transpose unstack while xla_metadata_value
    """.split()  # noqa: SIM905
)


def _equations(jaxpr: Any) -> Iterator[Any]:
    for equation in getattr(jaxpr, "jaxpr", jaxpr).eqns:
        yield equation
        for value in equation.params.values():
            for inner in value if isinstance(value, tuple) else (value,):
                if hasattr(inner, "eqns"):
                    yield from _equations(inner)


class Contents(NamedTuple):
    """The operations in a traced program, and the most entries of any array there."""

    operations: set[str]
    largest_array: int


def contents(jaxpr: Any) -> Contents:
    equations = list(_equations(jaxpr))
    sizes = (getattr(x.aval, "size", 0) for e in equations for x in (*e.invars, *e.outvars))
    return Contents({equation.primitive.name for equation in equations}, max(sizes, default=0))


#: `off`, `allowed`, or `inside` while a kernel's own code is being traced.
_kernels = ContextVar("kernels", default="off")


@contextmanager
def _kernel_mode(mode: str) -> Iterator[None]:
    token = _kernels.set(mode)
    try:
        yield
    finally:
        _kernels.reset(token)


def allowing_kernels(allowed: bool) -> AbstractContextManager[None]:
    return _kernel_mode("allowed" if allowed else "off")


def inside_kernel() -> bool:
    return _kernels.get() == "inside"


def kernel(function: Callable[..., Out], *args: Any) -> Out:
    """Call `function`. Where kernels are allowed, XLA's CPU backend compiles it as a single one.

    XLA does so itself only for tiny loops, and otherwise dispatches each operation of each period
    alone, which makes a solve 3 times slower. The numbers are the same.
    """
    if _kernels.get() != "allowed":
        return function(*args)
    with _kernel_mode("inside"):
        traced, shapes = jax.make_jaxpr(lambda: function(*args), return_shape=True)()
    plain = partial(jax.core.eval_jaxpr, traced.jaxpr)
    fits = contents(traced).operations <= KERNEL_OPERATIONS
    outputs = as_kernel(plain, traced.consts) if fits else plain(traced.consts)
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def as_kernel(function: Flat, inputs: list[Array]) -> list[Array]:
    """`function(inputs)` as a kernel. XLA aborts on an unused operand, so all go in as one."""

    def run(packed: Array) -> list[Array]:
        parts = zip(unravel(packed, inputs), inputs, strict=True)
        return function([part.astype(x.dtype) for part, x in parts])

    outputs = jax.jit(run)(ravel(inputs))
    return set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")


def ravel(tree: Any, *leading: int) -> Array:
    """Every leaf in one array of floats, side by side behind any `leading` axes."""
    leaves = [lax.convert_element_type(leaf, jnp.float64) for leaf in jax.tree.leaves(tree)]
    parts = [lax.reshape(x, (*leading, x.size // math.prod(leading))) for x in leaves]
    return lax.concatenate(parts, len(leading)) if parts else jnp.zeros((*leading, 0))


def unravel(packed: Array, like: Any) -> Any:
    leaves, structure = jax.tree.flatten(like)
    parts, start = [], 0
    for leaf in leaves:
        part = lax.slice_in_dim(packed, start, (start := start + leaf.size), axis=-1)
        parts.append(lax.reshape(part, packed.shape[:-1] + leaf.shape))
    return jax.tree.unflatten(structure, parts)
