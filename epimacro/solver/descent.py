"""Limited-memory BFGS within bounds, as one loop with one evaluation in its body."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from epimacro.runtime.branching import choose

Vector = Float[Array, " n"]
Scalar = Float[Array, ""]
MEMORY = 30
#: Rises of the loss smaller than this, relative to it, may be rounding or the solver's tolerance.
NOISE = 1e-11


class Point(NamedTuple):
    """A trial with its loss, which is NaN where it failed, and whatever else was computed."""

    x: Vector
    loss: Scalar
    gradient: Vector
    details: Any


class Curvature(NamedTuple):
    """Recent steps and changes of gradient, in a ring, over a diagonal inverse Hessian."""

    steps: Float[Array, "memory n"]
    changes: Float[Array, "memory n"]
    updates: Int[Array, ""]
    diagonal: Vector


class Descent(NamedTuple):
    best: Point
    curvature: Curvature
    direction: Vector
    length: Scalar
    stalled: Bool[Array, ""]
    evaluations: Int[Array, ""]


def projected_gradient(point: Point, lower: Vector, upper: Vector) -> Scalar:
    """The largest entry of the gradient's step, once projected on the bounds: 0 at an optimum."""
    return jnp.abs(jnp.clip(point.gradient, point.x - upper, point.x - lower)).max()


def begin(x: Vector, details: Any) -> Descent:
    zero, ring = jnp.zeros((), int), jnp.zeros((MEMORY, len(x)))
    curvature = Curvature(ring, ring, zero, jnp.ones_like(x))
    unevaluated = Point(x, jnp.full((), jnp.inf, float), jnp.full_like(x, jnp.inf), details)
    return Descent(unevaluated, curvature, jnp.zeros_like(x), jnp.ones(()), zero > 0, zero)


def restart(descent: Descent) -> Descent:
    """Go on from the same point under another loss, with the same picture of its curvature."""
    fresh = begin(descent.best.x, descent.best.details)
    return fresh._replace(curvature=descent.curvature, evaluations=descent.evaluations)


# Optax's L-BFGS has no bounds, and SciPy's cannot run inside jit. Both also test progress on the
# loss alone, which rounding hides once the gradient is below about 1e-5.
def descend(
    evaluate: Callable[[Vector, Point], Point],
    descent: Descent,
    bounds: tuple[Vector, Vector],
    tolerance: Scalar,
    max_evaluations: Scalar,
) -> Descent:
    """Minimise until the projected gradient is below `tolerance`.

    `evaluate(x, best)` may warm-start from the best point so far. A failed trial shortens the step.
    """

    def unfinished(state: Descent) -> Array:
        optimal = jnp.isfinite(state.best.loss) & (
            projected_gradient(state.best, *bounds) <= tolerance
        )
        return ~optimal & ~state.stalled & (state.evaluations < max_evaluations)

    def iterate(state: Descent) -> Descent:
        x = jnp.clip(state.best.x + state.length * state.direction, *bounds)
        return accept_or_backtrack(state, evaluate(x, state.best))

    def accept_or_backtrack(state: Descent, trial: Point) -> Descent:
        best, first = state.best, jnp.isinf(state.best.loss)
        step, change = trial.x - best.x, trial.gradient - best.gradient
        slope, rise = jnp.vdot(best.gradient, step), trial.loss - best.loss
        # Near the optimum, slopes still tell what losses no longer can (Hager and Zhang, 2005).
        level = rise <= NOISE * (1 + jnp.abs(best.loss))
        flatter = level & (jnp.vdot(trial.gradient, step) <= -0.8 * slope)
        usable = jnp.isfinite(trial.loss) & jnp.isfinite(trial.gradient).all()
        accepted = usable & (first | ((slope < 0) & ((rise <= 1e-4 * slope) | flatter)))

        shrink = jnp.where(usable, jnp.nan_to_num(slope / (2 * (slope - rise))), 0.3)
        length = jnp.where(accepted, 1.0, state.length * jnp.clip(shrink, 0.1, 0.5))
        lost = ~accepted & (first | (length < 1e-9))
        curvature = _bfgs_update(state.curvature, step, change, accepted & ~first)
        stalled = lost & (first | (curvature.updates == 0))
        curvature = curvature._replace(updates=jnp.where(lost, 0, curvature.updates))
        best = choose(accepted | first, trial, best)
        direction = _direction(best, curvature, *bounds)
        length = jnp.where(lost, 1.0, length)
        return Descent(best, curvature, direction, length, stalled, state.evaluations + 1)

    return lax.while_loop(unfinished, iterate, descent)


def _bfgs_update(old: Curvature, step: Vector, change: Vector, accepted: Array) -> Curvature:
    change = jnp.where(step != 0, change, 0.0)
    bend = jnp.vdot(step, change)
    convex = accepted & (bend > 1e-10 * jnp.sqrt(jnp.vdot(step, step) * jnp.vdot(change, change)))
    # Gilbert and Lemarechal's (1989) diagonal update, for instruments of very different weight.
    inverse = jnp.vdot(change, old.diagonal * change) / (bend * old.diagonal)
    pulled = inverse * step
    hessian = inverse + change**2 / bend - pulled**2 / jnp.vdot(step, pulled)
    learned = 1 / jnp.maximum(hessian, 1e-3 * inverse)
    # Where the loss curves the wrong way there is nothing to learn, except to stride further.
    diagonal = jnp.where(convex, learned, jnp.where(accepted, 2.0, 1.0) * old.diagonal)
    slot = (jnp.arange(MEMORY) == old.updates % MEMORY)[:, None] & convex
    steps, changes = jnp.where(slot, step, old.steps), jnp.where(slot, change, old.changes)
    return Curvature(steps, changes, old.updates + convex, diagonal)


def _direction(point: Point, curvature: Curvature, lower: Vector, upper: Vector) -> Vector:
    """The two-loop recursion, on the entries that no bound holds."""
    x, gradient = point.x, point.gradient
    free = ~(((x <= lower) & (gradient >= 0)) | ((x >= upper) & (gradient <= 0)))
    held = jnp.minimum(curvature.updates, MEMORY)

    def pair(age: Array) -> tuple[Vector, Vector, Scalar]:
        slot = (curvature.updates - 1 - age) % MEMORY
        step, change = curvature.steps[slot] * free, curvature.changes[slot] * free
        bend = jnp.vdot(step, change)
        sound = bend > 0.1 * jnp.vdot(curvature.steps[slot], curvature.changes[slot])
        return step, change, jnp.where(sound, 1 / bend, 0.0)

    def newest_first(age: Array, carry: Any) -> Any:
        (vector, weights), (step, change, rho) = carry, pair(age)
        weight = rho * jnp.vdot(step, vector)
        return vector - weight * change, jnp.where(jnp.arange(MEMORY) == age, weight, weights)

    def oldest_first(index: Array, vector: Vector) -> Vector:
        step, change, rho = pair(held - 1 - index)
        return vector + step * (weights[held - 1 - index] - rho * jnp.vdot(change, vector))

    vector, weights = lax.fori_loop(0, held, newest_first, (gradient * free, jnp.zeros(MEMORY)))
    direction = -lax.fori_loop(0, held, oldest_first, curvature.diagonal * vector)
    reach = jnp.where(held > 0, 3.0, 0.3) * jnp.maximum(jnp.abs(x).max(), 1.0)
    return direction / jnp.maximum(jnp.abs(direction).max() / reach, 1.0)
