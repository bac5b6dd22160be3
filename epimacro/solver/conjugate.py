"""Preconditioned conjugate gradients that notice negative curvature."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from epimacro.runtime.branching import choose
from epimacro.solver.dense import Vector, dot

#: The most products in a solve, and the share of the solution's energy that it may leave.
MOST_PRODUCTS, ACCURACY = 20, 1e-6


class Conjugate(NamedTuple):
    solution: Vector
    #: What `product` gives beside the image, for the solution.
    more: Any
    #: 1 if it converged, -1 at a direction of negative curvature, and 0 if it ran out.
    ending: Any
    #: How many of the preconditioner's negative eigenvalues its directions have covered.
    covered: Any


# JAX's `cg` needs a definite preconditioner, and does not say if it met negative curvature.
def conjugate_gradients(
    product: Callable[[Vector], tuple[Vector, Any]],
    precondition: Callable[[Vector], Vector],
    rhs: Vector,
    blank: Any,
    negatives: Any = 0,
) -> Conjugate:
    """Each direction is conjugate to all before, so the preconditioner need not be definite.

    It goes on until it has covered the preconditioner's `negatives`, where a saddle could hide.
    """

    def extend(state: Any) -> Any:
        count, found, residual, energy, directions, images = state
        direction = precondition(residual)
        left = dot(direction, residual)

        def conjugate(index: Any, vector: Vector) -> Vector:
            return vector - dot(images[index], vector) * directions[index]

        def advance() -> Any:
            vector = lax.fori_loop(0, count, conjugate, direction)
            image, more = product(vector)
            curvature = dot(vector, image)
            unit = lax.rsqrt(jnp.abs(curvature))
            weight = unit * dot(vector, residual)
            # Downhill along negative curvature is progress too, though its length is a guess.
            moved = jax.tree.map(lambda x, y: x + weight * unit * y, found[:2], (vector, more))
            solution, more = choose(jnp.isfinite(weight), moved, found[:2])
            ending = jnp.where(curvature > 0, 0.0, -1.0)
            further = Conjugate(solution, more, ending, found.covered + (left < 0))
            kept = (
                lax.dynamic_update_index_in_dim(rows, unit * row, count, 0)
                for rows, row in ((directions, vector), (images, image))
            )
            return count + 1, further, residual - weight * unit * image, energy + weight**2, *kept

        def converged() -> Any:
            return count, found._replace(ending=jnp.ones(())), *state[2:]

        least = ACCURACY * energy * (found.covered >= negatives)
        return lax.cond(jnp.abs(left) > least, advance, converged)

    rows, zero = jnp.zeros((MOST_PRODUCTS, len(rhs))), jnp.zeros(())
    first = jnp.zeros((), int), Conjugate(0 * rhs, blank, zero, zero), rhs, zero, rows, rows
    return lax.while_loop(lambda x: (x[1].ending == 0) & (x[0] < MOST_PRODUCTS), extend, first)[1]
