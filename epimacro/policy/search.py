"""A search for the best policy from one start, as a series of rounds.

It begins with the cheapest method, and meets the trouble that it has seen: stiffness with the exact
preconditioner, kinks by rounding corners, a path that leaves its range with a limit on it, and
slow progress under limits with the barrier method.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from epimacro import progress
from epimacro.policy.rounds import KINKED, OUT_OF_RANGE, UNSOLVED, Method, Position, Report
from epimacro.policy.schedule import (
    DESCEND,
    MEASURE,
    PATIENCE,
    RUNNING,
    WIDEST,
    Origin,
    Problem,
    Search,
    revised,
    terms_for,
)
from epimacro.results.routing import whole_start
from epimacro.runtime.eager import array_module, needs_values
from epimacro.runtime.flow import has_values, is_ruled_out, pick, until_done
from epimacro.solver.descent import Curvature
from epimacro.solver.status import Status

FULLEST = Method(thorough=True, ranges=True)
#: Evaluations under limits after which the barrier method is tried.
SLOW = 1000
#: The barrier's first weight, from afar and near an optimum.
FIRST_WEIGHT, NEAR_WEIGHT = 1e-3, 3e-6
#: The fields of a `Search` that have an entry for each entry of the excess.
_VECTORS = ("multipliers", "shifts", "excess", "penalty", "owners")


def search_from(
    problem: Problem, origin: Origin, unknowns: Any, multipliers: Any = None, skip: Any = False
) -> tuple[Search, Report]:
    """How the search ended, and its last round, which is always on the exact model."""
    cheap, zero, unknown = Method(), np.float64(0), np.float64(np.inf)
    owners, unknowns = problem.limit_numbers(cheap), whole_start(problem.scenario, unknowns)
    none = 0 * owners
    state = Search(
        position=Position(origin.x, unknowns, Curvature.unknown(len(origin.x), origin.ceiling)),
        origin=origin,
        multipliers=none if multipliers is None else multipliers[: len(none)],
        shifts=none,
        excess=none,
        penalty=none,
        owners=owners,
        width=zero,
        phase=MEASURE,
        violation=unknown,
        optimality=unknown,
        setbacks=0 * PATIENCE,
        evaluations=zero,
        rounds=zero,
        status_code=RUNNING,
    )
    pause = SLOW if has_values() and len(owners) else np.inf
    state, report = until_done(_stepper(problem, cheap, pause), state, skip)
    if has_values() and not skip:
        paused = state.status_code == RUNNING
        if paused or _calls_for(problem, FULLEST, state):
            begun = _handed_to(problem, FULLEST, state, report, unknowns)
            if found := _after_barrier(problem, begun, FIRST_WEIGHT):
                return found
        if paused:
            state, report = until_done(_stepper(problem, cheap), state)
    # A traced search has to compile every method that it may need, so it has just the fullest.
    for method in [Method(thorough=True), FULLEST] if has_values() else [FULLEST]:
        wanted = _calls_for(problem, method, state)
        if is_ruled_out(wanted):
            continue
        begun = _handed_to(problem, method, state, report, unknowns)
        further, last = until_done(_stepper(problem, method), begun, ~wanted)
        # In a traced search, the ranges' multipliers have no place in the cheap method's vectors.
        kept = None if has_values() else len(state.shifts)
        further = further._replace(**{name: getattr(further, name)[:kept] for name in _VECTORS})
        last = last._replace(excess=last.excess[:kept])
        state, report = pick(wanted, (further, last), (state, report))
    return state, report


def search_near(problem: Problem, ending: tuple[Search, Report], x: Any) -> tuple[Search, Report]:
    """A search from `x`, with all that one has learnt near there. It is never traced."""
    state = ending[0]
    ranges = len(state.owners) > len(problem.limit_numbers(Method()))
    curvature = state.position.curvature
    begun = state._replace(
        position=state.position._replace(x=x, curvature=curvature._replace(updates=0.0)),
        penalty=np.minimum(state.penalty, 100 * curvature.scale + 30 * state.multipliers),
        violation=np.float64(1e-3),
        phase=DESCEND,
        setbacks=0 * PATIENCE,
        evaluations=np.float64(0),
        rounds=np.float64(0),
        status_code=RUNNING,
    )
    if state.barrier_steps:
        failure = begun._replace(evaluations=SLOW, status_code=float(Status.STALLED)), ending[1]
        return _after_barrier(problem, begun, NEAR_WEIGHT) or failure
    return until_done(_stepper(problem, Method(ranges or state.width > 0, ranges)), begun)


def _after_barrier(problem: Problem, state: Search, weight: float) -> tuple[Search, Report] | None:
    """The search from the barrier method's optimum, if there is one and the search confirms it."""
    scale = state.position.curvature.scale
    reached = problem.by_barrier(state.position.x, scale, weight)
    if reached is None or not reached.usable:
        return None
    begun = state._replace(
        position=state.position._replace(x=reached.x),
        multipliers=reached.multipliers,
        penalty=scale * 1e3 + 0 * state.penalty,
        violation=np.float64(0),
        evaluations=state.evaluations + reached.steps,
        barrier_steps=reached.steps,
    )
    ending = until_done(_stepper(problem, FULLEST), begun)
    return ending if ending[0].status_code == Status.CONVERGED else None


def _calls_for(problem: Problem, method: Method, state: Search) -> Any:
    """Whether the search has failed for the kind of setback that `method` can deal with."""
    troubled = (state.setbacks > 0).any() & (state.evaluations < problem.max_evaluations)
    troubled &= (state.status_code == Status.STALLED) | (state.status_code == Status.NO_EQUILIBRIUM)
    if not has_values():
        return troubled
    outside = state.setbacks[OUT_OF_RANGE]
    return troubled & (outside > 0 if method.ranges else outside <= state.setbacks[KINKED] / 5)


def _handed_to(
    problem: Problem, method: Method, state: Search, report: Report, unknowns: Any
) -> Search:
    """The state from which `method` goes on, with room in its vectors for any ranges it adds."""
    xp, owners = array_module(), problem.limit_numbers(method)
    room = 0 * owners
    vectors = {
        name: xp.concatenate([getattr(state, name), room[len(state.shifts) :]]) for name in _VECTORS
    }
    solved = report.status_code == Status.CONVERGED
    kinked = state.setbacks[KINKED] > 5 * state.setbacks[UNSOLVED]
    scale = state.position.curvature.scale
    highest = state.penalty.max(initial=0.0)
    penalty = xp.where(
        vectors["penalty"] > 0, vectors["penalty"], xp.where(highest > 0, highest, scale)
    )
    return state._replace(
        **vectors | {"owners": owners, "penalty": xp.minimum(penalty, 100 * scale)},
        position=state.position._replace(unknowns=pick(solved, state.position.unknowns, unknowns)),
        width=pick(solved & (kinked | (state.width > 0)), WIDEST, 0.0),
        phase=pick(scale > 0, DESCEND, MEASURE),
        violation=np.float64(np.inf),
        setbacks=0 * PATIENCE,
        status_code=RUNNING,
    )


def _stepper(
    problem: Problem, method: Method, pause: float = np.inf
) -> Callable[[Search], tuple[Search, Report, Any]]:
    def step(state: Search) -> tuple[Search, Report, Any]:
        terms = terms_for(problem, method, state)
        report = problem.run_round(method, state.position, terms)
        after = revised(problem, method, state, terms, report)
        _show(after)
        return after, report, (after.status_code != RUNNING) | (after.evaluations >= pause)

    return step


@needs_values
def _show(state: Search) -> None:
    progress.report(
        lambda: (
            f"Start {state.origin.number}: {int(state.evaluations):,} evaluations"
            + f", gradient {state.optimality:.0e}"
            + f", limits missed by {state.violation:.0e}" * bool(0 < state.violation < np.inf)
            + f", corners rounded by {state.width:.1g}" * bool(state.width)
        )
    )
