"""Newton's step on the planner's conditions, with the sweep's pivots to correct its inertia.

The step solves (W + D + J' S J) step = -gradient, where W is the Lagrangian's Hessian, J the
limits' Jacobian, and D and S the barrier's curvature. The sweep solves that exactly if the loss and
limits go period by period. Conjugate gradients add what does not, such as a total or a free level.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from epimacro.runtime.branching import anywhere, choose
from epimacro.runtime.eager import array_module
from epimacro.solver.barrier import Pairs, Terms
from epimacro.solver.conjugate import conjugate_gradients
from epimacro.solver.dense import Vector, dot, largest
from epimacro.solver.gmres import norm_of
from epimacro.solver.interior import (
    DESCEND,
    FEASIBILITY,
    FIRST_REACH,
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
from epimacro.solver.status import Status

#: The first barrier, in units of the scale, and that of a search which must stay near its start.
FIRST_BARRIER, FIRM_BARRIER = 1e-3, 1e-6
#: Bounds take this share of it. With all of it, a cap on ERT's model takes a quarter more steps.
BOUNDS_SHARE = 0.01
#: Terms are revised once a step promises less than this many barriers: about one for each period.
CENTRED = 300.0
#: The barrier falls by IPOPT's factor of 0.2, and near the end by this one.
FALL, FASTEST_FALL = 0.2, 0.05
#: It waits while a limit is missed by more than this many barriers, and the softness falls instead.
#: If it does not, steps in the capped pandemic shrink to nothing before the cap is met.
NEARLY_KEPT = 100.0
#: Softness and width fall as this power of the barrier. Below their floors, rounding takes over.
POWER, LEAST_SOFTNESS, WIDEST, NARROWEST = 0.75, 1e-9, 0.03, 1e-6
#: The damping of the diagonal, in units of the scale. The first, and the factors, are Fatrop's.
LEAST_DAMPING, FIRST_DAMPING, MOST_DAMPING = 1e-9, 1e-4, 1e12
#: A curvature above minus this, in units of the scale, passes the second-order test.
FLAT = 1e-6
#: So many steps in a row that gain nothing end a search.
MOST_IDLE = 20
#: What holds a variable that may not move.
RIGID = 1e30


class Expansion(Protocol):
    """A problem's derivatives at a point. Its `factors` are those of the equilibrium's sweep."""

    #: The limits that the sweep leaves out. Each may cost it a positive pivot.
    dense: int

    def evaluate(self, trial: Trial) -> Point: ...

    def factors(self, point: Point, width: Scalar) -> Any: ...

    def gradient(self, point: Point, width: Scalar, factors: Any, prices: Vector) -> Any:
        """The Lagrangian's gradient, and all its multipliers."""

    def product(self, point: Point, width: Scalar, factors: Any, weights: Any, x: Vector) -> Any:
        """The Hessian times `x`, and the changes that `x` makes in the excess and in the path."""

    def stages(self, point: Point, width: Scalar, factors: Any, weights: Any) -> Any:
        """Each period's part of the Hessian, and each variable's own curvature in that part."""

    def factorise(self, stages: Any, diagonal: Vector) -> tuple[Any, Scalar]:
        """The sweep, and the number of its negative pivots."""

    def solve(self, sweep: Any, rhs: Vector) -> Vector: ...


class Memory(NamedTuple):
    pairs: Pairs
    #: What the next sweep tries first.
    damping: Any
    #: The fall in the merit that the last step predicted, or 100 times that if it was cut short.
    decrement: Any
    #: Where the terms were last revised.
    revised_at: Vector
    #: Each variable's own, in units of the scale: at least 1, or 0 if the variable has no effect.
    curvature: Vector


class Local(NamedTuple):
    """What all the trials of one iteration share."""

    factors: Any
    gradient: Vector
    weights: Any
    sweep: Any
    negatives: Scalar
    diagonal: Vector


@dataclass(frozen=True)
class Newton:
    """With no limits there is no barrier to follow, and steps bend along the bounds instead.

    That takes 6 evaluations on ERT's model, where following one takes 19.
    """

    problem: Expansion
    frame: Frame
    tests_curvature: ClassVar[bool] = True
    roughness: ClassVar[float] = 1e-6

    @staticmethod
    def begin(frame: Frame, scale: Any, rounded: Any, firm: Any) -> tuple[Terms, Memory]:
        where, ones = array_module().where, array_module().ones((2, len(frame.weights)))
        barrier = where(firm, FIRM_BARRIER, FIRST_BARRIER)
        fallen = (barrier / FIRST_BARRIER) ** POWER
        if not len(frame.limit_weights):
            barrier = where(rounded, barrier, _last_barrier(frame))
        terms = Terms(barrier, fallen, 0 * frame.limit_weights, rounded * WIDEST * fallen)
        return terms, Memory(
            Pairs(ones, 0 * ones), LEAST_DAMPING, np.inf, np.nan * ones[0], ones[0]
        )

    @property
    def _limited(self) -> bool:
        return len(self.frame.limit_weights) > 0

    def _of_bounds(self, state: Search) -> Scalar:
        if not self._limited:  # Far too small to show in any rate.
            return 1e-4 * _last_barrier(self.frame)
        return jnp.maximum(BOUNDS_SHARE * state.terms.barrier, _last_barrier(self.frame))

    def _along(self, state: Search, step: Vector, length: Any) -> tuple[Vector, Pairs]:
        pairs, move = state.memory.pairs, (state.point.x, step, length, self._of_bounds(state))
        if self._limited:
            return pairs.stepped(self.frame.box, *move)
        return pairs.bent(self.frame.box, *move, jnp.maximum(state.memory.curvature, 1.0))

    def evaluate(self, state: Search, trial: Trial) -> Point:
        return self.problem.evaluate(trial)

    def opening(self, state: Search) -> Vector:
        """At the first barrier, that is IPOPT's 1% inside the bounds."""
        return self.frame.box.inside(state.target, 1e3 * self._of_bounds(state))

    def closing(self, state: Search) -> Vector:
        box, x = self.frame.box, state.point.x
        near = box.gaps(x) < jnp.minimum(10 * jnp.sqrt(self._of_bounds(state)), box.margin(0.01))
        x = jnp.where(near[0], box.lower, jnp.where(near[1], box.upper, x))
        return jnp.where(state.memory.curvature > 0, x, box.inside(self.frame.centre, 0.0))

    def merit(self, state: Search) -> Scalar:
        frame, point, barrier = self.frame, state.point, self._of_bounds(state)
        bounds = frame.box.tilt(frame.centre, barrier) * point.x
        bounds -= barrier * jnp.log(state.memory.pairs.slack).sum(0)
        penalty = dot(frame.limit_weights, state.terms.penalty(point.excess))
        return point.loss / state.scale + penalty + dot(frame.weights, bounds)

    def revised(self, state: Search) -> Search:
        terms, memory, point, last = (
            state.terms,
            state.memory,
            state.point,
            _last_barrier(self.frame),
        )
        rounded, ended = terms.width > NARROWEST, terms.barrier <= last
        centred = memory.decrement <= CENTRED * terms.barrier + 1e-10
        centred |= rounded & (state.failures >= 2)
        kept = point.excess.max(initial=0.0) <= jnp.maximum(
            NEARLY_KEPT * terms.barrier, FEASIBILITY
        )
        kept &= ~ended | (point.miss <= FEASIBILITY) | (self.frame.restoring + terms.width > 0)
        fall = jnp.where(rounded, FALL, jnp.clip(10 * jnp.sqrt(terms.barrier), FASTEST_FALL, FALL))
        barrier = jnp.where(kept, jnp.maximum(fall * terms.barrier, last), terms.barrier)
        share = (barrier / terms.barrier) ** POWER
        softness = jnp.maximum(terms.softness * jnp.where(kept, share, FALL), LEAST_SOFTNESS)
        width = jnp.where(rounded, jnp.maximum(share * terms.width, NARROWEST), terms.width)
        # The optimum moves in proportion to a corner's width, so the last move predicts the next.
        target, pairs = self._along(state, share * jnp.nan_to_num(point.x - memory.revised_at), 1.0)
        narrower = width < terms.width
        pairs = choose(narrower, pairs, memory.pairs)
        lowered = state._replace(
            terms=Terms(barrier, softness, state.prices, width),
            memory=memory._replace(pairs=pairs, decrement=jnp.inf, revised_at=point.x),
            target=target,
            phase=jnp.where(narrower, REFRESH, DESCEND),
            failures=0 * state.failures,
        )
        return choose(centred & ~(kept & ended), lowered, state)

    def _stiffness(self, state: Search) -> tuple[Vector, Vector]:
        """The limits' prices on the barrier's path, and how fast a price rises with the excess."""
        pressed, slack = state.terms.pressed(state.point.excess)
        return pressed, 1 / (state.terms.softness + slack / state.prices)

    def examined(self, state: Search) -> tuple[Search, Flag, Local]:
        examine = jax.jit(self._examined, inline=True)
        blank = jax.tree.map(jnp.zeros_like, examine.eval_shape(state))
        wanted = state.phase == DESCEND
        *found, optimal, local = lax.cond(anywhere(wanted), lambda: examine(state), lambda: blank)
        scale, optimality, damping, curvature = found
        memory = state.memory._replace(damping=damping, curvature=curvature)
        examined = state._replace(scale=scale, optimality=optimality, memory=memory)
        return choose(wanted, examined, state), optimal, local

    def _examined(self, state: Search) -> tuple[Scalar, Scalar, Scalar, Vector, Flag, Local]:
        problem, frame, point, width = self.problem, self.frame, state.point, state.terms.width
        factors, roots = problem.factors(point, width), jnp.sqrt(frame.weights)
        prices = state.scale * frame.limit_weights * state.prices
        gradient, weights = problem.gradient(point, width, factors, prices)
        gradient, measuring = jnp.where(frame.box.free, gradient, 0.0), state.scale == 0
        # A gradient that is all rounding must not become the unit.
        length = jnp.maximum(norm_of(gradient / roots), 1e-8 * jnp.abs(point.loss))
        scale = jnp.where(measuring, jnp.clip(length, 1e-100, frame.ceiling), state.scale)
        weights = weights._replace(
            stiffness=scale * frame.limit_weights * self._stiffness(state)[1]
        )
        stages, own = problem.stages(point, width, factors, weights)
        # At the optimum of a problem with no limits, the gradient is no measure of the loss.
        own = jnp.where(frame.box.free, own, 0.0) / frame.weights
        curved = jnp.minimum(0.03 * norm_of(own), frame.ceiling)
        scale = jnp.where(measuring, jnp.fmax(scale, curved), scale)
        projected = frame.box.projected(point.x, gradient / (scale * frame.weights))
        # A sharp corner magnifies rounding in the gradient, but not in the fall that it predicts.
        fall = jnp.where(width > 0, jnp.sqrt(state.memory.decrement / 100), jnp.inf)
        optimality = jnp.minimum(largest(roots * jnp.abs(projected)), fall)
        idle = (jnp.sqrt(frame.limit_weights) * jnp.abs(point.excess) * state.prices).max(
            initial=0.0
        )
        optimal = (optimality <= frame.tolerance) & (idle <= 1e5 * _last_barrier(frame))
        optimal &= state.terms.barrier <= 1e3 * _last_barrier(frame)
        pairs = state.memory.pairs
        of_bounds = jnp.where(frame.box.free, (pairs.multiplier / pairs.slack).sum(0), RIGID)

        def factorised(carry: Any) -> Any:
            """The damping rises until the pivots are those of a minimum."""
            damping, diagonal = carry[1], scale * frame.weights * (of_bounds + carry[1])
            sweep, negatives = factorise(diagonal)
            more = jnp.where(damping < FIRST_DAMPING / 8, 100.0, 8.0) * damping
            done = (negatives <= problem.dense) | optimal | (damping > MOST_DAMPING)
            return done, more, damping, sweep, negatives, diagonal

        factorise = jax.jit(lambda diagonal: problem.factorise(stages, diagonal), inline=True)
        blank = jax.tree.map(jnp.zeros_like, factorise.eval_shape(of_bounds))
        damping = jnp.where(optimal, FLAT, state.memory.damping)
        first = jnp.zeros((), bool), damping, damping, *blank, of_bounds
        _, _, damping, *found = lax.while_loop(lambda x: ~x[0], factorised, first)
        local = Local(factors, gradient, weights, *found)
        curvature = jnp.fmax(own / scale, 1.0) * ((gradient != 0) | (own != 0))
        return scale, optimality, damping, curvature, optimal, local

    def direction(self, state: Search, local: Local, line: Line) -> Direction:
        """After a refused trial, it allows for what the excess `missed` of its prediction.

        That is Fletcher's second-order correction, as in IPOPT.
        """
        problem, frame, point, box = self.problem, self.frame, state.point, self.frame.box
        at, gradient = (point, state.terms.width, local.factors), local.gradient
        if self._limited:
            pressed, stiffness = self._stiffness(state)
            prices = state.scale * frame.limit_weights * (pressed + stiffness * line.missed)
            gradient = problem.gradient(*at, prices)[0]
        aim = box.bounded * self._of_bounds(state) / state.memory.pairs.slack
        of_bounds = box.tilt(frame.centre, self._of_bounds(state)) - aim[0] + aim[1]
        gradient = jnp.where(box.free, gradient + state.scale * frame.weights * of_bounds, 0.0)

        def product(x: Vector) -> tuple[Vector, Any]:
            image, *changes = problem.product(*at, local.weights, x)
            return jnp.where(box.free, image + local.diagonal * x, 0.0), changes

        def precondition(rhs: Vector) -> Vector:
            return jnp.where(box.free, problem.solve(local.sweep, rhs), 0.0)

        # At the end the gradient is 0, so the curvature is probed from a vector with no pattern.
        probe = box.free * frame.weights * np.sin(np.arange(1.0, 1 + len(gradient)) ** 2)
        rhs = jnp.where(state.phase == DESCEND, -gradient, state.scale * probe)
        blank = [0 * point.excess, jnp.zeros_like(point.details.path)]
        step, (excess, path), ending, covered = conjugate_gradients(
            product, precondition, rhs, blank
        )
        convex = jnp.where((ending > 0) & (covered >= local.negatives), 1.0, jnp.nan)
        convex = jnp.where((ending < 0) | (local.negatives > problem.dense), 0.0, convex)
        room = jnp.where(step > 0, box.upper - point.x, point.x - box.lower)
        reach = FIRST_REACH * jnp.maximum(jnp.abs(point.x).max(), 1.0)
        longest = reach / jnp.maximum(jnp.where(room > reach, jnp.abs(step), 0.0).max(), reach)
        if self._limited:
            longest = jnp.minimum(longest, state.memory.pairs.longest(box, step))
        slope = jnp.minimum(dot(gradient, step) / state.scale, -1e-300)
        slope, longest = choose(line.tries == 0, (slope, longest), line.direction[3:5])
        return Direction(step, excess, path, slope, longest, convex)

    def moved(self, state: Search, direction: Direction, length: Scalar) -> Search:
        x, pairs = self._along(state, direction.x, length)
        return state._replace(target=x, memory=state.memory._replace(pairs=pairs))

    def next_length(self, state: Search, line: Line, predicted: Scalar) -> Scalar:
        correcting = (
            (line.trial.point.fault == Status.CONVERGED) & (line.tries == 1) & self._limited
        )
        length = jnp.where(correcting, 1.0, 0.5) * line.length
        return jnp.where(length < 1e-3 * line.direction.longest, 0.0, length)

    def learned(self, old: Search, new: Search, line: Line) -> Search:
        memory, direction = new.memory, line.direction
        pressed, stiffness = self._stiffness(old)
        central = new.terms.pressed(new.point.excess)[0]
        # Prices take a whole step, unless the line search has shown that the step misleads.
        moved = new.point.excess - old.point.excess
        partly = old.prices + line.length * (pressed - old.prices) + stiffness * moved
        prices = jnp.where(line.tries > 1, partly, pressed + stiffness * direction.excess)
        # Prices stay positive, and no more than a factor below the barrier's path.
        floor = 0.1 * old.prices
        prices = jnp.where(prices > floor, prices, jnp.minimum(central, floor))
        prices = jnp.where(line.accepted, jnp.maximum(prices, central / 1e3), old.prices)
        full = line.accepted & (line.length == 1)
        # The pivots cannot see negative curvature that runs through a total or a free level.
        cut = ~line.accepted | (line.length < 0.2 * direction.longest) | (direction.convex == 0)
        raised = jnp.maximum(jnp.where(line.accepted, 8.0, 100.0) * memory.damping, FIRST_DAMPING)
        eased = jnp.maximum(memory.damping / jnp.where(full, 8.0, 3.0), LEAST_DAMPING)
        stepped = memory._replace(
            damping=jnp.where(cut, raised, eased),
            decrement=-direction.slope * jnp.where(full, 1.0, 100.0),
        )
        pairs = Pairs.central(self.frame.box, new.point.x, self._of_bounds(new))
        opened = choose(
            old.phase == OPEN, (memory._replace(pairs=pairs), central), (memory, old.prices)
        )
        memory, prices = choose(old.phase == DESCEND, (stepped, prices), opened)
        # Steps that promise no more than rounding are always accepted, so they must not go on.
        idle = (old.phase == DESCEND) & (-line.length * direction.slope < NOISE)
        idle &= line.accepted & (new.terms.barrier <= _last_barrier(self.frame))
        failures = jnp.where(idle, old.failures + MOST_FAILURES / MOST_IDLE, new.failures)
        return new._replace(memory=memory, prices=prices, failures=failures)


def _last_barrier(frame: Frame) -> Any:
    """A bound that is only just binding is missed by the root of the barrier."""
    return (frame.tolerance / 10) ** 2
