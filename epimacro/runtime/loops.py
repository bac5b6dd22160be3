"""Scans over the periods that are fast for any model, and under the user's own `jit`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array

from epimacro.runtime.derivatives import slope_of_moving
from epimacro.runtime.devices import on_one_cpu
from epimacro.runtime.kernels import (
    KERNELS_ON,
    Flat,
    Route,
    as_kernel,
    contents,
    current_route,
    equations,
    ravel,
    unravel,
)

Body = Callable[[Any, Any], Any]
# By default XLA hands matrix products and large sums to a library, which a kernel cannot call.
LARGEST_ARRAY = 1024


def scan(body: Body, first: Any, periods: Any, reverse: bool = False) -> Any:
    """`small_scan`, with each pytree of floats carried as one vector.

    Outside a kernel, a loop over many separate arrays is spread across threads, which makes it
    10 times slower.
    """
    if current_route() is Route.WHOLE:
        return lax.scan(body, first, periods, reverse=reverse)[1]
    horizon = len(jax.tree.leaves(periods)[0])
    rows, shapes = _one_period(periods), []

    def step(carry: Array, row: Array) -> tuple[Array, Array]:
        moved, output = body(unravel(carry, first), unravel(row, rows))
        shapes.append(output)
        return ravel(moved), ravel(output)

    outputs = small_scan(step, ravel(first), ravel(periods, horizon), reverse)
    return unravel(outputs, shapes[0])


def small_scan(body: Body, first: Any, periods: Any, reverse: bool = False) -> Any:
    """The stacked outputs of `lax.scan`. A loop over small arrays is a kernel of its own."""
    # Sharding would put exchanges between devices into the kernel, which cannot hold them.
    if current_route() is not Route.LOOPS or not (KERNELS_ON and on_one_cpu()):
        return lax.scan(body, first, periods, reverse=reverse)[1]
    step, returned = jax.make_jaxpr(body, return_shape=True)(first, _one_period(periods))
    spelled = step.jaxpr.replace(eqns=[_spelled_out(equation) for equation in step.eqns])
    unfit, largest = contents(spelled)
    products = any(e.primitive.name == "dot_general" for e in equations(spelled.eqns))
    arrays, structure = jax.tree.flatten((step.consts, first, periods))
    exact = all(jax.typeof(x).dtype in (jnp.float64, bool) for x in arrays)
    small = exact and not unfit and not products and largest <= LARGEST_ARRAY

    @partial(jax.jit, inline=True)
    def loop(arrays: list[Array]) -> list[Array]:
        closed_over, start, rows = jax.tree.unflatten(structure, arrays)

        def traced(*state: Any) -> Any:
            jaxpr = spelled if small else step.jaxpr
            leaves = jax.core.eval_jaxpr(jaxpr, closed_over, *jax.tree.leaves(state))
            return jax.tree.unflatten(jax.tree.structure(returned), leaves)

        return jax.tree.leaves(lax.scan(traced, start, rows, reverse=reverse)[1])

    outputs = (_with_cpu_kernel(loop) if small else loop)([jnp.asarray(x) for x in arrays])
    return jax.tree.unflatten(jax.tree.structure(returned[1]), outputs)


def _one_period(periods: Any) -> Any:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), periods)


def _spelled_out(equation: Any) -> Any:
    """A matrix product as a sum of products. Any other operation as it is."""
    if equation.primitive.name != "dot_general":
        return equation
    summed, shared = equation.params["dimension_numbers"]
    result = equation.outvars[0].aval

    def product(*factors: Array) -> Array:
        shape = [*result.shape, *(factors[0].shape[axis] for axis in summed[0])]
        last, terms, free = range(result.ndim, len(shape)), [], len(shared[0])
        for factor, inner, batch in zip(factors, summed, shared, strict=True):
            own = [axis for axis in range(factor.ndim) if axis not in (*batch, *inner)]
            places = [*range(len(batch)), *range(free, (free := free + len(own))), *last]
            ordered = factor.astype(result.dtype).transpose([*batch, *own, *inner])
            terms.append(lax.broadcast_in_dim(ordered, shape, places))
        return (terms[0] * terms[1]).sum(tuple(last), dtype=result.dtype)

    (call,) = jax.make_jaxpr(jax.jit(product))(*(x.aval for x in equation.invars)).eqns
    return equation.replace(primitive=call.primitive, params=call.params)


def _with_cpu_kernel(plain: Flat) -> Flat:
    """A kernel that turns back into plain code on other devices, when batched or differentiated."""

    @custom_vmap
    def single(arrays: list[Array]) -> list[Array]:
        return lax.platform_dependent(arrays, cpu=partial(_guarded_kernel, plain), default=plain)

    @single.def_vmap
    def batch(size: int, batched: Any, arrays: list[Array]) -> Any:
        axes = [0 if flag else None for flag in batched[0]]
        outputs = jax.vmap(plain, (axes,))(arrays)
        return outputs, [True] * len(outputs)

    def derivative(primals: Any, tangents: Any) -> Any:
        return slope_of_moving(plain, primals[0], tangents[0])

    differentiable = jax.custom_jvp(lambda arrays: single(arrays))
    differentiable.defjvp(derivative, symbolic_zeros=True)
    return differentiable


def _guarded_kernel(function: Flat, arrays: list[Array]) -> list[Array]:
    """A kernel that needs no compiler options, because it is one branch that is always taken.

    XLA splits long arrays over threads, which breaks a kernel, but not within a branch. The test
    also keeps the operand in use, and the barriers keep XLA from folding the branch away.
    """

    def branch(inputs: list[Array]) -> list[Array]:
        blank = jax.eval_shape(function, inputs[1:])
        return lax.cond(
            inputs[0],
            lambda: lax.optimization_barrier(function(inputs[1:])),
            lambda: [jnp.zeros_like(x) for x in blank],
        )

    return as_kernel(branch, lax.optimization_barrier([jnp.array(True), *arrays]))
