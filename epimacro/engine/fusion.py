"""Loops that compile to one CPU kernel, and loop conditions that stay cheap under `vmap`."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array, Bool

Out = TypeVar("Out")

# XLA cannot put a sort, a scatter or a library call inside a kernel, so only these are let in.
KERNEL_OPERATIONS = frozenset(
    """
    abs add add_any and argmax argmin broadcast_in_dim ceil clamp closed_call concatenate cond
    convert_element_type copy cos custom_jvp_call custom_linear_solve custom_vmap_call div
    dot_general dynamic_slice dynamic_update_slice eq exp expm1 floor ge gt integer_pow iota
    is_finite jit le log log1p logistic lt lt_to max min mul ne neg not or pad pow reduce_and
    reduce_max reduce_min reduce_or reduce_sum rem remat2 checkpoint reshape rev round rsqrt scan
    select_n sign sin slice split sqrt square squeeze stack stop_gradient sub tile transpose
    unstack while xla_metadata_value
    """.split()  # noqa: SIM905
)


def _equations(jaxpr: Any) -> Iterator[Any]:
    for equation in getattr(jaxpr, "jaxpr", jaxpr).eqns:
        yield equation
        for value in equation.params.values():
            for inner in value if isinstance(value, tuple) else (value,):
                if hasattr(inner, "eqns"):
                    yield from _equations(inner)


def primitives(jaxpr: Any) -> set[str]:
    """The operations in a traced program."""
    return {equation.primitive.name for equation in _equations(jaxpr)}


def largest_array(jaxpr: Any) -> int:
    """The most entries of any array in a traced program."""
    return max(out.aval.size for equation in _equations(jaxpr) for out in equation.outvars)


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
    # XLA aborts on a kernel that has a constant for an operand, so all go in as one computed array.
    inputs = traced.consts

    def run(packed: Array) -> list[Array]:
        parts = [
            part.astype(x.dtype) for part, x in zip(unravel(packed, inputs), inputs, strict=True)
        ]
        return jax.core.eval_jaxpr(traced.jaxpr, parts)

    outputs = jax.jit(run)(ravel(inputs))
    if primitives(traced) <= KERNEL_OPERATIONS:
        outputs = set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def scan(body: Callable[[Any, Any], Any], first: Any, periods: Any, reverse: bool = False) -> Any:
    """The stacked outputs of `lax.scan`, with each pytree of floats carried as one vector.

    Outside a kernel, a loop over many separate arrays is spread across threads, which makes it
    10 times slower.
    """
    if inside_kernel():
        return lax.scan(body, first, periods, reverse=reverse)[1]
    horizon = len(jax.tree.leaves(periods)[0])
    rows = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), periods)
    shapes = []

    def step(carry: Array, row: Array) -> tuple[Array, Array]:
        moved, output = body(unravel(carry, first), unravel(row, rows))
        shapes.append(output)
        return ravel(moved), ravel(output)

    outputs = lax.scan(step, ravel(first), ravel(periods, horizon), reverse=reverse)[1]
    return unravel(outputs, shapes[0])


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


@custom_vmap
def anywhere(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """`flag`, or under `vmap` whether any member's is set: a branch on it can still be skipped."""
    return flag


@anywhere.def_vmap
def _any_member(size: int, batched: Any, flags: Array) -> tuple[Array, bool]:
    return anywhere(jnp.any(flags)), False


def choose(flag: Bool[Array, ""], chosen: Out, otherwise: Out) -> Out:
    """`where` over whole pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), chosen, otherwise)


def only_if(flag: Bool[Array, ""], compute: Callable[[], Out], otherwise: Out) -> Out:
    """`compute()` where `flag` is set. Unlike `lax.cond`, it is skipped under `vmap` too."""
    return lax.cond(anywhere(flag), lambda: choose(flag, compute(), otherwise), lambda: otherwise)
