"""The policy problem of one economy, as the programs that survey it and search it."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp

from epimacro.definition.economy import Economy
from epimacro.policy.expansion import Expansion
from epimacro.policy.figures import RANGE, Figures, Objective, Rules, with_paths
from epimacro.policy.instruments import Instruments, Paths
from epimacro.policy.limits import Functions, Limits
from epimacro.policy.trials import UNSOLVED, Method, Solved, solve_trial
from epimacro.solver.adjoint import value_and_gradient
from epimacro.solver.central_path import Newton
from epimacro.solver.dense import Vector
from epimacro.solver.equilibrium import Outcome, describe
from epimacro.solver.interior import (
    FEASIBILITY,
    Frame,
    Penalty,
    Point,
    Scalar,
    Search,
    Trial,
    minimise,
)
from epimacro.solver.lbfgs import QuasiNewton
from epimacro.solver.stacked import Packed, Trajectory
from epimacro.solver.status import Status
from epimacro.solver.tree import System, system_of

#: How far past a declared range a trial may go. Further out, the model may mean nothing.
LEEWAY = 1.0


class Survey(NamedTuple):
    """What a search must know before it begins: a warm start, and the weights of its rows."""

    details: Any
    limit_weights: Vector
    level_weights: Vector
    peak_units: Vector


class Findings(NamedTuple):
    policy: Paths
    outcome: Outcome
    shadow_prices: dict[str, Any]


def _system(economy: Economy, instruments: Instruments) -> System:
    """Choosing a path can change the model, as when a lever no longer moves that path."""
    return system_of(economy.with_policy(instruments.clip(economy.paths)))


def survey(
    economy: Economy,
    instruments: Instruments,
    limits: Limits,
    start: Packed,
    objective: Objective,
    functions: Functions,
    ranges: bool,
) -> Survey:
    system = _system(economy.ready(), instruments)
    figures = Figures(system, limits, objective, functions, ranges)
    near, units = Solved.near(system, start), jnp.zeros(0)
    if figures.peaks:
        at = system.simulate(system.scaled(near.unknowns(system)))
        units = figures.peak_units(with_paths(system, at))
    return Survey(near, *figures.weights(), units)


def search_problem(
    economy: Economy,
    instruments: Instruments,
    limits: Limits,
    rules: Rules,
    frame: Frame,
    state: Search,
    objective: Objective,
    functions: Functions,
    method: Method,
) -> tuple[Search, Findings]:
    """Go on from `state`, until the search ends or the frame says to pause."""
    economy = economy.ready()
    figures = Figures(_system(economy, instruments), limits, objective, functions, method.ranges)
    size = len(state.point.x) - figures.levels

    def economy_at(x: Vector, width: Scalar) -> Economy:
        rounded = economy._replace(smoothing=width if method.thorough else None)
        return rounded.with_policy(instruments.policy(x[:size], economy.parallel))

    def evaluate(trial: Trial, penalty: Penalty | None = None) -> Point:
        under = partial(economy_at, width=trial.width)
        solved, obstacles, tolerance = solve_trial(under(trial.x), trial, method)
        x, fault, system = trial.x, solved.status, system_of(under(trial.x))
        at = solved.iterate(system).at
        shown = with_paths(system, at)
        if figures.levels:
            levels = jnp.where(trial.fresh, figures.first_levels(rules, shown), x[size:])
            x = jnp.concatenate([x[:size], levels])
        (loss, excess), gradient = figures(rules, x[size:], shown), 0 * x
        excess += trial.shift
        if penalty:

            def merit(x: Vector, at: Trajectory) -> tuple[Scalar, None]:
                loss, excess = figures(rules, x[size:], with_paths(system_of(under(x)), at))
                return loss + penalty(excess + trial.shift), None

            point = merit, under, x, at, tolerance, method.thorough
            ((loss, _), gradient), accurate = value_and_gradient(*point)
            obstacles = jnp.where(accurate, obstacles, jnp.eye(3)[UNSOLVED])
            fault = jnp.where(accurate, fault, float(Status.STALLED))
        value, miss = figures.exact(shown)
        outside = fault == Status.INADMISSIBLE
        if method.ranges:
            worst = [part.max() for key, part in figures.split(excess).items() if key[0] == RANGE]
            near = (rules.ranges > 0) & (jnp.array([0.0, *worst]).max() <= LEEWAY)
            fault = jnp.where(outside & near, float(Status.CONVERGED), fault)
        undefined = (fault == Status.CONVERGED) & jnp.isnan(loss + excess.sum())
        fault = jnp.where(undefined, float(Status.UNDEFINED_OBJECTIVE), fault)
        miss, exact = jnp.where(outside, jnp.inf, miss), solved.is_exact(trial.width)
        return Point(x, loss, excess, gradient, value, miss, exact, fault, obstacles, solved)

    if method.sweep:
        expansion = partial(Expansion, economy_at, instruments, figures, rules)
        state = minimise(Newton(evaluate, expansion, frame), frame, state)
    else:
        state = minimise(QuasiNewton(evaluate, frame), frame, state)
    x, solved = state.point.x, state.point.details
    system = system_of(economy_at(x, jnp.zeros(())))
    outcome = describe(system, solved.iterate(system), solved.status.astype(int))
    # The barrier leaves a trace of a price on a limit that does not bind.
    binding = state.point.excess > -jnp.sqrt(FEASIBILITY)
    multipliers = binding * state.scale * frame.limit_weights * state.prices
    prices = limits.prices(outcome, functions, multipliers)
    return state, Findings(instruments.policy(x[:size], economy.parallel), outcome, prices)
