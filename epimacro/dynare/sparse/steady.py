"""Steady states of a Dynare model: finding them, and checking those that a file states."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from epimacro.dynare.system import System
from epimacro.errors import InputError
from epimacro.solver.roots import dense_newton

#: The largest miss that Dynare accepts in a steady state.
STEADY_TOLERANCE = np.finfo(float).eps ** (1 / 3)
#: The endogenous variables, the exogenous ones and the parameters.
Point = Float[np.ndarray, " values"]


def _places(system: System) -> np.ndarray:
    """Where each leaf of the static model stands in a point."""
    rows, _, parameters = system.at_rest.leaf_places
    return np.concatenate([rows, len(system.row) + parameters])


def static_misses(system: System, point: Point) -> Float[np.ndarray, " n"]:
    with np.errstate(all="ignore"):
        return np.divide(*system.at_rest.residuals(point[_places(system), None]))[:, 0]


def require_steady(system: System, point: Point, where: str, tolerance: float) -> None:
    misses = static_misses(system, point)
    if not abs(misses[worst := int(np.argmax(np.abs(misses)))]) <= tolerance:
        raise InputError(
            f"The steady state at {where} does not hold: {system.static_equations[worst].label} "
            f"has residual {misses[worst]:.3g}. Correct steady_state_model, "
            "or the guesses in initval."
        )


def static_jacobian(system: System, point: Point) -> Float[np.ndarray, "n n"]:
    residuals, places = system.at_rest.residuals, _places(system)
    inputs, count = point[places, None], residuals.unknown_count
    jacobian = np.zeros((len(system.endogenous),) * 2)
    with np.errstate(all="ignore"):
        slopes = residuals.dense(residuals.slopes, residuals.slopes.table(inputs)[:, 0], count)
        jacobian[:, places[:count]] = slopes / residuals(inputs)[1]
    return np.nan_to_num(jacobian, posinf=0.0, neginf=0.0)


def _step(xp: Any, system: System, jacobian: Any, rhs: Any) -> Any:
    """Newton's step. An epidemic has a steady state for any share recovered.

    Where the equations leave such a choice, variables with a lag keep their guesses.
    """
    held = np.array([name in system.lags for name in system.endogenous], float)
    rows = 1 / xp.maximum(xp.abs(jacobian).max(axis=1), 1e-8)
    inverse = xp.linalg.pinv(rows[:, None] * jacobian, rtol=1e-12)
    free = xp.eye(len(held)) - inverse @ (rows[:, None] * jacobian)
    overlap = (free * held) @ free + 1e-10 * xp.eye(len(held))
    least = inverse @ (rows * rhs)
    return least - free @ (xp.linalg.inv(overlap) @ (free @ (held * least)))


def find_steady_state(system: System, guess: Point) -> Point:
    """The steady state nearest to the guess, or the best point reached."""
    count = len(system.endogenous)
    with np.errstate(all="ignore"):
        point = _newton(system, _with_multipliers(system, guess))
        if (
            np.abs(static_misses(system, point)).max() <= 1e-10
            or not np.isfinite(guess[:count]).all()
        ):
            return point
        from scipy.optimize import root

        def misses(levels: np.ndarray) -> np.ndarray:
            found = static_misses(system, np.append(levels, guess[count:]))
            return np.nan_to_num(found, nan=1e50, posinf=1e50, neginf=-1e50)

        def slopes(levels: np.ndarray) -> np.ndarray:
            return static_jacobian(system, np.append(levels, guess[count:]))

        for method in ("hybr", "lm"):
            levels = root(misses, guess[:count], jac=slopes, method=method).x
            other = _newton(system, np.append(levels, guess[count:]))
            if np.abs(misses(other[:count])).max() <= 1e-10:
                return other
    return point


def _with_multipliers(system: System, guess: Point) -> Point:
    """A planner's multipliers enter linearly, so least squares gives the best guess for them."""
    columns = [k for k, name in enumerate(system.endogenous) if name.startswith("MULT_")]
    point, misses = guess.copy(), static_misses(system, guess)
    if columns and np.isfinite(misses).all():
        point[columns] -= np.linalg.lstsq(static_jacobian(system, guess)[:, columns], misses)[0]
    return point


def _newton(system: System, point: Point) -> Point:
    count, misses = len(system.endogenous), static_misses(system, point)
    scale = np.maximum(np.abs(point[:count]), 1.0)
    for _ in range(100):
        if not 1e-13 < (norm := np.linalg.norm(misses)) < np.inf:
            break
        try:
            step = scale * _step(np, system, static_jacobian(system, point) * scale, misses)
        except np.linalg.LinAlgError:
            break
        for length in 0.5 ** np.arange(14):
            trial = np.append(point[:count] - length * step, point[count:])
            if np.linalg.norm(reached := static_misses(system, trial)) < norm:
                point, misses = trial, reached
                break
        else:
            break
    return point


def traced_steady_state(system: System, guess: Array, nearby: Array | None) -> Float[Array, " n"]:
    """A steady state in JAX, or NaN. It starts from `nearby` if that fits better than `guess`."""
    count, residuals, places = len(system.endogenous), system.at_rest.residuals, _places(system)
    scale = lax.stop_gradient(jnp.maximum(jnp.abs(guess[:count]), 1.0))
    unknown, given = np.split(places, [residuals.unknown_count])

    def equations(move: Array) -> Array:
        return residuals.traced((guess[:count] + scale * move)[unknown], guess[given])

    def step(jacobian: Array, rhs: Array) -> Array:
        return _step(jnp, system, jnp.nan_to_num(lax.stop_gradient(jacobian)), rhs)

    def search(_: Any, start: Array) -> Array:
        if nearby is not None:
            other = (nearby - guess[:count]) / scale
            sizes = [jnp.abs(equations(move)).sum() for move in (start, other)]
            start = jnp.where(sizes[0] <= sizes[1], start, other)
        move, miss = dense_newton(equations, start, (-jnp.inf, jnp.inf), 1e-13, 500, step)
        return jnp.where(miss <= STEADY_TOLERANCE, move, jnp.nan)

    def tangent(linear: Any, rhs: Array) -> Array:
        return step(jax.jacfwd(linear)(jnp.zeros(count)), rhs)

    return guess[:count] + scale * lax.custom_root(equations, jnp.zeros(count), search, tangent)
