"""The minimum of a quadratic over a path that follows linear dynamics, by Riccati's recursion."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from epimacro.runtime.loops import small_scan
from epimacro.solver.dense import matmul, matvec


def costates(motions: Float[Array, "T x n"], direct: Float[Array, "T x"]) -> Float[Array, "T x"]:
    """What each closing state adds to a loss, from its `direct` part and through later periods."""

    def earlier(later: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
        worth = later + period[1]
        return matvec(period[0][:, -len(worth) :].T, worth), worth

    return small_scan(earlier, jnp.zeros(direct.shape[1]), (motions, direct), reverse=True)


def stagewise_step(
    hessians: Float[Array, "T n n"],
    final: Float[Array, "x x"],
    motions: Float[Array, "T x n"],
    gradient: Float[Array, "T u"],
    diagonal: Float[Array, "T u"],
) -> Float[Array, "T u"]:
    """Newton's step in the controls. A period's `n` variables are its controls, then its states.

    `diagonal` is added to the controls' Hessian, and holds a control still where it is infinite.
    The step is NaN unless the quadratic is convex.
    """
    controls, states = gradient.shape[1], len(final)

    def eliminate(ahead: Array, period: tuple[Array, ...]) -> tuple[Array, Array]:
        """The last column of each table holds the gradient."""
        hessian, motion, slope, added = period
        pulled = matmul(
            motion.T, jnp.concatenate([matmul(ahead[:, :-1], motion), ahead[:, -1:]], 1)
        )
        table = pulled + jnp.concatenate([hessian, jnp.pad(slope, (0, states))[:, None]], 1)
        rows = []
        for k in range(controls):
            pivot = table[0, 0] + added[k]
            row = table[0, 1:] / jnp.where(pivot > 0, pivot, jnp.nan)
            table = table[1:, 1:] - table[1:, :1] * row
            rows.append(jnp.pad(row, (k + 1, 0)))
        return table, jnp.stack(rows)

    def substitute(state: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, motion = period
        known = jnp.concatenate([jnp.zeros(controls), state, jnp.ones(1)])
        for k in reversed(range(controls)):
            known = jnp.where(np.arange(len(known)) == k, -(rows[k] * known).sum(), known)
        return matvec(motion, known[:-1]), known[:controls]

    periods = hessians, motions, gradient, diagonal
    rows = small_scan(eliminate, jnp.pad(final, ((0, 0), (0, 1))), periods, reverse=True)
    return small_scan(substitute, jnp.zeros(states), (rows, motions))
