"""One policy for many draws of the parameters."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from epimacro.batch.designs import checked_rows
from epimacro.batch.workers import core_count
from epimacro.definition.economy import Economy, economy_of
from epimacro.definition.scenario import Scenario
from epimacro.errors import ConvergenceError, InputError
from epimacro.policy.instruments import Instruments, Paths, choose_instruments
from epimacro.policy.optimum import Optimum
from epimacro.policy.ramsey import optimize, with_objective
from epimacro.policy.task import OPTIMALITY
from epimacro.results.solve import TOLERANCE, require_scenario, solve_quietly
from epimacro.results.tables import Tabular, number
from epimacro.runtime.program import Program
from epimacro.runtime.rows import over_rows
from epimacro.solver import descent
from epimacro.solver.checks import check_once
from epimacro.solver.descent import Point, Scalar, Vector
from epimacro.solver.equilibrium import outcome_of, search
from epimacro.solver.probe import probe_model
from epimacro.solver.status import Status
from epimacro.table import Table

MAX_EVALUATIONS = 2000
#: The edge of the worst tail is blurred over this share of the spread of welfare.
TAIL_BLUR = 0.01


@dataclass(frozen=True)
class RobustPolicy(Tabular):
    """`scenario` holds the policy. `results` has each draw's welfare under it, and its regret."""

    scenario: Scenario
    policy: dict[str, np.ndarray]
    results: pd.DataFrame
    #: The best policies if each draw were known, with one row a draw.
    informed: dict[str, np.ndarray]
    tail: float
    objective: float
    optimality: float
    #: A search that does not converge raises an error.
    status: ClassVar[Status] = Status.CONVERGED

    def to_dataframe(self) -> pd.DataFrame:
        return self.results

    def table(self) -> Table:
        captions = {
            "welfare": "Welfare under this policy",
            "gain": "Gain over no policy",
            "regret": "Regret against knowing the draw",
        }
        rows = [
            [
                caption,
                *(
                    number(getattr(self.results[name], how)())
                    for how in ("mean", "min", "median", "max")
                ),
            ]
            for name, caption in captions.items()
        ]
        aim = "expected welfare" if self.tail == 1 else f"the worst {self.tail:.0%}"
        title = f"{self.scenario.name}: the best policy for {aim} of {len(self.results):,} draws"
        return Table(title, ["Utils", "Mean", "Lowest", "Median", "Highest"], rows)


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

    edge = jax.lax.fori_loop(0, 70, halve, (welfare.min() - 40 * blur, welfare.max() + 40 * blur))[
        0
    ]
    shortfall = (blur * jax.nn.softplus((edge - welfare) / blur)).mean() / tail
    whole = tail == 1
    return jnp.where(whole, welfare.mean(), edge - shortfall), jnp.where(
        whole, 1 / len(welfare), weights(edge)
    )


def solve_robust(
    economy: Economy,
    instruments: Instruments,
    policy: Paths,
    draws: Any,
    starts: Any,
    tail: Scalar,
    names: tuple[str, ...],
    derived_paths: tuple[str, ...],
) -> Any:
    bounds = instruments.flat(instruments.lower), instruments.flat(instruments.upper)

    def one_draw(shared: Any, draw: Any) -> Any:
        (base, chosen, x), (row, start) = shared, draw
        drawn = economy_of(base, row, names, derived_paths)

        def under(x: Vector) -> Economy:
            return drawn._replace(paths={**drawn.paths, **chosen.policy(x)})

        def welfare(x: Vector) -> Any:
            outcome = outcome_of(under(x), found[0], found[1], refine=False)
            return outcome.welfare, outcome.unknowns

        found = search(under(x), start, TOLERANCE / 10, thorough=False)
        return jax.value_and_grad(welfare, has_aux=True)(x)

    def evaluate(x: Vector, best: Point) -> Point:
        _, unknowns, blur = best.details
        (welfare, unknowns), slopes = over_rows(
            one_draw, (economy, instruments, x), (draws, unknowns)
        )
        blur = jnp.where(blur > 0, blur, TAIL_BLUR * welfare.std() + 1e-6)
        value, weights = tail_mean(welfare, tail, blur)
        return Point(x, -value, -weights @ slopes, (welfare, unknowns, blur))

    begun = descent.begin(instruments.flat(policy), (jnp.zeros(len(draws)), starts, jnp.zeros(())))
    best = descent.descend(
        evaluate, begun, bounds, jnp.array(OPTIMALITY), jnp.array(MAX_EVALUATIONS)
    ).best
    return (
        instruments.policy(best.x),
        -best.loss,
        best.details[0],
        descent.projected_gradient(best, *bounds),
    )


_solve_robust = Program(solve_robust, probe_model)


def optimize_robust(
    scenario: Scenario,
    draws: Any,
    *,
    tail: float = 1.0,
    objective: str = "welfare",
    progress: Callable[[int, int], None] | None = None,
    **rule: Any,
) -> RobustPolicy:
    """The one policy with the best mean welfare over the worst `tail` of `draws`: by default, all.

    `draws` is a table with a column for each parameter. Households know their draw; the policy
    maker does not, and never learns it. `rule` takes `instrument`, `bounds`, `window` and `block`.
    """
    require_scenario(scenario)
    scenario, objective = with_objective(scenario, objective)  # type: ignore[assignment]
    if objective != "welfare" or scenario.model.policy_limits():
        raise InputError(
            "A policy under uncertainty can only maximise welfare, with no budget or other limit."
        )
    if not 0 < tail <= 1:
        raise InputError(
            f"The tail must be a share of the draws, above 0 and at most 1, not {tail}."
        )
    check_once(scenario)
    draws, instruments = checked_rows(scenario, draws), choose_instruments(scenario, **rule)
    policy = instruments.clip(scenario.paths)
    cases = [scenario.replace(**values) for values in draws.to_dict("records")]

    def attempt(starts: list[Any]) -> Any:
        inputs = scenario.economy, instruments, policy, draws.to_numpy(), np.array(starts), tail
        return _solve_robust(
            *inputs,
            names=tuple(draws),
            derived_paths=scenario.derived_paths,
        )

    def robust() -> Any:
        if not scenario.model.stiff and np.isfinite(
            (found := attempt([scenario.cold_start] * len(cases)))[1]
        ):
            return found
        return attempt([solve_quietly(case.replace(**policy)).unknowns for case in cases])

    informed: list[Optimum] = []
    pool = ThreadPoolExecutor(max(core_count(), 2))
    try:
        running = pool.submit(robust)
        for best in pool.map(lambda case: optimize(case, throw=False, **rule), cases):
            informed.append(best)
            if progress:
                progress(len(informed), len(cases) + 1)
        chosen, value, welfare, optimality = running.result()
    finally:
        pool.shutdown(cancel_futures=True)
    if np.isnan(value):
        raise InputError(f"{scenario.name} defines no welfare. Give an objective.")
    if not optimality <= OPTIMALITY:
        raise ConvergenceError(
            f"No best policy over the draws was found: the projected gradient is {optimality:.1e}, "
            f"against a tolerance of {OPTIMALITY:g}. Try a wider tail, tighter bounds or blocks."
        )
    results = draws.assign(
        welfare=welfare,
        gain=welfare - [best.baseline.welfare for best in informed],
        regret=[best.welfare for best in informed] - welfare,
    )
    known = {name: np.array([best.paths[name] for best in informed]) for name in chosen}
    return RobustPolicy(
        scenario.replace(**chosen),
        chosen,
        results.rename_axis("draw"),
        known,
        tail,
        float(value),
        float(optimality),
    )
