"""The stepper that follows the barrier's central path by Newton's steps, in rates and prices.

Where a constant names no source, it took about the fewest evaluations over caps, rules on changes
and peaks in ERT's model, and caps on hospitals in a daily epidemic. Values near it do as well.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epimacro.runtime.branching import choose, only_if
from epimacro.runtime.eager import array_module
from epimacro.solver.barrier import Pairs, Terms
from epimacro.solver.dense import Vector, dot, largest
from epimacro.solver.gmres import norm_of
from epimacro.solver.interior import (
    DESCEND,
    FEASIBILITY,
    MOST_FAILURES,
    NOISE,
    OPEN,
    REFRESH,
    Direction,
    Flag,
    Frame,
    Line,
    Point,
    Scalar,
    Search,
    Trial,
)
from epimacro.solver.linearised import Multipliers
from epimacro.solver.newton_step import FIRST_DAMPING, LEAST_DAMPING, Expansion, Quadratic

#: The first barrier, in units of the scale, and that of a search which must stay near its start.
FIRST_BARRIER, FIRM_BARRIER = 3e-3, 1e-6
#: Bounds take this share of it, and a start is moved inside them by this multiple of theirs.
BOUNDS_SHARE, INSIDE = 0.3, 100.0
#: Terms are revised once the merit is within this share of the duality gap from its lowest.
CENTRED = 0.1
#: The barrier then falls by IPOPT's factor or, from a point that is well centred, down to this one.
FALL, FASTEST_FALL = 0.2, 0.02
#: It waits while a limit is missed by more than this many barriers, and the softness falls instead.
#: If it does not, steps in the capped pandemic shrink to nothing before the cap is met.
NEARLY_KEPT = 100.0
#: Softness and width fall as this power of the barrier. Below their floors, rounding takes over.
POWER, LEAST_SOFTNESS, WIDEST, NARROWEST = 0.75, 1e-9, 0.03, 1e-6
#: The first softness while restoring. The others begin at 1, or where a firm barrier has it.
RESTORING_SOFTNESS = 0.1
#: A curvature above minus this, in units of the scale, passes the second-order test.
FLAT = 1e-6
#: A trial's equilibrium is solved to this multiple of the gradient, or of the root of its gain.
ROUGHNESS = 1e-6
#: So many steps in a row end a search, if they gain nothing or restore less than this of a miss.
MOST_IDLE, NEARER = 20, 1e-4
#: What holds a variable that may not move.
RIGID = 1e30


class Memory(NamedTuple):
    pairs: Pairs
    #: What the next sweep tries first.
    damping: Any
    #: An estimate, from the last step, of how far the merit can still fall on these terms.
    distance: Any
    #: The lowest merit that any trial on these terms has been credited with.
    record: Any
    #: Where the terms were last revised.
    revised_at: Vector
    #: Each variable's own, in units of the scale: at least 1, or 0 if the variable has no effect.
    curvature: Vector


@dataclass(frozen=True)
class Newton:
    """With no limits there is no barrier to follow, and it begins at the last one.

    That takes 6 evaluations on ERT's model, where following one takes 19.
    """

    function: Callable[[Trial], Point]
    #: The derivatives at a point, with corners rounded over a width.
    expansion: Callable[[Point, Scalar], Expansion]
    frame: Frame

    @staticmethod
    def begin(frame: Frame, scale: Any, rounded: Any, firm: Any) -> tuple[Terms, Memory]:
        where, ones = array_module().where, array_module().ones((2, len(frame.weights)))
        barrier = where(firm, FIRM_BARRIER, FIRST_BARRIER)
        fallen = (barrier / FIRST_BARRIER) ** POWER
        # While restoring, a barrier would only draw the policy away from the nearest one.
        plain = (frame.restoring > 0) | (len(frame.limit_weights) == 0)
        barrier = where(plain & (rounded == 0), _last_barrier(frame), barrier)
        softness = where(frame.restoring, RESTORING_SOFTNESS, fallen)
        terms = Terms(barrier, softness, 0 * frame.limit_weights, rounded * WIDEST * fallen)
        pairs = Pairs(ones, 0 * ones)
        return terms, Memory(pairs, LEAST_DAMPING, np.inf, np.inf, np.nan * ones[0], ones[0])

    @property
    def _limited(self) -> bool:
        return len(self.frame.limit_weights) > 0

    def _of_bounds(self, state: Search) -> Scalar:
        if not self._limited:  # Far too small to show in any rate.
            return 1e-4 * _last_barrier(self.frame)
        return jnp.maximum(BOUNDS_SHARE * state.terms.barrier, _last_barrier(self.frame))

    def _along(self, state: Search, step: Vector, length: Any) -> tuple[Vector, Pairs]:
        curvature, barrier = jnp.fmax(state.memory.curvature, 1.0), self._of_bounds(state)
        if self._limited:  # Hard limits add to it, through the states.
            curvature /= state.terms.softness**0.25
        pairs, box = state.memory.pairs, self.frame.box
        return pairs.bent(box, state.point.x, step, length, barrier, curvature)

    def evaluate(self, state: Search, trial: Trial) -> Point:
        return self.function(trial)

    def opening(self, state: Search) -> Vector:
        return self.frame.box.inside(state.target, INSIDE * self._of_bounds(state))

    def closing(self, state: Search) -> Vector:
        box, x = self.frame.box, state.point.x
        near = box.gaps(x) < jnp.minimum(10 * jnp.sqrt(self._of_bounds(state)), box.margin(0.01))
        return self._rested(state, jnp.where(near[0], box.lower, jnp.where(near[1], box.upper, x)))

    def _rested(self, state: Search, x: Vector) -> Vector:
        """Once the barrier is negligible, variables with no effect go to the centre."""
        idle = (state.memory.curvature == 0) & self._is_negligible(state.terms.barrier)
        return jnp.where(idle, self.frame.box.inside(self.frame.centre, 0.0), x)

    def _is_negligible(self, barrier: Scalar) -> Flag:
        return barrier <= 1e3 * _last_barrier(self.frame)

    def _merit(self, state: Search, excess: Vector) -> Scalar:
        frame, point, barrier = self.frame, state.point, self._of_bounds(state)
        bounds = frame.box.tilt(frame.centre, barrier) * point.x
        bounds -= barrier * jnp.log(state.memory.pairs.slack).sum(0)
        penalty = dot(frame.limit_weights, state.terms.penalty(excess))
        return point.loss / state.scale + penalty + dot(frame.weights, bounds)

    def rise(self, state: Search, trial: Search, foreseen: Vector) -> Scalar:
        """A curved limit takes a straight step off it, and a hard penalty would refuse that step.

        So for what was not foreseen, which the next step corrects, a trial pays the price and a
        softer penalty. It must then beat the record, as in Chamberlain and others' watchdog (1982).
        """
        excess, before = trial.point.excess, self._merit(state, state.point.excess)
        merit = self._merit(trial, excess)
        if not self._limited:
            return merit - before
        past = jnp.maximum(excess - jnp.maximum(foreseen, 0), 0)
        cost = state.prices * (excess - foreseen) + past**2 / (2 * jnp.sqrt(state.terms.softness))
        lenient = self._merit(trial, foreseen) + dot(self.frame.limit_weights, cost)
        return jnp.where(lenient < jnp.minimum(state.memory.record, merit), lenient, merit) - before

    def revised(self, state: Search) -> Search:
        frame, terms, memory, point = self.frame, state.terms, state.memory, state.point
        rounded, ended = terms.width > NARROWEST, terms.barrier <= _last_barrier(frame)
        gap = terms.barrier * (frame.weights.sum() + frame.limit_weights.sum())
        offset = memory.distance / (CENTRED * gap + 10 * NOISE)
        centred = (offset <= 1) | rounded & (state.failures >= 2)
        miss = point.excess.max(initial=0.0)
        kept = miss <= jnp.maximum(NEARLY_KEPT * terms.barrier, FEASIBILITY)
        kept &= ~ended | (point.miss <= FEASIBILITY) | (frame.restoring + terms.width > 0)
        fall = jnp.where(rounded, FALL, jnp.clip(FALL * jnp.sqrt(offset), FASTEST_FALL, FALL))
        barrier = jnp.maximum(jnp.where(kept, fall, 1.0) * terms.barrier, _last_barrier(frame))
        share = (barrier / terms.barrier) ** POWER
        softness = jnp.maximum(terms.softness * jnp.where(kept, share, FALL), LEAST_SOFTNESS)
        width = jnp.where(rounded, jnp.maximum(share * terms.width, NARROWEST), terms.width)
        # The optimum moves in proportion to a corner's width, so the last move predicts the next.
        target, pairs = self._along(state, share * jnp.nan_to_num(point.x - memory.revised_at), 1.0)
        narrower = width < terms.width
        pairs = choose(narrower, pairs, memory.pairs)
        lowered = state._replace(
            terms=Terms(barrier, softness, state.prices, width),
            memory=memory._replace(pairs=pairs, distance=np.inf, record=np.inf, revised_at=point.x),
            target=target,
            phase=jnp.where(narrower, REFRESH, DESCEND),
            failures=0 * state.failures,
        )
        return choose(centred & ~(kept & ended), lowered, state)

    def _stiffness(self, state: Search) -> tuple[Vector, Vector]:
        """The limits' prices on the barrier's path, and how fast a price rises with the excess."""
        pressed, slack = state.terms.pressed(state.point.excess)
        return pressed, 1 / (state.terms.softness + slack / state.prices)

    def examined(self, state: Search, may_end: Flag) -> tuple[Search, Flag, Direction]:
        memory, blank = state.memory, Direction.along(0 * state.point.x, state.point)
        same = state.scale, state.optimality, memory.curvature, may_end, blank, memory.damping
        scale, optimality, curvature, optimal, direction, damping = only_if(
            state.phase == DESCEND, lambda: self._examined(state, may_end, blank), same
        )
        memory = memory._replace(damping=damping, curvature=curvature)
        return state._replace(scale=scale, optimality=optimality, memory=memory), optimal, direction

    def _examined(self, state: Search, may_end: Flag, blank: Direction) -> tuple[Any, ...]:
        frame, point, box, measuring = self.frame, state.point, self.frame.box, state.scale == 0
        problem = self.expansion(point, state.terms.width)
        gradient, added, weights = self._gradients(state, problem)
        # A gradient that is all rounding must not become the unit.
        length = jnp.maximum(norm_of(gradient / frame.weights**0.5), 1e-8 * jnp.abs(point.loss))
        scale = jnp.where(measuring, jnp.clip(length, 1e-100, frame.ceiling), state.scale)
        stiffness = scale * frame.limit_weights * self._stiffness(state)[1]
        weights = weights._replace(stiffness=stiffness)
        stages, own = problem.stages(weights)
        # At the optimum of a problem with no limits, the gradient is no measure of the loss.
        own = jnp.where(box.free, own, 0.0) / frame.weights
        curved = jnp.minimum(0.03 * norm_of(own), frame.ceiling)
        scale = jnp.where(measuring, jnp.fmax(scale, curved), scale)
        optimality, optimal = self._optimality(state, gradient / scale)
        optimal &= may_end

        barrier, (slack, multiplier) = self._of_bounds(state), state.memory.pairs
        aim, unit = box.bounded * barrier / slack, scale * frame.weights
        of_bounds = box.tilt(frame.centre, barrier) - aim[0] + aim[1]
        slope = gradient + scale * added + unit * of_bounds
        # At the end the gradient is 0, so the curvature is probed from a vector with no pattern.
        probe = unit * np.sin(np.arange(1.0, 1 + len(slope)) ** 2)
        rhs = jnp.where(box.free, jnp.where(optimal, probe, -slope), 0.0)
        diagonal = unit * jnp.where(box.free, (multiplier / slack).sum(0), RIGID)
        hessian = Quadratic(problem, weights, stages, box.free, diagonal, unit)
        damping = jnp.where(optimal, FLAT, state.memory.damping)
        direction, damping = hessian.step(rhs, damping, optimal, blank)
        gain = jnp.maximum(dot(rhs, direction.x) / scale, 1e-300)
        direction = direction._replace(
            slope=-gain,
            longest=self._longest(state, direction.x),
            roughness=ROUGHNESS * jnp.minimum(optimality, jnp.sqrt(gain)),
            noise=problem.error(weights) / scale,
        )
        curvature = jnp.fmax(own / scale, 1.0) * ((gradient != 0) | (own != 0) | (added != 0))
        return scale, optimality, curvature, optimal, direction, damping

    def _gradients(self, state: Search, problem: Expansion) -> tuple[Vector, Any, Multipliers]:
        """The Lagrangian's gradient, what the barrier's prices would add, and its multipliers.

        Until the scale is measured, the Lagrangian is the loss alone.
        """
        chances, free = self.frame.limit_weights, self.frame.box.free
        prices = chances * state.prices * (state.scale > 0)
        if not self._limited:
            gradient, weights = problem.gradient(jnp.ones(()), prices)
            return jnp.where(free, gradient, 0.0), 0.0, weights
        both = jnp.stack([state.scale * prices, chances * self._stiffness(state)[0] - prices])
        (gradient, added), weights = jax.vmap(problem.gradient)(jnp.array([1.0, 0.0]), both)
        return jnp.where(free, gradient, 0.0), added, jax.tree.map(lambda x: x[0], weights)

    def _optimality(self, state: Search, gradient: Vector) -> tuple[Scalar, Flag]:
        """The projected gradient, and whether the first-order conditions hold."""
        frame, point, last = self.frame, state.point, _last_barrier(self.frame)
        projected = frame.box.projected(point.x, gradient / frame.weights)
        # A sharp corner magnifies rounding in the gradient, but not in the fall that it predicts.
        fall = jnp.where(state.terms.width > 0, jnp.sqrt(state.memory.distance / 100), jnp.inf)
        optimality = jnp.minimum(largest(jnp.sqrt(frame.weights) * jnp.abs(projected)), fall)
        idle = jnp.sqrt(frame.limit_weights) * jnp.abs(point.excess) * state.prices
        settled = (idle.max(initial=0.0) <= 1e4 * last) & self._is_negligible(state.terms.barrier)
        return optimality, settled & (optimality <= frame.tolerance)

    def _longest(self, state: Search, step: Vector) -> Scalar:
        """No variable moves by more than 1, or by more than the largest if that is above 1."""
        box, x = self.frame.box, state.point.x
        room = jnp.where(step > 0, box.upper - x, x - box.lower)
        reach = jnp.maximum(jnp.abs(x).max(), 1.0)
        share = reach / jnp.maximum(jnp.where(room > reach, jnp.abs(step), 0.0).max(), reach)
        return share * state.memory.pairs.longest(box, share * step) if self._limited else share

    def moved(self, state: Search, direction: Direction, length: Scalar) -> Search:
        x, pairs = self._along(state, direction.x, length)
        memory = state.memory._replace(pairs=pairs)
        return state._replace(target=self._rested(state, x), memory=memory)

    def next_length(self, state: Search, line: Line, predicted: Scalar) -> Scalar:
        return jnp.where(line.length < 2e-3 * line.direction.longest, 0.0, line.length / 2)

    def learned(self, old: Search, new: Search, line: Line) -> Search:
        memory, direction, stepped = new.memory, line.direction, old.phase == DESCEND
        pressed, stiffness = self._stiffness(old)
        central = new.terms.pressed(new.point.excess)[0]
        # Prices take a whole step, unless the line search has shown that the step misleads.
        whole = pressed + stiffness * direction.excess
        prices = old.prices + jnp.where(line.tries > 1, line.length, 1.0) * (whole - old.prices)
        # Prices stay positive, and no more than a factor below the barrier's path.
        floor = 0.1 * old.prices
        prices = jnp.where(prices > floor, prices, jnp.minimum(central, floor))
        prices = jnp.where(stepped & line.accepted, jnp.maximum(prices, central / 1e3), old.prices)
        # The pivots cannot see negative curvature that runs through a total or a free level.
        cut = ~line.accepted | (line.length < 0.2 * direction.longest) | (direction.convex == 0)
        raised = jnp.maximum(jnp.where(line.accepted, 8.0, 100.0) * memory.damping, FIRST_DAMPING)
        eased = memory.damping / jnp.where(line.accepted & (line.length == 1), 8.0, 3.0)
        # What is left to gain is what the step missed of its promise, and what damping held back.
        before, after = (self._merit(state, state.point.excess) for state in (old, new))
        missed = jnp.minimum(jnp.abs(after - before - direction.slope / 2), -direction.slope)
        moved = memory._replace(
            damping=jnp.where(cut, raised, jnp.maximum(eased, LEAST_DAMPING)),
            distance=missed + 10 * memory.damping * dot(self.frame.weights, direction.x**2),
            record=jnp.minimum(memory.record, jnp.where(line.accepted, before + line.rise, before)),
        )
        memory = choose(stepped, moved, memory._replace(record=np.inf))
        opened = Pairs.central(self.frame.box, new.point.x, self._of_bounds(new)), central
        pairs, prices = choose(old.phase == OPEN, opened, (memory.pairs, prices))
        # Steps that promise no more than rounding are always accepted, so they must not go on.
        idle = stepped & line.accepted & (-line.length * direction.slope < NOISE)
        idle &= new.terms.barrier <= _last_barrier(self.frame)
        nearer = new.best.score - old.best.score > NEARER * -new.best.score
        idle |= stepped & line.accepted & (self.frame.restoring > 0) & ~nearer
        failures = jnp.where(idle, old.failures + MOST_FAILURES / MOST_IDLE, new.failures)
        return new._replace(memory=memory._replace(pairs=pairs), prices=prices, failures=failures)


def _last_barrier(frame: Frame) -> Any:
    """A bound that is only just binding is missed by the root of the barrier."""
    return (frame.tolerance / 10) ** 2
