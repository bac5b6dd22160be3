"""The policy problem as a compiled program: an augmented Lagrangian around the descent."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from epimacro.definition.economy import Economy
from epimacro.errors import unknown_name
from epimacro.policy.instruments import Instruments, Paths
from epimacro.results.solve import TOLERANCE
from epimacro.runtime.branching import choose
from epimacro.solver import descent
from epimacro.solver.descent import Point, Scalar, Vector
from epimacro.solver.equilibrium import Outcome, outcome_of, search
from epimacro.solver.globalization import MAX_ATTEMPTS
from epimacro.solver.newton import Iterate
from epimacro.solver.stacked import Packed
from epimacro.solver.status import Code, Status, first_that_holds

Objective = str | Callable[[Any], Any]
#: The most by which an optimum may exceed a limit, relative to that limit.
FEASIBILITY = 1e-7
MAX_ROUNDS = 40
#: Evaluations in a round while a limit is still missed by more than 1%.
EARLY_ROUND = 50


class Limits(NamedTuple):
    """Upper limits on paths or summary figures, and on instruments' changes between periods."""

    levels: dict[str, Any]
    changes: dict[str, Any]

    def excess(self, outcome: Outcome) -> "Limits":
        """By how much each limit is exceeded, relative to its size."""
        levels = {name: _figure(outcome, name) - top for name, top in self.levels.items()}
        moves = {name: jnp.diff(outcome.paths[name], axis=0) for name in self.changes}
        changes = {n: jnp.stack([move, -move]) - self.changes[n] for n, move in moves.items()}
        return jax.tree.map(jnp.divide, Limits(levels, changes), self.sizes())

    def sizes(self) -> "Limits":
        levels = {n: jnp.where(top == 0, 1.0, jnp.abs(top)) for n, top in self.levels.items()}
        return Limits(levels, dict.fromkeys(self.changes, 1.0))


class Solution(NamedTuple):
    outcome: Outcome
    #: The equilibrium under the starting policy.
    first: Outcome
    objective: Scalar
    optimality: Scalar
    violation: Scalar
    shadow_prices: dict[str, Array]
    status_code: Code
    evaluations: Int[Array, ""]

    @property
    def optimal(self) -> Bool[Array, ""]:
        return self.status_code == int(Status.CONVERGED)


class _Trial(NamedTuple):
    x: Vector
    found: Iterate
    status: Code


class _Details(NamedTuple):
    latest: _Trial
    first: _Trial
    unknowns: Packed
    #: The multipliers that the latest excess calls for.
    next_multipliers: Limits


class _Round(NamedTuple):
    descent: descent.Descent
    multipliers: Limits
    penalty: Scalar
    violation: Scalar
    finished: Bool[Array, ""]
    number: Int[Array, ""]


def objective_value(outcome: Any, objective: Objective) -> Scalar:
    """`welfare`, a summary figure, a figure with a minus sign, or a function of the result."""
    if callable(objective):
        return jnp.asarray(objective(outcome), float)
    name = objective.removeprefix("-")
    figures = {"welfare": outcome.welfare, **outcome.summary}
    if name not in figures:
        raise unknown_name("objective", name, figures)
    return jnp.sum(figures[name]) * (1.0 if name == objective else -1.0)


def _figure(outcome: Outcome, name: str) -> Float[Array, "..."]:
    figures = {**outcome.paths, **outcome.summary}
    if name not in figures:
        raise unknown_name("path or summary figure", name, figures)
    return figures[name]


def _unstack(pair: Any) -> Any:
    return [jax.tree.map(itemgetter(index), pair) for index in (0, 1)]


def solve_problem(
    economy: Economy,
    instruments: Instruments,
    limits: Limits,
    prices: dict[str, Any],
    policy: Paths,
    unknowns: Packed,
    tolerance: Scalar,
    max_evaluations: Scalar,
    objective: Objective,
) -> Solution:
    """Maximise the objective from `policy`, whose equilibrium is near `unknowns`.

    `prices` holds a first guess at each limit's shadow price.
    """
    bounds = instruments.flat(instruments.lower), instruments.flat(instruments.upper)
    economy = economy.ready()
    constrained = bool(jax.tree.leaves(limits))

    def economy_at(x: Vector) -> Economy:
        return economy._replace(paths={**economy.paths, **instruments.policy(x)})

    def solve_at(x: Vector, start: Packed, tolerance: Any) -> _Trial:
        # A stiff model's first equilibrium needs the thorough search, and its others one attempt.
        attempts = jnp.where(jnp.isnan(start).all(), MAX_ATTEMPTS, 1)
        return _Trial(x, *search(economy_at(x), start, tolerance, economy.model.stiff, attempts))

    def outcome_at(trial: _Trial) -> Outcome:
        return outcome_of(economy_at(trial.x), trial.found, trial.status, refine=False)

    def one_round(state: _Round) -> _Round:
        def next_multipliers(outcome: Outcome) -> Limits:
            excess = limits.excess(outcome)
            return jax.tree.map(
                lambda m, c: jnp.maximum(m + state.penalty * c, 0), state.multipliers, excess
            )

        def loss(x: Vector, trial: _Trial) -> tuple[Scalar, Any]:
            outcome = outcome_at(trial._replace(x=x))
            updated = next_multipliers(outcome)
            squares = sum(jnp.sum(multiplier**2) for multiplier in jax.tree.leaves(updated))
            value = squares / (2 * state.penalty) - objective_value(outcome, objective)
            return value, (outcome.unknowns, updated)

        def evaluate(x: Vector, best: Point) -> Point:
            trial = solve_at(x, best.details.unknowns, TOLERANCE / 10)
            (value, more), gradient = jax.value_and_grad(loss, has_aux=True)(x, trial)
            first = choose(best.details.first.status == Status.CONVERGED, best.details.first, trial)
            return Point(x, value, gradient, _Details(trial, first, *more))

        # While the multipliers are still far off, a rough optimum is enough to improve them.
        rough = jnp.clip(0.1 * state.violation, tolerance, jnp.maximum(1e-3, tolerance))
        begun = descent.restart(state.descent)
        allowed = jnp.where(state.violation > 1e-2, begun.evaluations + EARLY_ROUND, jnp.inf)
        reached = descent.descend(
            evaluate, begun, bounds, rough, jnp.minimum(allowed, max_evaluations)
        )
        multipliers = reached.best.details.next_multipliers
        moves = jax.tree.map(lambda a, b: jnp.abs(a - b).max(), multipliers, state.multipliers)
        violation = jnp.array([0.0, *jax.tree.leaves(moves)]).max() / state.penalty
        settled = (violation <= FEASIBILITY) & (rough <= tolerance)
        exhausted = ~jnp.isfinite(reached.best.loss + tolerance) | (
            reached.evaluations >= max_evaluations
        )
        slow = violation > jnp.maximum(0.3 * state.violation, FEASIBILITY)
        penalty = state.penalty * jnp.where(slow, 4.0, 1.0)
        finished = settled | exhausted | (penalty > 1e9) | (state.number + 1 >= MAX_ROUNDS)
        return _Round(reached, multipliers, penalty, violation, finished, state.number + 1)

    x = instruments.flat(policy)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(solve_at, x, unknowns, TOLERANCE / 10))
    blank = blank._replace(status=blank.status + Status.NO_EQUILIBRIUM)
    shapes = jax.eval_shape(lambda: limits.excess(outcome_at(blank))) if constrained else limits
    slack = jax.tree.map(jnp.zeros_like, shapes)
    guessed = {n: m + prices[n] * limits.sizes().levels[n] for n, m in slack.levels.items()}
    state = _Round(
        descent.begin(x, _Details(blank, blank, unknowns, slack)),
        slack._replace(levels=guessed),
        1.0 + 3 * sum(jnp.max(m) for m in guessed.values()) * jnp.ones(()),
        jnp.full((), jnp.inf if constrained else 0.0, float),
        jnp.zeros((), bool),
        jnp.zeros((), int),
    )
    state = (
        lax.while_loop(lambda s: ~s.finished, one_round, state) if constrained else one_round(state)
    )
    ends = jax.tree.map(lambda *both: jnp.stack(both), *state.descent.best.details[:2])
    outcome, first = _unstack(jax.vmap(outcome_at)(ends))
    optimality = descent.projected_gradient(state.descent.best, *bounds)
    reached = objective_value(outcome, objective)
    status = first_that_holds(
        (~outcome.converged, Status.NO_EQUILIBRIUM),
        (jnp.isnan(reached), Status.UNDEFINED_OBJECTIVE),
        ((optimality <= tolerance) & (state.violation <= FEASIBILITY), Status.CONVERGED),
        (state.violation > FEASIBILITY, Status.LIMIT_MISSED),
        (state.descent.evaluations >= max_evaluations, Status.OUT_OF_EVALUATIONS),
        otherwise=Status.STALLED,
    )
    return Solution(
        outcome,
        first,
        reached,
        optimality,
        state.violation,
        jax.tree.map(jnp.divide, state.multipliers, limits.sizes()).levels,
        status,
        state.descent.evaluations,
    )
