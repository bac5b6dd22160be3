"""The problem of one policy for many draws, as the program that searches it."""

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
from epimacro.policy.figures import Rules
from epimacro.policy.instruments import Instruments, Paths
from epimacro.policy.problem import Survey
from epimacro.policy.task import OPTIMALITY
from epimacro.policy.trials import UNSOLVED, Method, Solved, solve_trial
from epimacro.results.routing import rows_that_fit
from epimacro.runtime.program import Program
from epimacro.runtime.rows import over_rows
from epimacro.solver.adjoint import value_and_gradient
from epimacro.solver.dense import Vector
from epimacro.solver.equilibrium import describe
from epimacro.solver.interior import Frame, Penalty, Point, Scalar, Search, Trial, minimise
from epimacro.solver.lbfgs import QuasiNewton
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


def search_robust(
    economy: Economy,
    instruments: Instruments,
    draws: Any,
    tail: Scalar,
    blur: Scalar,
    frame: Frame,
    state: Search,
    names: tuple[str, ...],
    derived_paths: tuple[str, ...],
    method: Method,
    most: int,
) -> tuple[Search, Findings]:
    """Raise the mean welfare of the worst `tail` of the draws, until the frame says to pause."""

    def one_draw(shared: Any, draw: Any) -> Any:
        (base, trial), (row, near, policy) = shared, draw
        drawn, (x, named) = economy_of(base, row, names, derived_paths), ravel_pytree(policy)

        def under(x: Vector) -> Economy:
            return drawn.with_policy(named(x))

        def welfare(x: Vector, at: Trajectory) -> Any:
            return describe(Stacked(under(x)), found._replace(at=at), solved.status).welfare, None

        solved, obstacles, _ = solve_trial(under(x), trial._replace(near=near), method)
        found, thorough = solved.iterate(Stacked(under(x))), method.thorough or not base.parallel
        ((value, _), slope), accurate = value_and_gradient(
            welfare, under, x, found.at, thorough=thorough
        )
        # A gradient that failed its check counts as a trial that was not solved.
        obstacles = jnp.where(accurate, obstacles, jnp.eye(3)[UNSOLVED])
        fault = jnp.where(accurate, solved.status, float(Status.STALLED))
        return solved._replace(welfare=value), named(slope), fault, obstacles

    def by_draw(x: Vector) -> Paths:
        """Each draw's policy: the same for all, unless the instruments have a column for each."""
        policy = instruments.policy(x, economy.parallel)
        if instruments.shared is not None:
            return {name: path.swapaxes(0, 1) for name, path in policy.items()}
        return {n: jnp.broadcast_to(path, (len(draws), *path.shape)) for n, path in policy.items()}

    def evaluate(trial: Trial, penalty: Penalty) -> Point:
        policies, pull = jax.vjp(by_draw, trial.x)
        rounded = economy._replace(smoothing=trial.width if method.thorough else None)
        shared = rounded, trial._replace(near=None, change=0.0, roughness=jnp.zeros(()))
        solved, slopes, faults, met = over_rows(
            one_draw, shared, (draws, trial.near, policies), most
        )
        value, weights = tail_mean(solved.welfare, tail, blur)
        (slope,) = pull({name: widened(weights, x) * x for name, x in slopes.items()})
        kept, exact = -jnp.ones(()), solved.is_exact(trial.width).min()
        return Point(
            trial.x,
            -value,
            jnp.zeros(0),
            -slope,
            value,
            kept,
            exact,
            faults.max(),
            met.max(0),
            solved,
        )

    state = minimise(QuasiNewton(evaluate, frame), frame, state)
    policy = instruments.policy(state.point.x, economy.parallel)
    return state, Findings(policy, state.point.details.welfare)


def _near(economy: Economy, starts: Any) -> Solved:
    system = Stacked(economy.ready())
    return jax.vmap(lambda start: Solved.near(system, start)._replace(welfare=0.0))(starts)


_search_robust = Program(search_robust, probe_model, lengthy=True)
_near_each = Program(_near, probe_model, draft=True)


@dataclass
class RobustTask:
    """A checked problem under uncertainty, ready to run from any start."""

    scenario: Scenario
    instruments: Instruments
    draws: pd.DataFrame
    tail: float
    blur: float
    #: A warm start for each draw.
    unknowns: Any
    tolerance: float = OPTIMALITY
    max_evaluations: int = MAX_EVALUATIONS
    deadline: float = np.inf
    fills_the_devices: ClassVar[bool] = True

    def has_limits(self) -> bool:
        return False

    def takes_sweep(self) -> bool:
        return False

    def survey(self, ranges: bool) -> Survey:
        none: Any = np.zeros(0)
        return Survey(_near_each(self.scenario.economy, self.unknowns), none, none, none)

    def search(self, method: Method, rules: Rules, frame: Frame, state: Search) -> Any:
        inputs = self.instruments, self.draws.to_numpy(), self.tail, self.blur, frame, state
        return _search_robust(
            self.scenario.economy,
            *inputs,
            names=tuple(self.draws),
            derived_paths=self.scenario.derived_paths,
            # A policy that takes any draw out of its range is refused, and never followed along it.
            method=method._replace(ranges=False),
            most=min(max(rows_that_fit(self.scenario), 1), len(self.draws)),
        )

    def is_cut_short(self, findings: Findings) -> Any:
        return np.False_
