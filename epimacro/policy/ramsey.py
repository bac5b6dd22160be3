"""`optimize`: the best policy path."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epimacro.engine.checks import check_once
from epimacro.engine.model import with_fields
from epimacro.engine.program import Program, is_eager
from epimacro.engine.result import Result
from epimacro.engine.scenario import Scenario
from epimacro.engine.solve import quietly, require_scenario, solve, solve_quietly, warn_of_notes
from epimacro.errors import ConvergenceError, InfeasibleError, InputError
from epimacro.policy.instruments import Bounds, Instruments, Paths, choose_instruments, no_policy
from epimacro.policy.optimum import Optimum, Start
from epimacro.policy.problem import FEASIBILITY, Limits, Objective, Solution, solve_problem
from epimacro.policy.variants import planner_scenario

OPTIMALITY = 1e-6
MAX_EVALUATIONS = 20_000
_solve_problem = Program(solve_problem, "objective")


@dataclass(frozen=True)
class Task:
    """A checked policy problem, ready to run from any start."""

    scenario: Scenario
    instruments: Instruments
    limits: Limits
    objective: Objective = "welfare"
    tolerance: float = OPTIMALITY
    max_evaluations: int = MAX_EVALUATIONS

    def run(self, policy: Paths, unknowns: Any = None) -> Solution:
        """Optimise from `policy`. The thorough solver finds its equilibrium if Newton cannot."""
        policy = self.instruments.clip(policy)

        def attempt(start: Any) -> Solution:
            inputs = self.scenario.economy, self.instruments, self.limits, policy, start
            settings = self.tolerance, float(self.max_evaluations)
            return _solve_problem(*inputs, *settings, objective=self.objective)

        if is_eager() and not (self.scenario.model.stiff and self.scenario.unknown_count):
            solution = attempt(self.scenario.cold_start if unknowns is None else unknowns)
            if solution.first.converged:
                return solution
        return attempt(solve(self.scenario.replace(**policy), throw=False).unknowns)

    def result(self, solution: Solution) -> Result:
        """The equilibrium reached, with the chosen policy in its scenario."""
        chosen = {name: solution.outcome.paths[name] for name in self.instruments.lower}
        paths, given = {**self.scenario.paths, **chosen}, self.scenario.given.union(chosen)
        return Result.assemble(
            with_fields(self.scenario, paths=paths, given=given), solution.outcome
        )

    def optimum(
        self, solution: Solution, baseline: Result, title: str, starts: Any = ()
    ) -> Optimum:
        lower, upper, _ = self.instruments
        result, where = self.result(solution), np.where if is_eager() else jnp.where
        welfare = where(solution.optimal, result.welfare, np.nan)[()]
        return Optimum.assemble(
            result.scenario,
            with_fields(result, converged=solution.optimal, welfare=welfare),
            baseline=baseline,
            optimality=solution.optimality,
            objective=solution.objective,
            shadow_prices=solution.shadow_prices,
            evaluations=solution.evaluations,
            starts=tuple(starts),
            bounds={name: (lower[name], upper[name]) for name in lower},
            title=title,
        )


def optimize(
    scenario: Scenario,
    *,
    instrument: str | Sequence[str] | None = None,
    bounds: Bounds | Mapping[str, Bounds] | None = None,
    objective: Objective = "welfare",
    planner: str | None = None,
    window: tuple[int | None, int | None] | None = None,
    block: int = 1,
    max_change: float | None = None,
    limits: Mapping[str, float] | None = None,
    starts: int = 1,
    seed: int = 0,
    tolerance: float = OPTIMALITY,
    max_evaluations: int = MAX_EVALUATIONS,
    throw: bool = True,
    progress: Callable[[int, int], None] | None = None,
) -> Optimum:
    """Maximise welfare over the paths of the policy instruments, starting from the scenario's own.

    `planner` names a planner who chooses allocations directly. Policy may move only in the periods
    of `window` (both ends included), every `block` periods, and by `max_change` at a time.
    `limits` caps paths or summary figures, as in `{"I": 0.02}`. `starts` above 1 adds seeded
    starting policies, and keeps the best optimum. Failure is treated as in `solve`.
    """
    require_scenario(scenario)
    _check_settings(starts, tolerance, max_change, limits or {})
    market, objective = with_objective(scenario, objective)
    chosen = planner_scenario(market, planner) if planner else market
    if is_eager():
        check_once(chosen)
    else:
        chosen = _not_differentiable(chosen)
    instruments = choose_instruments(chosen, instrument, bounds, window, block)
    changes = {} if max_change is None else dict.fromkeys(instruments.lower, max_change)
    standing = {} if planner or instrument else chosen.model.policy_limits()
    caps = Limits({**standing, **(limits or {})}, changes)
    task = Task(chosen, instruments, caps, objective, tolerance, max_evaluations)

    solutions = []
    for policy in _starting_policies(task, starts, seed):
        solutions.append(task.run(policy))
        if progress:
            progress(len(solutions), starts)
    best, ends = _best(solutions, list(instruments.lower))
    if is_eager() and throw and not best.optimal:
        best = _recover_or_raise(task, best)

    replaced = [name for name in market.paths if name not in chosen.paths]
    untouched = no_policy(market, replaced if planner else list(instruments.lower))
    if is_eager() and not planner and _began_at(solutions[0], untouched, instruments):
        baseline = Result.assemble(untouched, solutions[0].first)
    else:
        baseline = solve(untouched, throw=False)
    result = task.optimum(
        best, baseline, f"Planner ({planner})" if planner else "Optimal policy", ends
    )
    if is_eager() and throw:
        warn_of_notes(result)
    return result


def optimize_quietly(scenario: Scenario, **options: Any) -> Optimum:
    """`optimize` as one step of a larger job: it raises, but leaves the notes unsaid."""
    with quietly():
        return optimize(scenario, **options)


def with_objective(scenario: Scenario, objective: Objective) -> tuple[Scenario, Objective]:
    """Let a model that can read expressions take the objective as its welfare."""
    if isinstance(objective, str) and objective != "welfare":
        model = scenario.model.with_objective(objective)
        if model is not None:
            return scenario.with_model(model, objective=objective), "welfare"
    return scenario, objective


def _check_settings(
    starts: Any, tolerance: Any, max_change: Any, limits: Mapping[str, Any]
) -> None:
    if not isinstance(starts, Integral) or not 1 <= int(starts) <= 1000:
        raise InputError(f"The number of starts must be between 1 and 1,000, not {starts}.")
    if not is_eager():
        if starts != 1:
            raise InputError(
                "Several starts cannot run under a JAX transformation; vmap over them."
            )
        return
    if not 0 < tolerance < np.inf:
        raise InputError(f"The tolerance must be a positive number, not {tolerance}.")
    if max_change is not None and not 0 <= max_change < np.inf:
        raise InputError(f"The largest change must be a number, at least 0, not {max_change}.")
    for name, limit in limits.items():
        if not np.isfinite(limit).all():
            raise InputError(f"The limit on {name} must be a finite number, not {limit}.")


def _began_at(solution: Solution, scenario: Scenario, instruments: Instruments) -> bool:
    first = solution.first.paths
    return all(np.array_equal(first[name], scenario.paths[name]) for name in instruments.lower)


def _starting_policies(task: Task, count: int, seed: int) -> Iterator[Paths]:
    """The scenario's own policy, then one level or a random stretch of it, in turn."""
    own, (lower, upper, _) = task.scenario.paths, task.instruments
    yield own
    random = np.random.default_rng(seed)
    for index in range(1, count):
        periods = np.arange(task.scenario.horizon)
        begins, ends = np.sort(random.random(2) ** 2) * len(periods)
        active = (periods >= begins) & (periods <= ends) | (index % 2 == 1)
        policy = {}
        for name in lower:
            low = np.where(np.isfinite(lower[name]), lower[name], own[name] - 1)
            high = np.where(np.isfinite(upper[name]), upper[name], np.maximum(own[name], low) + 1)
            level = low + random.random() ** 2 * (high - low)
            policy[name] = np.where(active.reshape(-1, *[1] * (level.ndim - 1)), level, own[name])
        yield policy


def _best(solutions: list[Solution], names: list[str]) -> tuple[Solution, list[Start]]:
    if len(solutions) == 1:
        return solutions[0], []
    best = max(solutions, key=lambda s: (bool(s.optimal), np.nan_to_num(s.objective, nan=-np.inf)))

    def distance(other: Solution) -> float:
        gaps = (np.subtract(other.outcome.paths[n], best.outcome.paths[n]) for n in names)
        return float(np.max([np.abs(gap).max() for gap in gaps]))

    return best, [Start(float(s.objective), bool(s.optimal), distance(s)) for s in solutions]


def _recover_or_raise(task: Task, solution: Solution) -> Solution:
    scenario = task.scenario
    if not solution.first.converged:
        solve_quietly(scenario.replace(**task.instruments.clip(scenario.paths)))
    if np.isnan(solution.objective):
        raise InputError(
            f"The objective is not a number under the starting policy of {scenario.name}. "
            "If the model defines no welfare, give an objective."
        )
    if solution.violation > FEASIBILITY:
        for name, limit in task.limits.levels.items():
            lowest, policy = lowest_attainable(task, name, solution)
            if lowest > limit + FEASIBILITY * abs(limit):
                raise InfeasibleError(
                    f"The limit {name} <= {limit:g} is infeasible: the lowest peak of {name} that "
                    f"any policy tried reaches is {lowest:.6g}. Raise the limit or widen the bounds.",
                    lowest,
                )
            if (again := task.run(policy)).optimal:
                return again
    unmet = f", with a limit missed by {float(solution.violation):.1e}" * bool(
        solution.violation > FEASIBILITY
    )
    raise ConvergenceError(
        f"No optimal policy was found for {scenario.name}: after {int(solution.evaluations)} "
        f"evaluations the projected gradient is {float(solution.optimality):.1e}, against a "
        f"tolerance of {task.tolerance:g}{unmet}. The objective may have a kink there, or better "
        "policies no equilibrium. Try several starts, tighter bounds, blocks or a larger tolerance.",
        task.optimum(solution, Result.assemble(scenario, solution.first), "Best found"),
    )


@dataclass(frozen=True)
class _SoftPeak:
    """Minus a smooth stand-in for the peak of a path, or minus a summary figure, on a unit scale."""

    name: str

    def __call__(self, outcome: Any) -> Any:
        figure = {**outcome.paths, **outcome.summary}[self.name]
        size = jax.lax.stop_gradient(jnp.abs(figure).max()) + 1e-300
        if figure.size == 1:
            return -jnp.arcsinh(1e3 * figure.sum())
        return -jnp.log(size) - jnp.log(jnp.sum((jnp.maximum(figure, 0) / size) ** 200)) / 200


def lowest_attainable(task: Task, name: str, near: Solution) -> tuple[float, Paths]:
    """The lowest peak of `name` found, from the policy `near` and from each bound, and its policy."""
    search = Task(task.scenario, task.instruments, Limits({}, {}), _SoftPeak(name), 1e-5, 500)
    lower, upper, _ = task.instruments
    found = [near.outcome]
    for policy in (near.outcome.paths, upper, lower):
        if all(np.isfinite(policy[path]).all() for path in lower):
            solution = search.run(policy)
            found += [solution.first, solution.outcome]
    peaks = [np.max(np.asarray({**outcome.paths, **outcome.summary}[name])) for outcome in found]
    best = int(np.nanargmin(peaks))
    return float(peaks[best]), found[best].paths


@jax.custom_jvp
def _not_differentiable(scenario: Scenario) -> Scenario:
    return scenario


@_not_differentiable.defjvp
def _refuse_derivative(primals: Any, tangents: Any) -> Any:
    raise InputError(
        "`optimize` cannot be differentiated. For the derivative of the best welfare, differentiate "
        "`solve` with the optimal policy held fixed: by the envelope theorem they are equal."
    )
