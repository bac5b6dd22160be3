"""Preconditioned GMRES, in the form that updates the residual itself (also called GCR)."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from epimacro.runtime.branching import anywhere
from epimacro.solver.dense import inner

Operator = Callable[[Array], Array]
#: Room for the search directions, and for their images.
Workspace = tuple[Array, Array]


# jax.scipy's GMRES takes 1.4 ms a Newton step, more than a whole solve here, and reports success
# when it has not converged.
def gmres(
    product: Operator, precondition: Operator, rhs: Array, target: Float[Array, ""], size: int
) -> tuple[Array, Float[Array, ""], Int[Array, ""]]:
    """Bring the residual's norm to `target` in at most `size` products.

    Returns the solution, the norm reached and the number of products.
    """
    return gmres_in(workspace(rhs, size), product, precondition, rhs, target)[:3]


def workspace(like: Array, size: int) -> Workspace:
    return (jnp.zeros((size, *like.shape)),) * 2


def gmres_in(
    space: Workspace, product: Operator, precondition: Operator, rhs: Array, target: Array
) -> tuple[Array, Float[Array, ""], Int[Array, ""], Workspace]:
    """The same in a workspace that it hands back, since clearing one is slow at long horizons."""
    size = len(space[0])

    def unfinished(state: Any) -> Array:
        count, _, _, norm, _, _ = state
        return anywhere((norm > target) & (count < size))

    def extend(state: Any) -> Any:
        count, solution, residual, norm, directions, images = state

        def orthogonalise(index: Array, pair: Any) -> Any:
            overlap = inner(images[index], pair[1])
            return pair[0] - overlap * directions[index], pair[1] - overlap * images[index]

        direction = precondition(residual)
        direction, image = lax.fori_loop(0, count, orthogonalise, (direction, product(direction)))
        # Members of a batch that have finished add nothing more.
        length = jnp.where(norm > target, norm_of(image), jnp.inf)
        direction, image = direction / length, image / length
        weight = inner(image, residual)
        residual = residual - weight * image
        return (
            count + 1,
            solution + weight * direction,
            residual,
            norm_of(residual),
            lax.dynamic_update_index_in_dim(directions, direction, count, 0),
            lax.dynamic_update_index_in_dim(images, image, count, 0),
        )

    start = jnp.zeros((), int), jnp.zeros_like(rhs), rhs, norm_of(rhs), *space
    count, solution, _, norm, directions, images = lax.while_loop(unfinished, extend, start)
    return solution, norm, count, (directions, images)


def norm_of(vector: Array) -> Float[Array, ""]:
    return jnp.sqrt(inner(vector, vector))
