"""The policy problem of one economy, as the program for a round of its search."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from epimacro.definition.economy import Economy
from epimacro.errors import InputError, unknown_name
from epimacro.policy.instruments import Instruments, Paths
from epimacro.policy.limits import (
    Functions,
    Limits,
    for_users_code,
    in_every_history,
    over_histories,
    range_excess,
    weights_of,
)
from epimacro.policy.rounds import (
    TRIAL_TOLERANCE,
    UNSOLVED,
    Method,
    Position,
    Report,
    Terms,
    run_round,
    solve_trial,
)
from epimacro.runtime.branching import choose
from epimacro.runtime.eager import array_module
from epimacro.solver.adjoint import value_and_gradient
from epimacro.solver.descent import Descent, Point, Scalar, Vector
from epimacro.solver.equilibrium import Outcome, describe, restart_of
from epimacro.solver.expectation import expectation
from epimacro.solver.forms import unknowns_in
from epimacro.solver.newton import Iterate, initial_iterate
from epimacro.solver.stacked import Packed, Trajectory
from epimacro.solver.status import Code, Status
from epimacro.solver.tree import system_of

Objective = str | Callable[[Any], Any]
#: How far past a declared range a trial may go. Further out, the model may mean nothing.
LEEWAY = 0.05
#: A trial's equilibrium is solved to this multiple of the projected gradient.
ROUGHNESS = 1e-4
#: The objective that cares only to keep the limits, or to come as close as it can.
NEARNESS = "<nearness to the limits>"


class Findings(NamedTuple):
    policy: Paths
    outcome: Outcome
    #: The equilibrium under the policy that the round began with.
    first: Outcome
    shadow_prices: dict[str, Any]


class _Trial(NamedTuple):
    x: Vector
    found: Iterate
    status: Code


class _Details(NamedTuple):
    latest: _Trial
    first: _Trial
    unknowns: Packed
    objective: Scalar
    excess: Vector


def objective_value(outcome: Any, objective: Objective) -> Any:
    """`welfare`, a summary figure, a figure with a minus sign, or a function of the result.

    Under risk it is the expectation.
    """
    xp = array_module()
    if callable(objective) and outcome.histories:
        each = over_histories(lambda one: objective_value(one, objective), outcome)
        return expectation(outcome.histories.chance, xp.asarray(each))[()]
    if callable(objective):
        value = xp.asarray(objective(for_users_code(outcome)), float)
        if value.shape:
            raise InputError(f"The objective must be one number, not of the shape {value.shape}.")
        return value[()]
    name = objective.removeprefix("-")
    figures = {"welfare": outcome.welfare, **outcome.summary}
    if name not in figures:
        raise unknown_name("objective", name, figures)
    return xp.sum(figures[name]) * (1.0 if name == objective else -1.0)


def objective_value_or(default: Any, outcome: Any, objective: Objective) -> Any:
    """`default` where the objective cannot be read, as a planner's may not be in the market."""
    try:
        return objective_value(outcome, objective)
    except (InputError, KeyError):
        return default


def excess_of(
    economy: Economy, outcome: Outcome, limits: Limits, functions: Functions, method: Method
) -> tuple[Vector, Vector]:
    """The excess over the limits, and over the declared ranges."""
    stated, ranges = _parts(economy, outcome, limits, functions, method)
    return _joined(stated), _joined(ranges)


def _weights(outcome: Outcome, parts: list[Any]) -> Any:
    """What each entry of the excess counts for, so that its price is that within its history."""
    return _joined([weights_of(outcome, part) for part in parts]) if outcome.histories else 1.0


def _parts(
    economy: Economy, outcome: Outcome, limits: Limits, functions: Functions, method: Method
) -> tuple[list[Any], list[Any]]:
    """The excess over each end of each limit, and over each end of each declared range."""
    variables = economy.model.variables() if method.ranges else {}
    ranges = in_every_history(partial(range_excess, variables=variables), outcome)
    return list(limits.excess(outcome, functions).values()), ranges


def _joined(parts: list[Any]) -> Vector:
    return jnp.concatenate([jnp.zeros(0), *parts], axis=None)


def _nearness(excess: Vector) -> Scalar:
    """Minus a smooth stand-in for the largest excess. A slack of 10% is as good as any more."""
    return -jax.nn.logsumexp(200 * jnp.arcsinh(jnp.append(excess, -0.1))) / 200


def limit_numbers(economy: Economy, limits: Limits, functions: Functions, method: Method) -> Any:
    """For each entry of the excess, the number of the limit or range that it belongs to."""
    system = system_of(economy)
    outcome = describe(system, initial_iterate(system, system.flat_guess()), jnp.zeros((), int))
    stated, ranges = _parts(economy, outcome, limits, functions, method)
    return _joined([jnp.full(part.size, float(k)) for k, part in enumerate([*stated, *ranges])])


def solve_problem(
    economy: Economy,
    instruments: Instruments,
    limits: Limits,
    position: Position,
    terms: Terms,
    objective: Objective,
    functions: Functions,
    method: Method,
) -> Report:
    """Raise the objective from `position`, less a penalty on every excess."""
    economy = economy.ready()._replace(smoothing=terms.width if method.thorough else None)
    seeks_limits = objective == NEARNESS

    def economy_at(x: Vector) -> Economy:
        return economy.with_policy(instruments.policy(x, economy.parallel))

    def outcome_at(trial: _Trial) -> Outcome:
        return describe(system_of(economy_at(trial.x)), trial.found, trial.status)

    def loss(found: Iterate, x: Vector, at: Trajectory) -> tuple[Scalar, Any]:
        outcome = outcome_at(_Trial(x, found._replace(at=at), jnp.asarray(int(Status.CONVERGED))))
        of_limits, of_ranges = _parts(economy, outcome, limits, functions, method)
        stated, outside = _joined(of_limits), _joined(of_ranges)
        excess = jnp.concatenate([0 * stated if seeks_limits else stated, outside])
        excess += terms.shifts
        pressure = terms.next_multipliers(excess)
        costs = pressure**2 / jnp.where(terms.penalty > 0, 2 * terms.penalty, jnp.inf)
        cost = jnp.sum(_weights(outcome, [*of_limits, *of_ranges]) * costs)
        value = _nearness(stated) if seeks_limits else objective_value(outcome, objective)
        total = jnp.where((outside > LEEWAY).any(), jnp.nan, cost - value)
        return total, (restart_of(economy, outcome), value, excess)

    def evaluate(x: Vector, descent: Descent, slope: Scalar) -> Point:
        best, first = descent.best, descent.evaluations == 0
        # Far from the optimum, a rough equilibrium serves as well.
        slope = jnp.where(first, 0.0, slope)
        tolerance = jnp.clip(ROUGHNESS * slope, TRIAL_TOLERANCE, 1e-5)
        start = best.details.unknowns
        found, status, setbacks = solve_trial(economy_at(x), start, first, method, tolerance)

        point = partial(loss, found), economy_at, x, found.at
        ((value, more), gradient), exact = value_and_gradient(*point, tolerance, method.thorough)
        if exact is not True:  # A gradient that GMRES missed counts as a trial that was not solved.
            status = jnp.where(exact, status, int(Status.STALLED))
            setbacks = jnp.where(exact, setbacks, jnp.eye(3)[UNSOLVED])
            gradient = jnp.where(exact, gradient, jnp.nan)
        usable = (status == Status.CONVERGED) | method.ranges & (status == Status.INADMISSIBLE)
        found = found._replace(fell_back=found.fell_back | best.details.latest.found.fell_back)
        trial = _Trial(x, found, status)
        details = _Details(trial, choose(first, trial, best.details.first), *more)
        return Point(x, jnp.where(usable, value, jnp.nan), gradient, setbacks, details)

    system = system_of(economy)
    blank = _Trial(
        position.x,
        initial_iterate(system, unknowns_in(system, position.unknowns)),
        jnp.zeros((), int),
    )
    details = _Details(blank, blank, position.unknowns, jnp.zeros(()), terms.shifts)
    report, details = run_round(evaluate, details, position, terms, instruments)
    ends = jax.vmap(outcome_at)(jax.tree.map(lambda *both: jnp.stack(both), *details[:2]))
    outcome, first = (jax.tree.map(itemgetter(index), ends) for index in (0, 1))
    prices = limits.prices(outcome, functions, terms.next_multipliers(details.excess))
    return report._replace(
        position=report.position._replace(unknowns=details.unknowns),
        status_code=outcome.status_code,
        residual=outcome.residual,
        objective=details.objective,
        excess=details.excess,
        near_bound=(system.slack(outcome.unknowns) < 0.05).any(),
        fell_back=details.latest.found.fell_back,
        findings=Findings(
            instruments.policy(report.position.x, economy.parallel), outcome, first, prices
        ),
    )
