"""The optimiser's loop: revise the barrier's terms, take a step, and search along it.

It minimises a loss within bounds and limits. Its state can be taken out at any iteration and put
back, with no change in what follows. A `Stepper` says where to step.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from epimacro.runtime.branching import choose
from epimacro.runtime.eager import array_module
from epimacro.solver.barrier import Box, Terms
from epimacro.solver.dense import Vector, dot
from epimacro.solver.status import Status, first_that_holds

Scalar = Float[Array, ""]
Flag = Bool[Array, ""]
#: The most by which an optimum may miss a limit, relative to that limit.
FEASIBILITY = 1e-7
#: All but `DESCEND` evaluate a given target: the start, the same point on new terms, and the end.
OPEN, DESCEND, REFRESH, CLOSE, DONE = np.arange(5.0)
RUNNING = np.float64(-1)
#: The share of the predicted fall that a step must bring (Nocedal and Wright, 2006).
ARMIJO = 1e-4
#: Changes in the loss below this share of it may be rounding, or the equilibrium's tolerance.
NOISE = 1e-11
#: A start with no equilibrium retreats to this share of the way from the last that had one.
NEAREST_START = 2.0**-4
#: After this many shortenings, a trial with no equilibrium nearby may be past a fold. On CMV's
#: model, a search that never crosses one creeps along it for a thousand evaluations.
FOLD = 5
#: Line searches in a row that may fail.
MOST_FAILURES = 3
#: A limit may be out of reach once its price, in units of the scale, times the root of its excess
#: is above this. In the capped pandemic, which can only just be kept, that stays below 2.
DEAREST = 30.0
#: The longest step in the units of the variables, or as a share of the largest if that is above 1.
FIRST_REACH = 0.3


class Point(NamedTuple):
    x: Vector
    loss: Scalar
    #: By how much each limit is passed.
    excess: Vector
    #: That of the loss and the penalty together, if the stepper reads it.
    gradient: Vector
    objective: Scalar
    #: The largest excess over a stated limit. It is infinite outside the model's ranges.
    miss: Scalar
    #: Whether the model was solved in full, with no corner rounded.
    exact: Scalar
    #: `CONVERGED` if the point is of use, and otherwise why it is not.
    fault: Scalar
    #: 1 for each kind of trouble that it met.
    obstacles: Vector
    details: Any


class Trial(NamedTuple):
    """What a problem is asked to evaluate."""

    x: Vector
    #: The details of a point nearby, and the change in its path that is predicted.
    near: Any
    change: Any
    width: Scalar
    #: What is added to the excess.
    shift: Vector
    #: The residual that its equilibrium may have, or 0 for an exact one.
    roughness: Scalar
    #: Whether it is a start, whose free levels are yet to be set.
    fresh: Flag
    #: Whether to look for its equilibrium from other starts too, if there is none nearby.
    far: Flag


class Best(NamedTuple):
    """The best point so far, by `score_of`."""

    x: Any
    score: Any
    #: Wider corners flatter a policy, so a point with narrower ones always takes its place.
    width: Any
    details: Any


class Frame(NamedTuple):
    """What stays the same throughout a search."""

    box: Box
    #: Where variables that do not matter come to rest.
    centre: Vector
    #: What each variable and each limit counts for: under risk, the chance of its history.
    weights: Vector
    limit_weights: Vector
    tolerance: Any
    #: The most that the scale may be, so that a start on steep ground stops no sooner than others.
    ceiling: Any
    #: The evaluations after which it ends, and after which it hands back its state.
    budget: Any
    pause: Any
    #: How many obstacles of each kind end it.
    patience: Vector
    #: Whether it ends at the first point that keeps the limits, or else at the nearest to them.
    restoring: Any


class Search(NamedTuple):
    point: Point
    best: Best
    target: Any
    terms: Terms
    #: The limits' multipliers, in units of the scale.
    prices: Any
    #: What the exact model adds to the excess of the one with rounded corners.
    shift: Any
    #: The stepper's own.
    memory: Any
    #: The loss's own unit, or 0 until it is measured.
    scale: Any
    phase: Any
    status: Any
    #: The largest entry of the projected gradient, in units of the scale.
    optimality: Any
    #: 1 at a strict local minimum, 0 at a point that is none, and NaN if that is not known.
    second_order: Any
    evaluations: Any
    failures: Any
    obstacles: Any


class Direction(NamedTuple):
    """A step, with what it does to the excess, the path and the merit, to first order."""

    x: Vector
    excess: Vector
    path: Any
    slope: Scalar
    #: The share of it to try first.
    longest: Scalar
    #: The residual that a trial's equilibrium may have.
    roughness: Scalar
    #: What the residual of the point that it starts from may add to the merit.
    noise: Scalar
    #: What it shows of `Search.second_order`.
    convex: Scalar

    @classmethod
    def along(cls, x: Vector, point: Point) -> "Direction":
        """A step from `point` of which nothing is predicted."""
        zero, changes = jnp.zeros(()), map(jnp.zeros_like, (point.excess, point.details.path))
        return cls(x, *changes, zero, zero + 1, zero, zero, zero + jnp.nan)  # type: ignore[call-arg]


class Line(NamedTuple):
    """The state of a line search: its latest trial, and the length of the next."""

    direction: Direction
    length: Scalar
    trial: Search
    #: The merit's rise.
    rise: Scalar
    tries: Scalar
    accepted: Flag
    ended: Flag


Penalty = Callable[[Vector], Scalar]


class Stepper(Protocol):
    def evaluate(self, state: Search, trial: Trial) -> Point: ...

    def opening(self, state: Search) -> Vector:
        """Where to evaluate first."""

    def revised(self, state: Search) -> Search:
        """On the next terms, if it is near enough to the optimum of these."""

    def examined(self, state: Search, may_end: Flag) -> tuple[Search, Flag, Direction]:
        """With its optimality. Then whether it is optimal, if it `may_end`, and the next step."""

    def moved(self, state: Search, direction: Direction, length: Scalar) -> Search:
        """With the trial as its target, and the multipliers to go with that."""

    def rise(self, state: Search, trial: Search, foreseen: Vector) -> Scalar:
        """That of the merit, at a trial whose excess was to be `foreseen`."""

    def next_length(self, state: Search, line: Line, predicted: Scalar) -> Scalar:
        """After a trial that was refused. 0 gives up."""

    def learned(self, old: Search, new: Search, line: Line) -> Search: ...

    def closing(self, state: Search) -> Vector:
        """The answer, once the state is optimal."""


def score_of(objective: Any, miss: Any, restoring: Any) -> Any:
    """The objective of a point that keeps the limits. While restoring, how near it is to them."""
    where = array_module().where
    return where(restoring > 0, -miss, where(miss <= FEASIBILITY, objective, -np.inf))


def begin(x: Any, anchor: Best, scale: Any, terms: Terms, memory: Any) -> Search:
    """The state before `x` is evaluated, from the details of `anchor` or a guess at them."""
    zero: Any = np.float64(0)
    rows, none, nan = terms.estimate, zero + np.zeros(3), zero + np.nan
    point = Point(
        anchor.x, zero, rows, 0 * x, zero, zero + np.inf, zero, zero, none, anchor.details
    )
    progress = OPEN, RUNNING, nan, nan, zero, zero, none
    return Search(point, anchor, x, terms, rows, rows, memory, scale, *progress)


def minimise(stepper: Stepper, frame: Frame, state: Search) -> Search:
    def iterate(state: Search) -> Search:
        state = choose(state.phase == DESCEND, stepper.revised(state), state)
        # Under rounding, only the closing evaluation can tell whether the limits are kept.
        may_end = (state.point.miss <= FEASIBILITY) | (frame.restoring + state.terms.width > 0)
        state, optimal, direction = stepper.examined(state, may_end)
        judged = _judged(stepper, frame, state, optimal, direction)
        state = choose(state.phase == DESCEND, judged, state)
        line = _line_search(stepper, frame, state, direction)
        return choose(state.phase == DONE, state, _after(stepper, frame, state, line))

    def unfinished(state: Search) -> Flag:
        return (state.phase != DONE) & ((state.evaluations < frame.pause) | (state.phase == CLOSE))

    return lax.while_loop(unfinished, iterate, state)


def _judged(
    stepper: Stepper, frame: Frame, state: Search, optimal: Flag, direction: Direction
) -> Search:
    point, best = state.point, state.best
    dearest = (state.terms.estimate * jnp.sqrt(jnp.maximum(point.excess, 0))).max(initial=0.0)
    status = 1.0 * first_that_holds(
        (jnp.isnan(state.optimality), Status.NOT_FINITE),
        (optimal | (frame.restoring > 0) & (point.miss <= FEASIBILITY), Status.CONVERGED),
        (state.evaluations >= frame.budget, Status.OUT_OF_EVALUATIONS),
        ((state.obstacles >= frame.patience).any(), Status.STALLED),
        (dearest > DEAREST, Status.LIMIT_MISSED),
        (state.failures >= MOST_FAILURES, Status.STALLED),
        otherwise=RUNNING,
    )
    # A search that has no optimum to show ends at its best point, if it had one.
    shown = optimal & (frame.restoring == 0)
    back = point._replace(x=best.x, details=best.details, exact=0 * point.exact)
    point = choose((status != RUNNING) & ~shown & (best.score > -jnp.inf), back, point)
    target = jnp.where(shown, stepper.closing(state), point.x)
    closes = (point.exact == 0) | (target != point.x).any()
    return state._replace(
        point=point,
        target=target,
        phase=jnp.where(status == RUNNING, DESCEND, jnp.where(closes, CLOSE, DONE)),
        status=status,
        second_order=jnp.where(optimal, direction.convex, jnp.nan),
    )


def _line_search(stepper: Stepper, frame: Frame, state: Search, direction: Direction) -> Line:
    point, descending = state.point, state.phase == DESCEND
    opening, closing = state.phase == OPEN, state.phase == CLOSE
    target = jnp.where(opening, stepper.opening(state), state.target)
    width, shift = (jnp.where(closing, 0.0, x) for x in (state.terms.width, state.shift))
    roughness = jnp.where(descending, direction.roughness, 0.0)
    noise = NOISE * (1 + jnp.abs(point.loss) / state.scale) + direction.noise

    def attempt(last: Line) -> Line:
        length, best = last.length, last.trial.best
        jumped = state._replace(target=target - (1 - length) * (target - point.x))
        moved = choose(descending, stepper.moved(state, direction, length), jumped)
        change = jnp.where(descending, length * direction.path, 0.0)
        far = ~descending | (last.tries == FOLD)
        trial = Trial(moved.target, point.details, change, width, shift, roughness, opening, far)
        found = stepper.evaluate(state, trial)
        usable = found.fault == Status.CONVERGED
        score = score_of(found.objective, found.miss, frame.restoring)
        better = usable & (score > -jnp.inf) & ((score > best.score) | (width < best.width))
        moved = moved._replace(
            point=found,
            best=choose(better, Best(found.x, score, width, found.details), best),
            evaluations=last.trial.evaluations + ~closing,
        )
        rise = stepper.rise(state, moved, point.excess + length * direction.excess)
        step = found.x - point.x
        # A stepper that has the gradient at hand knows the slope of the step as it was clipped.
        slope = dot(point.gradient, step) / state.scale
        predicted = jnp.where(point.gradient.any(), slope, length * direction.slope)
        # Near the optimum, slopes still tell what losses no longer can (Hager and Zhang, 2005).
        flatter = (rise <= noise) & (dot(found.gradient, step) / state.scale <= -0.8 * predicted)
        falls = (predicted < 0) & ((rise <= ARMIJO * predicted) | flatter)
        accepted = usable & (falls | ~descending)
        moved = moved._replace(obstacles=last.trial.obstacles + ~accepted * found.obstacles)
        line = Line(direction, length, moved, rise, last.tries + 1, accepted, accepted)
        retreats = opening & (length > NEAREST_START) & (target != point.x).any()
        shorter = jnp.where(
            descending, stepper.next_length(state, line, predicted), retreats * length / 2
        )
        ended = accepted | (shorter == 0) | descending & (moved.evaluations >= frame.budget)
        return line._replace(length=jnp.where(ended, length, shorter), ended=ended)

    zero, longest = jnp.zeros(()), jnp.where(descending, direction.longest, 1.0)
    first = Line(direction, longest, state, zero + jnp.inf, zero, zero > 0, state.phase == DONE)
    return lax.while_loop(lambda line: ~line.ended, attempt, first)


def _after(stepper: Stepper, frame: Frame, old: Search, line: Line) -> Search:
    trial, closing, opening = line.trial, old.phase == CLOSE, old.phase == OPEN
    spent = {name: getattr(trial, name) for name in ("best", "evaluations", "obstacles")}
    # Closing may cost a limit that the point before it kept, or some of the objective.
    worse = (trial.point.miss > FEASIBILITY) & (old.point.miss <= FEASIBILITY)
    worse |= trial.point.objective < old.point.objective - frame.tolerance * old.scale
    taken = line.accepted & ~(closing & worse & (old.point.exact > 0))
    new = choose(taken | opening, trial, old._replace(**spent))
    lost = ~line.accepted & (old.phase != DESCEND) & ~(closing & (old.point.exact > 0))
    fault, solved = trial.point.fault, (trial.point.details.status == Status.CONVERGED).all()
    fault = jnp.where(solved & (fault != Status.STALLED), fault, float(Status.NO_EQUILIBRIUM))
    status = jnp.where(lost, jnp.where(opening, fault, float(Status.STALLED)), old.status)
    missed = (status == Status.CONVERGED) & (new.point.miss > FEASIBILITY)
    new = new._replace(
        phase=jnp.where(lost | closing, DONE, DESCEND),
        status=jnp.where(missed, float(Status.LIMIT_MISSED), status),
        failures=jnp.where(old.phase == DESCEND, (old.failures + 1) * ~taken, old.failures),
    )
    new = choose(new.phase == DONE, new, stepper.learned(old, new, line))
    # The limits are those of the exact model, so a rounded optimum that is off them is moved.
    excess, converged = trial.point.excess, line.accepted & (old.status == Status.CONVERGED)
    binding = jnp.maximum(old.point.excess, excess) > -FEASIBILITY
    off = (binding & (jnp.abs(excess - old.point.excess) > FEASIBILITY / 2)).any()
    shifted = old._replace(
        target=old.point.x,
        shift=old.shift + excess - old.point.excess,
        phase=REFRESH,
        status=RUNNING,
    )
    return choose(
        closing & converged & off & (old.terms.width > 0) & (frame.restoring == 0), shifted, new
    )
