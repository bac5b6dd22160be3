"""A search for the best policy from one start, as a series of rounds.

It begins with the cheapest method, and meets the trouble that it has seen: stiffness with the exact
preconditioner, kinks by rounding corners, and a path that leaves its range with a limit on it.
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
from epimacro.runtime.eager import array_module, needs_values
from epimacro.runtime.flow import is_ruled_out, pick, until_done
from epimacro.solver.descent import Curvature
from epimacro.solver.status import Status

_VECTORS = ("multipliers", "shifts", "excess")


def search_from(
    problem: Problem, origin: Origin, unknowns: Any, multipliers: Any = None, skip: Any = False
) -> tuple[Search, Report]:
    """How the search ended, and its last round, which is always on the exact model."""
    cheap, zero, unknown = Method(), np.float64(0), np.float64(np.inf)
    none = problem.no_multipliers(cheap)
    state = Search(
        position=Position(origin.x, unknowns, Curvature.unknown(len(origin.x), origin.ceiling)),
        origin=origin,
        multipliers=none if multipliers is None else multipliers,
        shifts=none,
        excess=none,
        penalty=zero,
        width=zero,
        task=MEASURE,
        violation=unknown,
        optimality=unknown,
        setbacks=0 * PATIENCE,
        evaluations=zero,
        rounds=zero,
        status_code=RUNNING,
    )
    state, report = until_done(_stepper(problem, cheap), state, skip)
    # A traced search has to compile every method that it may need, so it has just the fullest.
    for method in _further_methods() or [Method(True, True)]:
        wanted = _calls_for(problem, method, state, report)
        if is_ruled_out(wanted):
            continue
        begun = _handed_to(problem, method, state, report, unknowns)
        further, last = until_done(_stepper(problem, method), begun, ~wanted)
        # The multipliers of the ranges have no place in the cheap method's vectors.
        kept = len(state.shifts)
        further = further._replace(**{name: getattr(further, name)[:kept] for name in _VECTORS})
        last = last._replace(excess=last.excess[:kept])
        state, report = pick(wanted, (further, last), (state, report))
    return state, report


@needs_values
def _further_methods() -> list[Method]:
    return [Method(True, False), Method(True, True)]


def _calls_for(problem: Problem, method: Method, state: Search, report: Report) -> Any:
    troubled = (state.setbacks > 0).any() & (state.evaluations < problem.max_evaluations)
    troubled &= (state.status_code == Status.STALLED) | (state.status_code == Status.NO_EQUILIBRIUM)
    if not _further_methods():
        return troubled
    outside = state.setbacks[OUT_OF_RANGE]
    return troubled & (outside > 0 if method.ranges else outside <= state.setbacks[KINKED] / 5)


def _handed_to(
    problem: Problem, method: Method, state: Search, report: Report, unknowns: Any
) -> Search:
    xp, room = array_module(), problem.no_multipliers(method)
    vectors = {
        name: xp.concatenate([getattr(state, name), room[len(state.shifts) :]]) for name in _VECTORS
    }
    solved = report.status_code == Status.CONVERGED
    kinked = state.setbacks[KINKED] > 5 * state.setbacks[UNSOLVED]
    scale = state.position.curvature.scale
    return state._replace(
        **vectors,
        position=state.position._replace(unknowns=pick(solved, state.position.unknowns, unknowns)),
        width=pick(solved & (kinked | (state.width > 0)), WIDEST, 0.0),
        task=pick(scale > 0, DESCEND, MEASURE),
        penalty=xp.where(state.penalty > 0, xp.minimum(state.penalty, 100 * scale), scale),
        violation=np.float64(np.inf),
        setbacks=0 * PATIENCE,
        status_code=RUNNING,
    )


def _stepper(problem: Problem, method: Method) -> Callable[[Search], tuple[Search, Report, Any]]:
    def step(state: Search) -> tuple[Search, Report, Any]:
        terms = terms_for(problem, method, state)
        report = problem.run_round(method, state.position, terms)
        after = revised(problem, method, state, terms, report)
        _show(after)
        return after, report, after.status_code != RUNNING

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
