"""Linear algebra on the small matrices of one period."""

import math
from functools import reduce

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Vector = Float[Array, " n"]
#: Above this size, LAPACK and BLAS beat plain loops.
LARGEST_INLINE = 16
#: Sums of up to this many products are written out term by term.
FEW_TERMS = 8
#: Periods whose matrices stay in the processor's cache together.
WINDOW = 250


def combine(a: Float[Array, "i j #k"], b: Float[Array, "j k"]) -> Float[Array, "i k"]:
    """The sum over j of the products. A few are faster written out than reduced by `sum`."""
    if not 0 < len(b) <= FEW_TERMS:
        return (a * b).sum(1)
    return reduce(lax.add, (a[:, j] * b[j] for j in range(len(b))))


def inner(a: Float[Array, "n T"], b: Float[Array, "n T"]) -> Float[Array, ""]:
    """`vdot`. Adding the rows first leaves fewer additions that wait for each other."""
    few_rows = a.ndim == 2 and len(a) <= FEW_TERMS
    return combine(a[None], b).sum() if few_rows else jnp.vdot(a, b)


def dot(a: Vector, b: Vector) -> Float[Array, ""]:
    """`vdot`, with a long vector folded into rows as for `inner`."""
    if len(a) <= 4 * WINDOW:
        return jnp.vdot(a, b)
    rows = math.gcd(len(a), FEW_TERMS)
    return inner(a.reshape(rows, -1), b.reshape(rows, -1))


def largest(entries: Float[Array, "..."]) -> Float[Array, ""]:
    """The maximum, or NaN if any entry is. On a CPU, `max` alone drops NaN from long arrays."""
    return jnp.where(jnp.isnan(entries).any(), jnp.nan, entries.max(initial=-jnp.inf))


def matmul(a: Float[Array, "i j"], b: Float[Array, "j k"]) -> Float[Array, "i k"]:
    if min(a.shape[0], *b.shape) > FEW_TERMS:
        return a @ b
    return combine(a[:, :, None], b)


def matvec(a: Float[Array, "i j"], b: Float[Array, " j"]) -> Float[Array, " i"]:
    return (a * b).sum(1)


def products(a: Float[Array, "T i j"], b: Float[Array, "T j k"]) -> Float[Array, "T i k"]:
    """`matmul` for each period."""
    if min(*a.shape[1:], b.shape[2]) > FEW_TERMS:
        return a @ b
    return (a[..., None] * b[:, None]).sum(2)


def times(a: Float[Array, "T i j"], b: Float[Array, "T j"]) -> Float[Array, "T i"]:
    """`matvec` for each period."""
    return (a * b[:, None]).sum(2)


def inverses(matrices: Float[Array, "T n n"]) -> Float[Array, "T n n"]:
    """`invert` for each period."""
    return jnp.moveaxis(invert(jnp.moveaxis(matrices, 0, 2)), 2, 0)


def invert(matrix: Float[Array, "n n *T"]) -> Float[Array, "n n *T"]:
    """The inverse, by Gauss-Jordan elimination with row pivoting, for each trailing index."""
    size, batch = len(matrix), matrix.shape[2:]
    if size <= 1:
        return 1 / matrix
    if size > LARGEST_INLINE:
        inverse = jnp.linalg.inv(jnp.moveaxis(matrix, (0, 1), (-2, -1)))
        return jnp.moveaxis(inverse, (-2, -1), (0, 1))
    rows = jnp.arange(size).reshape(size, *[1] * len(batch))

    def eliminate(k: Array, table: Array) -> Array:
        column = table[:, k]
        height = jnp.where(rows >= k, jnp.abs(column), -1.0)
        best = rows == jnp.where(height == height.max(0), rows, size).min(0)
        pivot = jnp.where(best[:, None], table, 0.0).sum(0)
        pivot /= pivot[k]
        swapped = jnp.where(best[:, None], table[k], table)
        factors = jnp.where(best, column[k], column)
        return jnp.where((rows == k)[:, None], pivot, swapped - factors[:, None] * pivot)

    identity = jnp.broadcast_to(rows[:, None] == rows, matrix.shape).astype(float)
    return lax.fori_loop(0, size, eliminate, jnp.concatenate([matrix, identity], 1))[:, size:]


def invert_periods(matrices: Float[Array, "n n T"]) -> Float[Array, "n n T"]:
    """`invert`, a window of periods at a time. The last window may overlap the one before."""
    horizon = matrices.shape[2]
    if horizon <= 4 * WINDOW:
        return invert(matrices)

    def window(index: Array, inverses: Array) -> Array:
        part = lax.dynamic_slice_in_dim(matrices, index * WINDOW, WINDOW, 2)
        return lax.dynamic_update_slice_in_dim(inverses, invert(part), index * WINDOW, 2)

    return lax.fori_loop(0, -(-horizon // WINDOW), window, jnp.zeros_like(matrices))
