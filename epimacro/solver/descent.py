"""Limited-memory BFGS within bounds, as one loop with one evaluation in its body."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from epimacro.runtime.branching import choose
from epimacro.solver.dense import Vector, dot, largest
from epimacro.solver.gmres import norm_of

Scalar = Float[Array, ""]
MEMORY = 30
#: The longest first step, in the units of the variables.
FIRST_STEP = 0.3
#: Rises of the loss smaller than this, relative to it, may be rounding or the solver's tolerance.
NOISE = 1e-11
#: With this many variables, the diagonal is probed at intervals, by a step of this relative size.
#: Updates alone take hundreds of steps to learn the discounting over a long horizon.
MANY, PROBE_EVERY, PROBE = 1000, 16, 1e-3


class Point(NamedTuple):
    """A trial with its loss, which is NaN where it failed, and whatever else was computed."""

    x: Vector
    loss: Scalar
    gradient: Vector
    #: How often this trial met each kind of trouble that the caller counts.
    setbacks: Any
    details: Any


class Curvature(NamedTuple):
    """Recent steps and changes of gradient, in a ring, over a diagonal inverse Hessian."""

    steps: Float[Array, "memory n"]
    changes: Float[Array, "memory n"]
    updates: Any
    diagonal: Vector
    #: The loss's own unit: the length of the first gradient, or of its change over the first step.
    scale: Any
    #: The most that the scale may be, so that a start on steep ground stops no sooner than others.
    ceiling: Any

    @classmethod
    def unknown(cls, size: int, ceiling: Any = np.inf) -> "Curvature":
        ring = np.zeros((MEMORY, size))
        return cls(ring, ring, np.float64(0), np.ones(size), np.float64(0), ceiling)  # type: ignore[arg-type]


class Descent(NamedTuple):
    best: Point
    curvature: Curvature
    direction: Vector
    length: Scalar
    stalled: Bool[Array, ""]
    #: Whether the scale still waits for the first step that has a gradient.
    measuring: Bool[Array, ""]
    evaluations: Int[Array, ""]
    setbacks: Any


def projected_gradient(point: Point, scale: Scalar, lower: Vector, upper: Vector) -> Scalar:
    """The largest entry of the gradient's step, once projected on the bounds: 0 at an optimum."""
    step = jnp.clip(point.gradient / scale, point.x - upper, point.x - lower)
    return largest(jnp.where(jnp.isfinite(point.gradient), jnp.abs(step), jnp.nan))


# Optax's L-BFGS has no bounds, and SciPy's cannot run inside jit. Both also test progress on the
# loss alone, which rounding hides once the gradient is below about 1e-5.
def descend(
    evaluate: Callable[[Vector, Descent], Point],
    start: tuple[Vector, Any],
    curvature: Curvature,
    bounds: tuple[Vector, Vector],
    tolerance: Scalar,
    max_evaluations: Scalar,
    patience: Array,
) -> Descent:
    """Minimise until the projected gradient, in units of the scale, is below `tolerance`.

    `start` is a point and its details. `evaluate(x, descent)` may warm-start from the best point so
    far. A failed trial shortens the step. It gives up once any kind of setback reaches `patience`.
    """

    def unfinished(state: Descent) -> Array:
        # A start on a cliff gives too large a scale, which the curvature met since then reveals.
        scale, steepest = state.curvature.scale, 1 / state.curvature.diagonal.min()
        local = jnp.where(state.measuring, scale, jnp.clip(30 * steepest, 1e-4 * scale, scale))
        optimal = projected_gradient(state.best, local, *bounds) <= tolerance
        patient = (state.setbacks < patience).all()
        return ~optimal & ~state.stalled & patient & (state.evaluations < max_evaluations)

    def iterate(state: Descent) -> Descent:
        step, many = state.length * state.direction, len(state.direction) >= MANY
        probing = (state.evaluations % PROBE_EVERY == 4) & (state.length == 1) & ~state.measuring
        if many:
            signs = (-1.0) ** np.arange(len(step))
            zigzag = PROBE * signs * jnp.maximum(jnp.abs(state.best.x), 1.0)
            step = jnp.where(probing, zigzag, step)
        trial = evaluate(jnp.clip(state.best.x + step, *bounds), state)
        trial = trial._replace(gradient=jnp.where(bounds[0] < bounds[1], trial.gradient, 0.0))
        if not many:
            return _redirected(_accept_or_backtrack(state, trial, *bounds), *bounds)
        probed = partial(_probed, state, trial)
        moved = partial(_accept_or_backtrack, state, trial, *bounds)
        return _redirected(lax.cond(probing, probed, moved), *bounds)

    x, none, zero = start[0], jnp.zeros_like(patience), jnp.zeros((), int)
    unevaluated = Point(x, jnp.full((), jnp.inf, float), jnp.full_like(x, jnp.inf), none, start[1])
    curvature = curvature._replace(updates=curvature.updates.astype(int))
    unscaled = curvature.scale == 0
    first = Descent(unevaluated, curvature, 0 * x, jnp.ones(()), zero > 0, unscaled, zero, none)
    return lax.while_loop(unfinished, iterate, first)


def _probed(state: Descent, trial: Point) -> Descent:
    """A zigzag in time cancels what works through the states, and leaves a period's curvature."""
    step, old = trial.x - state.best.x, state.curvature.diagonal
    bend = (trial.gradient - state.best.gradient) / jnp.where(step == 0, jnp.nan, step)
    convex = bend > 0
    sound = jnp.isfinite(trial.loss) & (convex.sum() > 0.9 * len(step))
    # Where the loss is nearly flat, a step in proportion would swamp all the others.
    bend = jnp.maximum(bend, 1e-4 * jnp.where(convex, bend, 0.0).max())
    diagonal = jnp.where(sound & convex, 1 / bend, old)
    curvature = state.curvature._replace(diagonal=diagonal)
    return state._replace(curvature=curvature, evaluations=state.evaluations + 1)


def _accept_or_backtrack(state: Descent, trial: Point, lower: Vector, upper: Vector) -> Descent:
    """A step of Armijo's line search. A failed search clears the memory, or else stalls."""
    best, first = state.best, state.evaluations == 0
    step, change = trial.x - best.x, trial.gradient - best.gradient
    slope, rise = jnp.vdot(best.gradient, step), trial.loss - best.loss
    usable = jnp.isfinite(trial.loss) & jnp.isfinite(trial.gradient).all()
    scale, diagonal = choose(
        state.measuring & usable,
        _measured(state.curvature, trial, step, change, first, _free(trial, lower, upper)),
        (state.curvature.scale, state.curvature.diagonal),
    )
    curvature = state.curvature._replace(scale=scale, diagonal=diagonal)
    # Near the optimum, slopes still tell what losses no longer can (Hager and Zhang, 2005).
    level = rise <= NOISE * (curvature.scale + jnp.abs(best.loss))
    flatter = level & (jnp.vdot(trial.gradient, step) <= -0.8 * slope)
    accepted = usable & (first | ((slope < 0) & ((rise <= 1e-4 * slope) | flatter)))

    shrink = jnp.where(usable, jnp.nan_to_num(slope / (2 * (slope - rise))), 0.3)
    length = jnp.where(accepted, 1.0, state.length * jnp.clip(shrink, 0.1, 0.5))
    lost = ~accepted & (first | (length < 1e-9))
    curvature = _bfgs_update(curvature, step, change, accepted & ~first)
    stalled = lost & (first | (curvature.updates == 0))
    curvature = curvature._replace(updates=jnp.where(lost, 0, curvature.updates))
    best, measuring = choose(accepted | first, trial, best), state.measuring & (first | ~usable)
    return Descent(
        best,
        curvature,
        state.direction,
        jnp.where(lost, 1.0, length),
        stalled,
        measuring,
        state.evaluations + 1,
        state.setbacks + trial.setbacks,
    )


def _redirected(state: Descent, lower: Vector, upper: Vector) -> Descent:
    x, direction = state.best.x, _direction(state.best, state.curvature, lower, upper)
    # With no slope to follow, the scale is measured on a step away from the nearer bound.
    inward = jnp.where(upper - x < x - lower, -FIRST_STEP, FIRST_STEP)
    return state._replace(
        direction=jnp.where(state.measuring & (direction == 0).all(), inward, direction)
    )


def _measured(
    old: Curvature, trial: Point, step: Vector, change: Vector, first: Array, free: Array
) -> tuple[Scalar, Vector]:
    """The scale and the diagonal, after the first evaluation or after the first step."""
    length = norm_of(jnp.where(first, trial.gradient * free, change))
    stride = jnp.where(first, 1.0, jnp.abs(step).max() / FIRST_STEP)
    # A gradient that is all rounding must not become the unit.
    least = jnp.maximum(1e-8 * jnp.abs(trial.loss), 1e-100)
    scale = jnp.maximum(jnp.maximum(old.scale, least), jnp.where(stride > 0, length / stride, 0))
    return jnp.minimum(scale, old.ceiling), jnp.where(first, 1 / scale, old.diagonal)


def _free(point: Point, lower: Vector, upper: Vector) -> Bool[Array, " n"]:
    x, gradient = point.x, point.gradient
    return ~(((x <= lower) & (gradient >= 0)) | ((x >= upper) & (gradient <= 0)))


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
    slot = old.updates % MEMORY
    steps, changes = (
        lax.dynamic_update_index_in_dim(ring, jnp.where(convex, new, ring[slot]), slot, 0)
        for ring, new in ((old.steps, step), (old.changes, change))
    )
    return old._replace(
        steps=steps, changes=changes, updates=old.updates + convex, diagonal=diagonal
    )


def _direction(point: Point, curvature: Curvature, lower: Vector, upper: Vector) -> Vector:
    """The two-loop recursion, on the entries that no bound holds."""
    x, gradient, free = point.x, point.gradient, _free(point, lower, upper)
    held = jnp.minimum(curvature.updates, MEMORY)

    def pair(age: Array) -> tuple[Vector, Vector]:
        slot = (curvature.updates - 1 - age) % MEMORY
        return curvature.steps[slot], curvature.changes[slot]

    def newest_first(age: Array, carry: Any) -> Any:
        (vector, weights, rhos), (step, change) = carry, pair(age)
        bend = dot(step, change * free)
        rho = jnp.where(bend > 0.1 * dot(step, change), 1 / bend, 0.0)
        weight, here = rho * dot(step, vector), jnp.arange(MEMORY) == age
        kept = jnp.where(here, weight, weights), jnp.where(here, rho, rhos)
        return vector - weight * change * free, *kept

    def oldest_first(index: Array, vector: Vector) -> Vector:
        step, change = pair(age := held - 1 - index)
        return vector + step * free * (weights[age] - rhos[age] * dot(change, vector))

    first = gradient * free, jnp.zeros(MEMORY), jnp.zeros(MEMORY)
    vector, weights, rhos = lax.fori_loop(0, held, newest_first, first)
    direction = -lax.fori_loop(0, held, oldest_first, curvature.diagonal * vector)
    reach = jnp.where(held > 0, 3.0, FIRST_STEP) * jnp.maximum(jnp.abs(x).max(), 1.0)
    return direction / jnp.maximum(jnp.abs(direction).max() / reach, 1.0)
