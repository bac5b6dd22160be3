"""Stretches of a program that compile to one CPU kernel.

XLA makes kernels of tiny loops only, and otherwise dispatches each operation of each period alone,
which makes a solve 3 times slower.
"""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from enum import Enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array

Flat = Callable[[list[Array]], list[Array]]

# Kernels rest on XLA attributes that are not documented, so only tested releases get them.
if os.environ.get("EPIMACRO_NO_KERNELS"):
    WHY_NO_KERNELS = "EPIMACRO_NO_KERNELS is set"
elif not (0, 10) <= jax.__version_info__ < (0, 13):
    WHY_NO_KERNELS = f"kernels are tested on JAX 0.10 to 0.12, and this is {jax.__version__}"
else:
    WHY_NO_KERNELS = ""
KERNELS_ON = not WHY_NO_KERNELS
# XLA cannot put a sort, a scatter or a library call inside a kernel, so only these are let in.
KERNEL_OPERATIONS = frozenset(
    """
    abs add add_any and argmax argmin atan broadcast_in_dim ceil checkpoint clamp closed_call
    concatenate cond convert_element_type copy cos cosh cumsum custom_jvp_call custom_linear_solve
    custom_vmap_call div dot_general dynamic_slice dynamic_update_slice eq erf erfc exp exp2 expm1
    floor gather ge gt integer_pow iota is_finite jit le log log1p log2 logistic lt lt_to max min
    mul ne neg not optimization_barrier or pad platform_index pow reduce_and reduce_max reduce_min
    reduce_or reduce_prod reduce_sum rem remat2 reshape rev round rsqrt scan select_n sign sin
    sinh slice split sqrt square squeeze stack stop_gradient sub tan tanh tile transpose unstack
    while xla_metadata_value
    """.split()  # noqa: SIM905
)
_KERNEL_TYPES = frozenset(["float64", "float32", "int64", "int32", "bool", "void"])


def equations(outer: Iterable[Any]) -> Iterator[Any]:
    """The equations of a traced program, with those of every loop and call inside them."""
    for equation in outer:
        yield equation
        for value in equation.params.values():
            for inner in value if isinstance(value, tuple) else (value,):
                if hasattr(inner, "eqns"):
                    yield from equations(inner.eqns)


class Contents(NamedTuple):
    """What a traced program holds that no kernel can, and the most entries of any array there."""

    unfit: set[str]
    largest_array: int


def contents(jaxpr: Any) -> Contents:
    found = list(equations(jaxpr.eqns))
    arrays = {x.aval for equation in found for x in (*equation.invars, *equation.outvars)}
    types = {getattr(getattr(array, "dtype", None), "name", "") for array in arrays}
    operations = {equation.primitive.name for equation in found}
    largest = max((getattr(array, "size", 0) for array in arrays), default=0)
    return Contents((operations - KERNEL_OPERATIONS) | (types - _KERNEL_TYPES), largest)


class Route(Enum):
    """What is compiled as kernels. All routes give the same numbers, up to rounding."""

    WHOLE = "whole program"
    LOOPS = "small loops"
    PLAIN = "ordinary"


# Under the user's own `jit` we choose no compiler options, so only small loops can be kernels.
_route = jax.make_user_context(Route.LOOPS)


def taking(route: Route) -> AbstractContextManager[None]:
    """Trace for this route."""
    return _route(route)


def current_route() -> Route:
    return _route.value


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
    """The inverse of `ravel`, for a pytree with the shapes of `like`. The leaves stay floats."""
    leaves, structure = jax.tree.flatten(like)
    parts, start = [], 0
    for leaf in leaves:
        part = lax.slice_in_dim(packed, start, (start := start + leaf.size), axis=-1)
        parts.append(lax.reshape(part, packed.shape[:-1] + leaf.shape))
    return jax.tree.unflatten(structure, parts)
