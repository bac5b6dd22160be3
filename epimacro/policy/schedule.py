"""Where a search stands between rounds, what the next round is asked, and what its report changes.

Corners are rounded ever less, and the limits' multipliers and penalty are revised, in one series.
"""

from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from epimacro.definition.scenario import Scenario
from epimacro.policy.limits import FEASIBILITY
from epimacro.policy.rounds import KINKED, OUT_OF_RANGE, UNSOLVED, Method, Position, Report, Terms
from epimacro.results.solve import TOLERANCE
from epimacro.runtime.eager import array_module
from epimacro.runtime.flow import is_ruled_out, pick
from epimacro.solver.status import Status

#: The first and last widths of rounded corners, and the factor between one and the next.
WIDEST, NARROWEST, NARROWING = 0.1, 4e-4, 3.0
#: Setbacks of each kind after which the cheap method gives way.
PATIENCE = np.array([6.0, 6.0, 30.0])
#: Evaluations in a round while a limit is still missed by more than 1%, and in any other.
EARLY_ROUND, LONG_ROUND = 30, 300
MAX_PENALTY, MAX_ROUNDS = 1e9, 400
#: What the next round does: measure the objective's scale, descend, or try the rounded model's
#: policy on the exact model, perhaps for the last time.
MEASURE, DESCEND, CHECK, LAST_CHECK = np.arange(4.0)
#: The status code of a search that has not ended.
RUNNING = np.float64(-1)


class Problem(Protocol):
    """What is searched."""

    scenario: Scenario
    tolerance: Any
    max_evaluations: Any
    #: Whether one search is a batch already, so that its starts take turns.
    fills_the_devices: ClassVar[bool]

    def run_round(self, method: Method, position: Position, terms: Terms) -> Report: ...

    def limit_numbers(self, method: Method) -> Any:
        """For each entry of the excess, which limit it belongs to."""

    def by_barrier(self, x: Any, scale: Any, weight: float) -> Any:
        """What the barrier method reaches from `x`, or None if it does not suit the problem."""

    def is_cut_short(self, report: Report) -> Any:
        """Whether the horizon falls in the midst of things, which makes for several optima."""


class Origin(NamedTuple):
    """A starting policy. One that has no equilibrium goes halfway to `anchor`, `retreats` times."""

    x: Any
    anchor: Any
    retreats: Any = 0.0
    number: Any = 1
    #: The scale of an earlier start's optimum, which this one's may not exceed.
    ceiling: Any = np.inf


class Search(NamedTuple):
    """The state of one start's search. `multipliers`, `shifts` and `width` are as in `Terms`."""

    position: Position
    origin: Origin
    multipliers: Any
    shifts: Any
    #: The limits' excess after the last descent.
    excess: Any
    #: Limits differ widely in their units, so each has its own. `owners` says whose an entry is.
    penalty: Any
    owners: Any
    width: Any
    #: `MEASURE`, `DESCEND`, `CHECK` or `LAST_CHECK`.
    phase: Any
    violation: Any
    optimality: Any
    setbacks: Any
    evaluations: Any
    rounds: Any
    status_code: Any
    #: The steps that the barrier method took, if the search went on from its optimum.
    barrier_steps: Any = 0.0
    fell_back: Any = np.False_


def terms_for(problem: Problem, method: Method, state: Search) -> Terms:
    xp, left = array_module(), problem.max_evaluations - state.evaluations
    constrained, checking = len(state.shifts) > 0, state.phase >= CHECK
    # While multipliers or corners are still far off, a rough optimum is enough to improve them.
    rough = xp.maximum(0.1 * state.violation if constrained else 0.0, _roughness(state.width))
    tolerance = xp.maximum(problem.tolerance, xp.minimum(rough, 1e-3))
    allowed = pick(constrained & (state.violation > 1e-2), EARLY_ROUND, LONG_ROUND)
    patience = PATIENCE - state.setbacks
    if method.thorough:
        outside = np.arange(3) == OUT_OF_RANGE
        patience = xp.where(xp.where(outside, method.ranges, state.width > 0), np.inf, patience)
    terms = Terms(
        state.multipliers,
        state.shifts,
        state.penalty,
        state.width,
        tolerance,
        xp.clip(left, 1.0, allowed),
        xp.maximum(patience, 1.0),
    )
    if constrained:
        measure = terms._replace(penalty=0 * state.penalty, tolerance=-1.0, max_evaluations=2.0)
        terms = pick(state.phase == MEASURE, measure, terms)
    return pick(
        checking, terms._replace(shifts=0 * state.shifts, width=0.0, max_evaluations=1.0), terms
    )


def revised(
    problem: Problem, method: Method, state: Search, terms: Terms, report: Report
) -> Search:
    """The state after a round that was run on these `terms`."""
    state = state._replace(
        evaluations=state.evaluations + report.evaluations,
        setbacks=state.setbacks + report.setbacks,
        rounds=state.rounds + 1,
        fell_back=state.fell_back | report.fell_back,
    )
    after = _after_descent(problem, method, state, terms, report)
    if len(state.shifts):
        after = pick(state.phase == MEASURE, _after_measuring(state, report), after)
    if method.thorough:
        after = pick(state.phase >= CHECK, _after_check(problem, state, report), after)
    unusable = ~array_module().isfinite(report.optimality + report.objective)
    return after if is_ruled_out(unusable) else pick(unusable, _after_failure(state, report), after)


def _roughness(width: Any) -> Any:
    return pick(width > NARROWEST * NARROWING, 0.1 * width, 0.0)


def _after_measuring(state: Search, report: Report) -> Search:
    """The first step ignored the limits, so only what it showed of the objective is kept."""
    xp, curvature = array_module(), report.position.curvature
    scale = xp.clip(report.gradient_length, curvature.scale, curvature.ceiling)
    known = curvature._replace(
        scale=scale, updates=0.0, diagonal=1 / xp.maximum(scale, 1e-300) + 0 * curvature.diagonal
    )
    return state._replace(
        position=state.position._replace(curvature=known),
        penalty=10 * scale + 3 * state.multipliers.max() + 0 * state.penalty,
        phase=DESCEND,
    )


def _misses(state: Search, excess: Any) -> Any:
    """By how much each entry misses its limit, or has slack though it has a price."""
    xp, penalty = array_module(), state.penalty
    misses = xp.abs(xp.maximum(excess, -state.multipliers / xp.where(penalty > 0, penalty, 1.0)))
    return xp.where(xp.isnan(misses), np.inf, misses)


def _at_fault(state: Search, misses: Any) -> Any:
    """The entries of those limits that are missed nearly as much as any."""
    xp, owners = array_module(), state.owners.astype(int)
    worst = misses >= 0.1 * misses.max(initial=0.0)
    return xp.isin(owners, xp.where(worst, owners, -1), **({} if xp is np else {"method": "sort"}))


def _after_descent(
    problem: Problem, method: Method, state: Search, terms: Terms, report: Report
) -> Search:
    """Revise the multipliers, penalties and rounding of corners, and judge whether to stop."""
    xp, exact = array_module(), state.width == 0
    misses = _misses(state, report.excess)
    violation = misses.max(initial=0.0)
    # A limit holds to its tolerance, but a range as closely as in any equilibrium.
    feasible = (violation <= FEASIBILITY) & (report.status_code == Status.CONVERGED)
    # A round that ends on a rough equilibrium is followed by one that begins by refining it.
    stationary = (report.optimality <= problem.tolerance) & (report.residual <= TOLERANCE)
    impatient = (report.setbacks >= terms.patience).any()
    # A stall may only mean that this round's penalty is ill suited.
    troubled = (xp.isfinite(terms.patience) & (report.setbacks > 0)).any()
    stuck = impatient | report.stalled & (feasible | troubled)
    cornered = state.setbacks[KINKED] + state.setbacks[UNSOLVED] * report.near_bound > 0
    kinked = method.thorough & exact & stuck & cornered & ~stationary
    settled = (report.optimality <= terms.tolerance) | report.stalled
    revise = settled | (state.violation > 1e-2) | (violation > 100 * report.optimality)
    slow = revise & ~feasible & ((violation > 0.3 * state.violation) | (violation <= FEASIBILITY))
    penalty = xp.where(slow & _at_fault(state, misses), 4.0, 1.0) * state.penalty
    narrowest = state.width < NARROWEST * NARROWING
    narrower = settled & ~narrowest & (violation <= xp.maximum(state.width, 1e-2))
    status = _first_of(
        (feasible & stationary, Status.CONVERGED),
        (stuck & ~kinked, Status.STALLED),
        otherwise=_exhaustion(problem, state._replace(penalty=penalty), report, feasible),
    )
    check = ~exact & ((status != RUNNING) & ~narrower | narrowest & settled)
    return state._replace(
        position=report.position,
        multipliers=pick(revise, terms.next_multipliers(report.excess), state.multipliers),
        excess=report.excess,
        penalty=penalty,
        width=pick(kinked, WIDEST, state.width / pick(narrower, NARROWING, 1.0)),
        phase=pick(check, pick(status == Status.STALLED, LAST_CHECK, CHECK), DESCEND),
        violation=pick(kinked, np.inf, pick(revise, violation, state.violation)),
        optimality=report.optimality,
        status_code=pick(exact, status, RUNNING),
    )


def _after_check(problem: Problem, state: Search, report: Report) -> Search:
    """The rounded model's optimum must keep to the limits in the exact one too."""
    missed = _misses(state, report.excess).max(initial=0.0)
    feasible = (missed <= FEASIBILITY) & (state.violation <= FEASIBILITY)
    stationary = (state.optimality <= problem.tolerance) & (state.width < NARROWEST * NARROWING)
    status = _first_of(
        (feasible & stationary & (report.status_code == Status.CONVERGED), Status.CONVERGED),
        (state.phase == LAST_CHECK, Status.STALLED),
        otherwise=_exhaustion(problem, state, report, feasible),
    )
    return state._replace(
        shifts=state.shifts + report.excess - state.excess,
        violation=array_module().maximum(missed, state.violation),
        phase=DESCEND,
        status_code=status,
    )


def _after_failure(state: Search, report: Report) -> Search:
    """The round's first policy had no equilibrium, no objective or no gradient."""
    xp, origin = array_module(), state.origin
    status = _first_of(
        (report.status_code != Status.CONVERGED, Status.NO_EQUILIBRIUM),
        (xp.isnan(report.objective), Status.UNDEFINED_OBJECTIVE),
        otherwise=float(Status.NOT_FINITE),
    )
    retreated = state._replace(
        position=state.position._replace(x=(state.position.x + origin.anchor) / 2),
        origin=origin._replace(retreats=origin.retreats - 1),
        setbacks=0 * state.setbacks,
    )
    ended = state._replace(status_code=status, optimality=np.nan)
    return pick((state.phase == MEASURE) & (origin.retreats > 0), retreated, ended)


def _exhaustion(problem: Problem, state: Search, report: Report, feasible: Any) -> Any:
    """The status of a search that has run out of evaluations, rounds or penalty, or `RUNNING`."""
    spent = state.evaluations >= problem.max_evaluations
    hopeless = state.penalty.max(initial=0.0) > MAX_PENALTY * report.position.curvature.scale
    over = spent | hopeless | (state.rounds >= MAX_ROUNDS)
    return _first_of(
        (over & ~feasible, Status.LIMIT_MISSED),
        (spent, Status.OUT_OF_EVALUATIONS),
        (over, Status.STALLED),
        otherwise=RUNNING,
    )


def _first_of(*cases: tuple[Any, Status], otherwise: Any) -> Any:
    for condition, status in reversed(cases):
        otherwise = pick(condition, np.float64(status), otherwise)
    return array_module().asarray(otherwise, float)[()]
