"""Steady states of a Dynare model: finding them, and checking those that a file states."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from epimacro.dynare.blueprint import Blueprint
from epimacro.dynare.graph import evaluate
from epimacro.solver.roots import dense_newton


def static_residuals(blueprint: Blueprint, values: Mapping[str, Any]) -> Float[Array, " n"]:
    """Each equation's miss when every variable stays at its value, relative to large sides."""

    def leaf(operation: str, constant: Any) -> Any:
        return values[constant[0] if operation == "variable" else constant]

    equations = blueprint.static_equations
    nodes = [equation.left for equation in equations] + [equation.right for equation in equations]
    left, right = jnp.array(evaluate(blueprint.nodes, nodes, leaf)).reshape(2, -1)
    return (left - right) / lax.stop_gradient(size_of(left, right))


def size_of(left: Any, right: Any) -> Array:
    """What an equation is divided by, so that rounding in its sides stays below the tolerance."""
    return jnp.maximum(
        1.0, jnp.nan_to_num(1e-4 * jnp.minimum(jnp.abs(left), jnp.abs(right)), posinf=1.0)
    )


def find_steady_state(blueprint: Blueprint, given: Mapping[str, Any]) -> Float[Array, " n"]:
    """The steady state nearest to the guesses in `given`, or the best point reached.

    An epidemic has a steady state for any share recovered. Where the equations leave a choice,
    variables with a lag keep their guesses.
    """
    names = blueprint.endogenous
    guess = jnp.array([given[name] for name in names])
    scale = lax.stop_gradient(jnp.maximum(jnp.abs(guess), 1.0))
    held = np.array([name in blueprint.lags for name in names], float)

    def equations(move: Array) -> Array:
        return static_residuals(
            blueprint, {**given, **dict(zip(names, guess + scale * move, strict=True))}
        )

    def step(jacobian: Array, rhs: Array) -> Array:
        jacobian = jnp.nan_to_num(lax.stop_gradient(jacobian))
        rows = 1 / jnp.maximum(jnp.abs(jacobian).max(axis=1), 1e-8)
        inverse = jnp.linalg.pinv(rows[:, None] * jacobian, rtol=1e-12)
        free = jnp.eye(len(names)) - inverse @ (rows[:, None] * jacobian)
        overlap = (free * held) @ free + 1e-10 * jnp.eye(len(names))
        least = inverse @ (rows * rhs)
        return least - free @ (jnp.linalg.inv(overlap) @ (free @ (held * least)))

    def search(_: Any, start: Array) -> Array:
        return dense_newton(equations, start, (-jnp.inf, jnp.inf), 1e-13, 500, step)[0]

    def tangent(linear: Any, rhs: Array) -> Array:
        return step(jax.jacfwd(linear)(jnp.zeros(len(names))), rhs)

    return guess + scale * lax.custom_root(equations, jnp.zeros(len(names)), search, tangent)
