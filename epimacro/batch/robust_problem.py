"""The problem of one policy for many draws, as the program for a round of its search."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from epimacro.definition.economy import Economy, economy_of
from epimacro.definition.layout import widened
from epimacro.definition.scenario import Scenario
from epimacro.policy.instruments import Instruments, Paths
from epimacro.policy.rounds import UNSOLVED, Method, Position, Report, Terms, run_round, solve_trial
from epimacro.policy.task import OPTIMALITY
from epimacro.results.routing import rows_that_fit
from epimacro.runtime.program import Program
from epimacro.runtime.rows import over_rows
from epimacro.solver.adjoint import value_and_gradient
from epimacro.solver.descent import Descent, Point, Scalar, Vector
from epimacro.solver.equilibrium import describe, restart_of
from epimacro.solver.probe import probe_model
from epimacro.solver.stacked import Stacked, Trajectory
from epimacro.solver.status import Status

MAX_EVALUATIONS = 2000


class Findings(NamedTuple):
    policy: Paths
    welfare: Float[Array, " draws"]


def tail_mean(
    welfare: Float[Array, " draws"], tail: Scalar, blur: Scalar
) -> tuple[Scalar, Float[Array, " draws"]]:
    """The mean of the worst `tail` of draws (Rockafellar and Uryasev's form), and its gradient."""

    def weights(edge: Scalar) -> Array:
        return jax.nn.sigmoid((edge - welfare) / blur) / (tail * len(welfare))

    def halve(_: int, ends: Any) -> Any:
        middle = (ends[0] + ends[1]) / 2
        over = weights(middle).sum() > 1
        return jnp.where(over, ends[0], middle), jnp.where(over, middle, ends[1])

    # The edge of the tail is where the weights add up to 1, which bisection finds.
    bracket = welfare.min() - 40 * blur, welfare.max() + 40 * blur
    edge, _ = jax.lax.fori_loop(0, 70, halve, bracket)
    shortfall = (blur * jax.nn.softplus((edge - welfare) / blur)).mean() / tail
    whole = tail == 1
    value = jnp.where(whole, welfare.mean(), edge - shortfall)
    return value, jnp.where(whole, 1 / len(welfare), weights(edge))


def solve_robust(
    economy: Economy,
    instruments: Instruments,
    draws: Any,
    tail: Scalar,
    blur: Scalar,
    position: Position,
    terms: Terms,
    names: tuple[str, ...],
    derived_paths: tuple[str, ...],
    method: Method,
    most: int,
) -> Report:
    """Raise the mean welfare of the worst `tail` of the draws, from `position`."""
    economy = economy._replace(smoothing=terms.width if method.thorough else None)
    thorough = method.thorough or not economy.parallel

    def one_draw(shared: Any, draw: Any) -> Any:
        (base, first), (row, start, policy) = shared, draw
        drawn, (x, named) = economy_of(base, row, names, derived_paths), ravel_pytree(policy)

        def under(x: Vector) -> Economy:
            return drawn.with_policy(named(x))

        def welfare(x: Vector, at: Trajectory) -> Any:
            outcome = describe(Stacked(under(x)), found._replace(at=at), status)
            return outcome.welfare, restart_of(base, outcome)

        found, status, setbacks = solve_trial(under(x), start, first, method)
        value, slope = value_and_gradient(welfare, under, x, found.at, thorough=thorough)[0]
        # A gradient that failed its check counts as a trial that was not solved.
        lost = base.parallel & (status == Status.CONVERGED) & jnp.isnan(slope).any()
        setbacks = jnp.where(lost, jnp.eye(3)[UNSOLVED], setbacks)
        status = jnp.where(lost & (not thorough), int(Status.STALLED), status)
        return value, named(slope), status, setbacks, found.fell_back

    def by_draw(x: Vector) -> Paths:
        """Each draw's policy: the same for all, unless the instruments have a column for each."""
        policy = instruments.policy(x, economy.parallel)
        if instruments.shared is not None:
            return {name: path.swapaxes(0, 1) for name, path in policy.items()}
        return {n: jnp.broadcast_to(path, (len(draws), *path.shape)) for n, path in policy.items()}

    def evaluate(x: Vector, descent: Descent, slope: Scalar) -> Point:
        best = descent.best
        (policies, pull), shared = jax.vjp(by_draw, x), (economy, jnp.isinf(best.loss))
        found = over_rows(one_draw, shared, (draws, best.details[0], policies), most)
        (welfare, unknowns), slopes, status, setbacks, fell_back = found
        value, weights = tail_mean(welfare, tail, blur)
        details = unknowns, welfare, value, status.max(), fell_back.any() | best.details[-1]
        (gradient,) = pull({name: widened(weights, x) * x for name, x in slopes.items()})
        return Point(x, -value, -gradient, setbacks.max(0), details)

    zero = jnp.zeros((), int)
    blank = position.unknowns, jnp.zeros(len(draws)), jnp.zeros(()), zero, zero > 0
    report, details = run_round(evaluate, blank, position, terms, instruments)
    unknowns, welfare, value, status, fell_back = details
    return report._replace(
        position=report.position._replace(unknowns=unknowns),
        status_code=status,
        objective=value,
        fell_back=fell_back,
        findings=Findings(instruments.policy(report.position.x, economy.parallel), welfare),
    )


_solve_robust = Program(solve_robust, probe_model, lengthy=True)


@dataclass
class RobustTask:
    """A checked problem under uncertainty, ready to run from any start."""

    scenario: Scenario
    instruments: Instruments
    draws: pd.DataFrame
    tail: float
    blur: float
    tolerance: float = OPTIMALITY
    max_evaluations: int = MAX_EVALUATIONS
    fills_the_devices: ClassVar[bool] = True

    def run_round(self, method: Method, position: Position, terms: Terms) -> Report:
        return _solve_robust(
            self.scenario.economy,
            self.instruments,
            self.draws.to_numpy(),
            self.tail,
            self.blur,
            position,
            terms,
            names=tuple(self.draws),
            derived_paths=self.scenario.derived_paths,
            # A policy that takes any draw out of its range is refused, and never followed along it.
            method=method._replace(ranges=False),
            most=min(max(rows_that_fit(self.scenario), 1), len(self.draws)),
        )

    def limit_numbers(self, method: Method) -> Any:
        return np.zeros(0)

    def by_barrier(self, x: Any, scale: Any, weight: float) -> None:
        return None

    def is_cut_short(self, report: Report) -> Any:
        return np.False_
