"""Small dense systems: one period's conditions, steady states and calibrations."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from epimacro.definition.layout import Layout, floats
from epimacro.definition.model import Model
from epimacro.definition.namespace import Named, Namespace
from epimacro.runtime.branching import choose
from epimacro.runtime.eager import require_double_precision
from epimacro.solver.dense import Vector, invert, matvec
from epimacro.solver.period import Period, complementarity

Equations = Callable[[Vector], Vector]


def dense_newton(
    equations: Equations,
    start: Vector,
    bounds: tuple[Any, Any],
    tolerance: float,
    evaluations: int,
    solve: Callable[[Array, Vector], Vector] = lambda matrix, rhs: matvec(invert(matrix), rhs),
) -> tuple[Vector, Float[Array, ""]]:
    """Semismooth Newton with backtracking. Returns the best point and its residual's norm."""

    def residual(point: Vector) -> tuple[Vector, Vector]:
        value = complementarity(point, equations(point), *bounds)[0]
        return value, value

    def unfinished(state: Any) -> Array:
        _, norm, _, length, count = state
        return (norm > tolerance) & (length > 1e-4) & (count < evaluations)

    def iterate(state: Any) -> Any:
        point, norm, direction, length, count = state
        trial = jnp.clip(point + length * direction, *bounds)
        jacobian, value = jax.jacfwd(residual, has_aux=True)(trial)
        reached = jnp.sqrt((value**2).sum())
        moved = trial, reached, -solve(jacobian, value), 1.0
        return *choose(reached < norm, moved, (point, norm, direction, length / 2)), count + 1

    state = start, jnp.full((), jnp.inf, float), jnp.zeros_like(start), jnp.ones(()), 0
    return lax.while_loop(unfinished, iterate, state)[:2]


def find_root(
    equations: Equations,
    guess: ArrayLike,
    lower: ArrayLike = -jnp.inf,
    upper: ArrayLike = jnp.inf,
    tolerance: float = 1e-9,
) -> Vector:
    """Solve a small system by Newton's method, differentiably. The root is NaN if none is found.

    `equations` maps a vector like `guess` to as many residuals, whose norm must come within
    `tolerance`. Each entry stays between `lower` and `upper`. As for an `Unknown`, its residual may
    be positive at `lower` and negative at `upper`.
    """
    require_double_precision()

    def residual(point: Vector) -> Vector:
        return complementarity(point, equations(point), jnp.asarray(lower), jnp.asarray(upper))[0]

    def search(_: Equations, start: Vector) -> Vector:
        root, norm = dense_newton(equations, start, (lower, upper), 0.0, 200)
        return jnp.where(norm <= tolerance, root, jnp.nan)

    return lax.custom_root(residual, jnp.asarray(guess, float), search, _tangent)


def moving_root(equations: Equations, root: Vector) -> Vector:
    """A known root, made to move with whatever the equations read, under differentiation."""
    return lax.custom_root(equations, root, lambda _, known: known, _tangent)


def _tangent(linear: Equations, rhs: Vector) -> Vector:
    return matvec(invert(jax.jacfwd(linear)(jnp.zeros(rhs.shape))), rhs)


def stationary_values(model: Model, guess: Named, last: Namespace) -> dict[str, Array]:
    """The values if the economy stayed for ever at `model.rest()`, with the paths in `last`.

    For use in `Model.terminal`, which is given `last`. `guess` maps the name of each value to a
    typical one, which fixes its shape.
    """
    period, values, states = Period(model), Layout(guess), floats(model.rest())
    count, given = period.unknowns.size, vars(last)

    def equations(point: Vector) -> Vector:
        unknowns, later = period.unknowns.unpack(point[:count]), values.unpack(point[count:])
        conditions = period.unknowns.pack(period.conditions(states, later, unknowns, given))
        drift = point[count:] - values.pack(period.values_now(states, later, unknowns, given))
        return jnp.concatenate([conditions, drift])

    # Start from the values of keeping to the guesses, which solve a linear system.
    level = find_root(
        lambda v: equations(jnp.concatenate([period.guess, v]))[count:], values.pack(guess)
    )
    unbounded = jnp.full(values.size, jnp.inf)
    root = find_root(
        equations,
        lax.stop_gradient(jnp.concatenate([period.guess, level])),
        jnp.concatenate([period.lower, -unbounded]),
        jnp.concatenate([period.upper, unbounded]),
    )
    return values.unpack(root[count:])
