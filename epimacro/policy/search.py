"""A search for the best policy from one start.

It takes a problem to be smooth and within its ranges until trials show otherwise, and then begins
again with corners rounded or with the ranges as limits. After a missed limit it restores
feasibility, and goes on from there.
"""

import time
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from epimacro import progress
from epimacro.definition.scenario import Scenario
from epimacro.policy.figures import Rules
from epimacro.policy.instruments import Instruments
from epimacro.policy.problem import Survey
from epimacro.policy.trials import CORNER, OUT_OF_RANGE, UNSOLVED, Method
from epimacro.runtime.eager import array_module, needs_values
from epimacro.runtime.flow import has_values, pick, until_done
from epimacro.solver.barrier import Box
from epimacro.solver.central_path import Newton
from epimacro.solver.interior import DONE, FEASIBILITY, Best, Frame, Search, begin, score_of
from epimacro.solver.lbfgs import QuasiNewton
from epimacro.solver.status import Status

#: Evaluations between looks at the clock. In a batch, no row holds the others for longer.
SLICE = 16
#: The refused trials with one kind of obstacle after which a search begins again.
PATIENCE = 5.0
#: More for trials that the cheap preconditioner fails to solve, since the exact one must first be
#: compiled. Of eight starts in each of ten SIR-macro scenarios, 79 converge within that.
CHEAP_PATIENCE = 25.0
#: For the policy that comes nearest to the limits. Its miss is then right to about six digits.
NEAREST_TOLERANCE = 1e-4


class Problem(Protocol):
    scenario: Scenario
    instruments: Instruments
    tolerance: Any
    max_evaluations: Any
    deadline: float
    #: Whether one search is a batch already, so that its starts take turns.
    fills_the_devices: ClassVar[bool]

    def has_limits(self) -> bool: ...

    def takes_sweep(self) -> bool: ...

    def survey(self, ranges: bool) -> Survey: ...

    def search(self, method: Method, rules: Rules, frame: Frame, state: Search) -> Any:
        """The state at the next pause, and the findings there."""

    def is_cut_short(self, findings: Any) -> Any:
        """Whether the horizon falls in the midst of things, which makes for several optima."""


class Attempt(NamedTuple):
    """Where a search begins, and on what terms. Each flag is 0 or 1."""

    x: Any
    #: A policy whose equilibrium is known or guessed, and that guess. None is the survey's.
    anchor: Any
    details: Any = None
    #: The score of `anchor`, if that is known.
    score: Any = -np.inf
    number: Any = 1.0
    #: The scale of an earlier start's optimum, which this one's may not exceed.
    ceiling: Any = np.inf
    #: The objective's scale, or 0 if it is yet to be measured.
    scale: Any = 0.0
    #: Those of the attempts before it.
    evaluations: Any = 0.0
    thorough: Any = 0.0
    rounded: Any = 0.0
    ranges: Any = 0.0
    #: Whether peaks are taken as they are, with no free level.
    plain_peaks: Any = 0.0
    restoring: Any = 0.0
    #: Whether it must stay near `x`, which is already as near to the limits as prices bring it.
    firm: Any = 0.0


class Ending(NamedTuple):
    status: Any
    objective: Any
    #: The largest excess over a limit.
    miss: Any
    scale: Any
    optimality: Any
    #: 1 at a strict local maximum, 0 at a point that is none, and NaN if that is not known.
    second_order: Any
    evaluations: Any
    #: Whether any step or equilibrium went through the periods in turn.
    sequential: Any
    #: Whether it had to take the ranges as limits.
    ranges: Any
    x: Any
    details: Any
    findings: Any


def search_from(problem: Problem, first: Attempt, skip: Any = False) -> Ending:
    def step(attempt: Attempt) -> tuple[Attempt, Ending, Any]:
        # A traced search must hold all that it may need. An eager one compiles it when it does.
        thorough, ranges = (not has_values() or bool(x) for x in (attempt.thorough, attempt.ranges))
        method = Method(problem.takes_sweep(), thorough, ranges)
        return _following(problem, attempt, *_attempted(problem, method, attempt, first.anchor))

    details = first.details or problem.survey(not has_values()).details
    return until_done(step, first._replace(details=details), skip)[1]


def _attempted(problem: Problem, method: Method, attempt: Attempt, own: Any) -> Any:
    """How an attempt ends, and what `_following` must know. `own` is the scenario's policy."""
    xp, survey = array_module(), problem.survey(method.ranges)
    units = survey.peak_units * (1 - attempt.plain_peaks)
    free = xp.append(units, attempt.restoring)[: len(survey.level_weights)] > 0
    reach, (lower, upper) = xp.where(free, np.inf, 0.0), problem.instruments.free_box()
    tolerated = xp.stack([attempt.rounded, attempt.ranges, attempt.rounded]) > 0
    unsolved = xp.where(_is_exact(problem, attempt), PATIENCE, CHEAP_PATIENCE)
    x, anchor, centre = (xp.append(x, 0.0 * free) for x in (attempt.x, attempt.anchor, own))
    frame = Frame(
        Box(xp.append(lower, -reach), xp.append(upper, reach)),
        centre,
        weights=xp.append(problem.instruments.flat_weights(), survey.level_weights),
        limit_weights=survey.limit_weights,
        tolerance=xp.where(attempt.restoring, NEAREST_TOLERANCE, problem.tolerance),
        ceiling=xp.where(attempt.restoring, np.inf, attempt.ceiling),
        budget=problem.max_evaluations - attempt.evaluations,
        pause=np.inf,
        patience=xp.where(tolerated, np.inf, xp.asarray([unsolved, PATIENCE, PATIENCE])),
        restoring=attempt.restoring,
    )
    rules = Rules(units, attempt.ranges, attempt.restoring)
    stepper = Newton if method.sweep else QuasiNewton
    terms, memory = stepper.begin(frame, attempt.scale, attempt.rounded, attempt.firm)

    def advance(state: Search) -> tuple[Search, Any, Any]:
        now = frame
        if has_values():
            late = state.evaluations > 0 and time.monotonic() > problem.deadline
            budget = 0.0 if late else frame.budget
            now = frame._replace(pause=state.evaluations + SLICE, budget=budget)
        state, findings = problem.search(method, rules, now, state)
        _show(attempt, state)
        return state, findings, state.phase == DONE

    known = Best(anchor, attempt.score, 0.0, attempt.details)
    first = begin(x, known, attempt.scale, terms, memory)
    state, findings = until_done(advance, first)
    ending = Ending(
        status=state.status,
        objective=state.point.objective,
        miss=state.point.miss,
        scale=state.scale,
        optimality=state.optimality,
        second_order=state.second_order,
        evaluations=attempt.evaluations + state.evaluations,
        sequential=method.sweep | (state.point.details.fell_back > 0).any(),
        ranges=attempt.ranges,
        x=state.point.x[: len(own)],
        details=state.point.details,
        findings=findings,
    )
    # A level that ends above its peak shows that a lower peak is not always better.
    overstated = -state.point.loss - state.point.objective > problem.tolerance * state.scale
    return ending, state.obstacles, overstated & (units > 0).any()


def _is_exact(problem: Problem, attempt: Attempt) -> Any:
    """Whether its equilibria have the exact preconditioner."""
    return (attempt.thorough > 0) | problem.scenario.model.stiff


def _following(problem: Problem, last: Attempt, ending: Ending, obstacles: Any, loose: Any) -> Any:
    """The next attempt, the ending so far, and whether that is final."""
    xp, status, feasible = array_module(), ending.status, ending.miss <= FEASIBILITY
    began, restoring = status != Status.NO_EQUILIBRIUM, xp.greater(last.restoring, 0)
    stopped = (status == Status.STALLED) | (status == Status.LIMIT_MISSED)
    met = (stopped | ~began) & (obstacles > 0)
    # Where even the exact preconditioner finds no equilibrium, a corner is the likely cause.
    corner = began & (met[CORNER] | met[UNSOLVED] & _is_exact(problem, last))
    outside = met[OUT_OF_RANGE] & (PATIENCE * obstacles[OUT_OF_RANGE] > obstacles[CORNER])
    wanted = {
        "thorough": met[UNSOLVED] | corner,
        "rounded": corner & (problem.scenario.unknown_count > 0),
        "ranges": outside,
        "plain_peaks": loose & (status == Status.CONVERGED) & ~restoring,
    }
    eased = last._replace(**{n: xp.maximum(getattr(last, n), x) for n, x in wanted.items()})
    eases = xp.stack([getattr(eased, n) > getattr(last, n) for n in wanted]).any()
    restored = restoring & feasible & (status == Status.CONVERGED)
    missed = stopped & (~feasible | (status == Status.LIMIT_MISSED))
    missed &= problem.has_limits() & ~restoring & (last.firm == 0)
    turned = last._replace(restoring=1.0 * ~feasible, firm=1.0, scale=0.0)
    following = pick(eases, eased._replace(scale=ending.scale), turned)
    score = score_of(ending.objective, ending.miss, following.restoring)
    moved = following._replace(x=ending.x, anchor=ending.x, details=ending.details, score=score)
    following = pick(began, moved, following)._replace(evaluations=ending.evaluations)
    unkept = restoring & (stopped | (status == Status.CONVERGED)) | (status == Status.LIMIT_MISSED)
    verdict = xp.where(feasible, float(Status.STALLED), float(Status.LIMIT_MISSED))
    ending = ending._replace(status=xp.where(unkept, verdict, status)[()])
    return following, ending, ~(eases | restored | missed)


@needs_values
def _show(attempt: Attempt, state: Search) -> None:
    def line() -> str:
        parts = [f"{int(attempt.evaluations + state.evaluations):,} evaluations"]
        parts.append(f"gradient {state.optimality:.0e}")
        if FEASIBILITY < state.point.miss < np.inf:
            parts.append(f"limits missed by {state.point.miss:.0e}")
        return f"Start {int(attempt.number)}: {', '.join(parts)}"

    progress.report(line)
