"""`optimize`: the best policy path."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.policy.failures import recover_or_raise
from epimacro.policy.instruments import Bounds, Instruments, Paths, choose_instruments, no_policy
from epimacro.policy.optimum import Optimum, Start
from epimacro.policy.problem import Limits, Objective, Solution
from epimacro.policy.task import MAX_EVALUATIONS, OPTIMALITY, Task
from epimacro.policy.variants import planner_scenario
from epimacro.results.result import Result
from epimacro.results.solve import quietly, require_scenario, solve, warn_of_notes
from epimacro.runtime.eager import needs_values, not_differentiable
from epimacro.solver.checks import check_once

_NO_DERIVATIVE = (
    "`optimize` cannot be differentiated. For the derivative of the best welfare, "
    "differentiate `solve` with the optimal policy held fixed: "
    "by the envelope theorem they are equal."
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
    uniform: bool = False,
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
    `uniform` gives all groups of an array-valued instrument the same level.
    `limits` caps paths or summary figures, as in `{"I": 0.02}`. `starts` above 1 adds seeded
    starting policies, and keeps the best optimum. Failure is treated as in `solve`.
    """
    require_scenario(scenario)
    _check_settings(starts, tolerance, max_change, limits or {})
    market, objective = with_objective(scenario, objective)
    chosen = planner_scenario(market, planner) if planner else market
    check_once(chosen)
    chosen = not_differentiable(chosen, _NO_DERIVATIVE)
    instruments = choose_instruments(chosen, instrument, bounds, window, block, uniform)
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
    if throw:
        best = recover_or_raise(task, best) or best

    replaced = [name for name in market.paths if name not in chosen.paths]
    untouched = no_policy(market, replaced if planner else list(instruments.lower))
    if not planner and not task.rounds_corners and _began_at(solutions[0], untouched, instruments):
        baseline = Result.assemble(untouched, solutions[0].first)
    else:
        baseline = solve(untouched, throw=False)
    result = task.optimum(
        best, baseline, f"Planner ({planner})" if planner else "Optimal policy", ends
    )
    if throw:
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
    if not _check_numbers(tolerance, max_change, limits) and starts != 1:
        raise InputError("Several starts cannot run under a JAX transformation; vmap over them.")


@needs_values
def _check_numbers(tolerance: Any, max_change: Any, limits: Mapping[str, Any]) -> bool:
    if not 0 < tolerance < np.inf:
        raise InputError(f"The tolerance must be a positive number, not {tolerance}.")
    if max_change is not None and not 0 <= max_change < np.inf:
        raise InputError(f"The largest change must be a number, at least 0, not {max_change}.")
    for name, limit in limits.items():
        if not np.isfinite(limit).all():
            raise InputError(f"The limit on {name} must be a finite number, not {limit}.")
    return True


@needs_values
def _began_at(solution: Solution, scenario: Scenario, instruments: Instruments) -> bool:
    first = solution.first.paths
    return all(np.array_equal(first[name], scenario.paths[name]) for name in instruments.lower)


def _starting_policies(task: Task, count: int, seed: int) -> Iterator[Paths]:
    """The scenario's own policy, then one level or a random stretch of it, in turn."""
    own, (lower, upper) = task.scenario.paths, task.instruments[:2]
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
