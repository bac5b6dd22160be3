"""The step with no matrix: limited-memory BFGS on the merit function, from its gradients alone.

It works at the limit in which the barrier vanishes. There a step is projected on the bounds, and
the limits' penalty is the augmented Lagrangian.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from epimacro.runtime.branching import choose
from epimacro.solver.barrier import Terms
from epimacro.solver.dense import Vector, dot, largest
from epimacro.solver.gmres import norm_of
from epimacro.solver.interior import (
    DESCEND,
    FEASIBILITY,
    FIRST_REACH,
    REFRESH,
    Direction,
    Flag,
    Frame,
    Line,
    Penalty,
    Point,
    Scalar,
    Search,
    Trial,
)
from epimacro.solver.status import Status

MEMORY = 30
#: What takes the place of `FIRST_REACH` once some curvature is known.
REACH = 3.0
#: With this many variables, the diagonal is probed at intervals, by a step of this relative size.
#: Updates alone take hundreds of steps to learn the discounting over a long horizon.
MANY, PROBE_EVERY, PROBE = 1000, 16, 1e-3
#: The first softness, and its fall when a miss has not fallen by 0.3, as in ALGENCAN.
SOFTNESS, HARDENING, PROGRESS = 0.1, 4.0, 0.3
#: The widths of corners. Below the narrowest, gradients alone no longer find their way.
WIDEST, NARROWEST, NARROWING = 0.1, 4e-4, 3.0
#: The evaluations after which terms that are still far off are revised anyway.
ROUND = 30
#: A trial's equilibrium is solved to this multiple of the projected gradient.
ROUGHNESS = 1e-4


class Memory(NamedTuple):
    """Recent steps and changes of gradient, in a ring, over a diagonal inverse Hessian."""

    steps: Float[Array, "memory n"]
    changes: Float[Array, "memory n"]
    updates: Any
    diagonal: Vector
    #: Whether the scale still waits for the first step.
    measuring: Any
    #: The violation and the evaluations when the terms were last revised.
    violation: Any
    revised_at: Any

    def updated(self, step: Vector, change: Vector) -> "Memory":
        change = jnp.where(step != 0, change, 0.0)
        curvature = dot(step, change)
        convex = curvature > 1e-10 * jnp.sqrt(dot(step, step) * dot(change, change))
        # Gilbert and Lemarechal's (1989) diagonal update, for instruments of very different weight.
        inverse = dot(change, self.diagonal * change) / (curvature * self.diagonal)
        image = inverse * step
        hessian = inverse + change**2 / curvature - image**2 / dot(step, image)
        learned = 1 / jnp.maximum(hessian, 1e-3 * inverse)
        # Where the loss curves the wrong way there is nothing to learn, except to stride further.
        diagonal = jnp.where(convex, learned, jnp.where(step.any(), 2.0, 1.0) * self.diagonal)
        slot = self.updates.astype(int) % MEMORY
        steps, changes = (
            lax.dynamic_update_index_in_dim(ring, jnp.where(convex, new, ring[slot]), slot, 0)
            for ring, new in ((self.steps, step), (self.changes, change))
        )
        updates = self.updates + convex
        return self._replace(steps=steps, changes=changes, updates=updates, diagonal=diagonal)

    def solve(self, free: Bool[Array, " n"], gradient: Vector) -> Vector:
        """The two-loop recursion, on the entries that no bound holds."""
        updates = self.updates.astype(int)
        held = jnp.minimum(updates, MEMORY)

        def pair(age: Array) -> tuple[Vector, Vector]:
            slot = (updates - 1 - age) % MEMORY
            return self.steps[slot], self.changes[slot]

        def newest_first(age: Array, carry: Any) -> Any:
            (vector, weights, rhos), (step, change) = carry, pair(age)
            curvature = dot(step, change * free)
            rho = jnp.where(curvature > 0.1 * dot(step, change), 1 / curvature, 0.0)
            weight, here = rho * dot(step, vector), jnp.arange(MEMORY) == age
            kept = jnp.where(here, weight, weights), jnp.where(here, rho, rhos)
            return vector - weight * change * free, *kept

        def oldest_first(index: Array, vector: Vector) -> Vector:
            age = held - 1 - index
            step, change = pair(age)
            return vector + step * free * (weights[age] - rhos[age] * dot(change, vector))

        first = gradient * free, jnp.zeros(MEMORY), jnp.zeros(MEMORY)
        vector, weights, rhos = lax.fori_loop(0, held, newest_first, first)
        return lax.fori_loop(0, held, oldest_first, self.diagonal * vector)


# Optax's L-BFGS has no bounds, and SciPy's cannot run inside jit. Both also test progress on the
# loss alone, which rounding hides once the gradient is below about 1e-5.
@dataclass(frozen=True)
class QuasiNewton:
    #: It gives a point whose loss and gradient include the penalty.
    function: Callable[[Trial, Penalty], Point]
    frame: Frame

    @staticmethod
    def begin(frame: Frame, scale: Any, rounded: Any, firm: Any) -> tuple[Terms, Memory]:
        """With `firm`, the limits begin 100 times as hard."""
        ring, zero, rows = (
            np.zeros((MEMORY, len(frame.weights))),
            np.float64(0),
            0 * frame.limit_weights,
        )
        terms = Terms(zero + 1e-30, rows + SOFTNESS * 0.01**firm, rows, WIDEST * rounded)
        return terms, Memory(ring, ring, zero, ring[0], 1.0 * (scale == 0), zero + np.inf, zero)  # type: ignore[arg-type]

    def evaluate(self, state: Search, trial: Trial) -> Point:
        # The scale is measured on the loss alone.
        weights = state.scale * (1 - state.memory.measuring) * self.frame.limit_weights
        point = self.function(trial, lambda excess: dot(weights, state.terms.penalty(excess)))
        gradient = jnp.where(self.frame.box.free, point.gradient, 0.0)
        broken = (point.fault == Status.CONVERGED) & ~jnp.isfinite(gradient).all()
        fault = jnp.where(broken, float(Status.NOT_FINITE), point.fault)
        return point._replace(gradient=gradient, fault=fault)

    def opening(self, state: Search) -> Vector:
        return self.frame.box.inside(state.target, 0.0)

    def closing(self, state: Search) -> Vector:
        return state.point.x

    def rise(self, state: Search, trial: Search, foreseen: Vector) -> Scalar:
        return (trial.point.loss - state.point.loss) / state.scale

    def _optimality(self, state: Search, scale: Scalar) -> Scalar:
        point, weights = state.point, self.frame.weights
        projected = self.frame.box.projected(point.x, point.gradient / (scale * weights))
        return largest(jnp.sqrt(weights) * jnp.abs(projected))

    def _progress(self, state: Search) -> tuple[Scalar, Vector]:
        """The optimality, and how far each limit is missed, or slack though it has a price."""
        # A start on a cliff gives too large a scale, which the curvature met since then reveals.
        steepest = 1 / (state.memory.diagonal * self.frame.weights).min()
        local = jnp.clip(30 * steepest, 1e-4 * state.scale, state.scale)
        slack = state.terms.softness * state.terms.estimate
        return self._optimality(state, local), jnp.abs(jnp.maximum(state.point.excess, -slack))

    def revised(self, state: Search) -> Search:
        (optimality, misses), terms, memory = self._progress(state), state.terms, state.memory
        violation, wide = misses.max(initial=0.0), terms.width > NARROWEST * NARROWING
        outside = (len(misses) > 0) & (terms.width == 0) & (state.point.miss > FEASIBILITY)
        unkept = (violation > FEASIBILITY) | outside
        # While multipliers or corners are still far off, a rough optimum is enough to improve them.
        rough = 0.1 * jnp.maximum(jnp.where(unkept, memory.violation, 0.0), wide * terms.width)
        settled = optimality <= jnp.clip(rough, self.frame.tolerance, 1e-3)
        settled |= state.failures >= 2
        far_off = (memory.violation > 1e-2) | (violation > 100 * optimality)
        overdue = far_off & (state.evaluations >= memory.revised_at + ROUND)
        narrower = wide & settled & (violation <= jnp.maximum(terms.width, 1e-2))
        due = (unkept & (settled | overdue) | narrower) & (memory.measuring == 0)
        slow = unkept & (violation > PROGRESS * memory.violation) & (misses >= 0.1 * violation)
        terms = terms._replace(
            estimate=terms.pressed(state.point.excess)[0],
            softness=terms.softness / jnp.where(slow, HARDENING, 1.0),
            width=terms.width / jnp.where(narrower, NARROWING, 1.0),
        )
        again = state._replace(
            terms=terms,
            memory=memory._replace(violation=violation, revised_at=state.evaluations),
            target=state.point.x,
            phase=REFRESH,
            failures=0 * state.failures,
        )
        # Past this softness, rounding in the excess is all that moves the prices.
        hardest = terms.softness.min(initial=1.0) < 1e-10
        return choose(due & ~hardest & (state.evaluations < self.frame.budget), again, state)

    def examined(self, state: Search, may_end: Flag) -> tuple[Search, Flag, Direction]:
        optimality, misses = self._progress(state)
        optimal = (optimality <= self.frame.tolerance) & (misses.max(initial=0.0) <= FEASIBILITY)
        optimal &= (state.terms.width <= NARROWEST * NARROWING) & (state.memory.measuring == 0)
        found = state._replace(
            optimality=self._optimality(state, state.scale),
            prices=state.terms.pressed(state.point.excess)[0],
        )
        direction = Direction.along(self._step(state), state.point)
        direction = direction._replace(roughness=ROUGHNESS * found.optimality)
        return choose(state.phase == DESCEND, found, state), optimal & may_end, direction

    def _probing(self, state: Search) -> Any:
        many = len(state.point.x) >= MANY
        return many & (state.evaluations % PROBE_EVERY == 4) & (state.memory.measuring == 0)

    def _step(self, state: Search) -> Vector:
        (x, gradient), memory = (state.point.x, state.point.gradient), state.memory
        (lower, upper), roots = self.frame.box, jnp.sqrt(self.frame.weights)
        held = (x <= lower) & (gradient >= 0) | (x >= upper) & (gradient <= 0)
        step = -memory.solve(~held, gradient)
        reach = jnp.where(memory.updates > 0, REACH, FIRST_REACH)
        reach *= jnp.maximum(jnp.abs(roots * x).max(), 1.0)
        step /= jnp.maximum(jnp.abs(roots * step).max() / reach, 1.0)
        # With no slope to follow, the scale is measured on a step away from the nearer bound.
        inward = jnp.where(upper - x < x - lower, -FIRST_REACH, FIRST_REACH)
        step = jnp.where((memory.measuring > 0) & ~step.any(), inward, step)
        zigzag = PROBE * (-1.0) ** np.arange(len(x)) * jnp.maximum(jnp.abs(roots * x), 1.0) / roots
        return jnp.where(self._probing(state), zigzag, step)

    def moved(self, state: Search, direction: Direction, length: Scalar) -> Search:
        return state._replace(target=self.frame.box.inside(state.point.x + length * direction.x, 0))

    def next_length(self, state: Search, line: Line, predicted: Scalar) -> Scalar:
        usable = line.trial.point.fault == Status.CONVERGED
        lowest = jnp.nan_to_num(predicted / (2 * (predicted - line.rise)))
        length = line.length * jnp.clip(jnp.where(usable, lowest, 0.3), 0.1, 0.5)
        served = self._probing(state) | usable & (state.memory.measuring > 0)
        return jnp.where(served | (length < 1e-9), 0.0, length)

    def learned(self, old: Search, new: Search, line: Line) -> Search:
        memory, trial, stepped = old.memory, line.trial.point, old.phase == DESCEND
        step, change = trial.x - old.point.x, trial.gradient - old.point.gradient
        usable, probing = trial.fault == Status.CONVERGED, stepped & self._probing(old)
        measuring = memory.measuring > 0
        scale = jnp.where(measuring & usable, self._scale(old, trial, step, change), old.scale)
        learning = stepped & line.accepted & ~probing
        memory = memory.updated(jnp.where(learning, step, 0.0), jnp.where(learning, change, 0.0))
        diagonal = jnp.where(probing & usable, self._probed(memory, step, change), memory.diagonal)
        unknown = (memory.diagonal == 0) | measuring & ~line.accepted
        failed = stepped & ~line.accepted & ~probing & ~(measuring & usable)
        memory = memory._replace(
            diagonal=jnp.where(unknown, 1 / (scale * self.frame.weights), diagonal),
            updates=memory.updates * ~failed,
            measuring=memory.measuring * ~stepped,
        )
        failures = jnp.where(failed | learning, new.failures, old.failures)
        new = new._replace(memory=memory, scale=scale, failures=failures)
        # That first step ignored the limits, so only what it showed of the scale is kept.
        fresh = memory._replace(updates=0 * memory.updates, diagonal=0 * diagonal)
        back = new._replace(point=old.point, target=old.point.x, memory=fresh, phase=REFRESH)
        return choose(measuring & stepped & (len(trial.excess) > 0), back, new)

    def _scale(self, old: Search, trial: Point, step: Vector, change: Vector) -> Scalar:
        """The length of the first gradient, or if that is more, of its change over a first step."""
        roots, first = jnp.sqrt(self.frame.weights), old.phase != DESCEND
        moving = self.frame.box.projected(trial.x, trial.gradient) != 0
        length = norm_of(jnp.where(first, trial.gradient * moving, change) / roots)
        stride = jnp.where(first, 1.0, jnp.abs(roots * step).max() / FIRST_REACH)
        # A gradient that is all rounding must not become the unit.
        least = jnp.maximum(jnp.maximum(1e-8 * jnp.abs(trial.loss), 1e-100), old.scale)
        scale = jnp.maximum(least, jnp.where(stride > 0, length / stride, 0.0))
        return jnp.minimum(scale, self.frame.ceiling)

    def _probed(self, memory: Memory, step: Vector, change: Vector) -> Vector:
        """A zigzag in time cancels what works through states, and leaves a period's curvature."""
        curvature = change / jnp.where(step == 0, jnp.nan, step * self.frame.weights)
        convex = curvature > 0
        # Where the loss is nearly flat, a step in proportion would swamp all the others.
        curvature = jnp.maximum(curvature, 1e-4 * jnp.where(convex, curvature, 0.0).max())
        sound = convex & (convex.sum() > 0.9 * len(step))
        return jnp.where(sound, 1 / (curvature * self.frame.weights), memory.diagonal)
