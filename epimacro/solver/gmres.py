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
    product: Operator,
    precondition: Operator,
    rhs: Array,
    target: Float[Array, ""],
    size: int,
    units: Operator | None = None,
) -> tuple[Array, Float[Array, ""], Int[Array, ""]]:
    """Bring the residual's norm to `target` in at most `size` products.

    `units` gives the unit of each entry of the residual, from the first estimate of the solution.
    Returns the solution, the norm reached and the number of products.
    """
    return gmres_in(workspace(rhs, size), product, precondition, rhs, target, units)[:3]


def workspace(like: Array, size: int) -> Workspace:
    return (jnp.zeros((size, *like.shape)),) * 2


def gmres_in(
    space: Workspace,
    product: Operator,
    precondition: Operator,
    rhs: Array,
    target: Array,
    units: Operator | None = None,
) -> tuple[Array, Float[Array, ""], Int[Array, ""], Workspace]:
    """The same in a workspace that it hands back, since clearing one is slow at long horizons."""
    size = len(space[0])

    def unfinished(state: Any) -> Array:
        count, _, _, norm, *_ = state
        return anywhere((norm > target) & (count < size))

    def extend(state: Any) -> Any:
        count, solution, residual, norm, directions, images, unit = state

        def orthogonalise(index: Array, pair: Any) -> Any:
            overlap = inner(images[index], pair[1])
            return pair[0] - overlap * directions[index], pair[1] - overlap * images[index]

        direction = precondition(residual * unit if units else residual)
        image = product(direction)
        if units:
            unit, before = jnp.where(count == 0, units(direction), unit), unit
            residual, image = residual * (before / unit), image / unit
        direction, image = lax.fori_loop(0, count, orthogonalise, (direction, image))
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
            unit,
        )

    start = jnp.zeros((), int), jnp.zeros_like(rhs), rhs, norm_of(rhs), *space
    unit = jnp.ones_like(rhs) if units else None
    count, solution, _, norm, directions, images, _ = lax.while_loop(
        unfinished, extend, (*start, unit)
    )
    return solution, norm, count, (directions, images)


def norm_of(vector: Array) -> Float[Array, ""]:
    return jnp.sqrt(inner(vector, vector))
