"""When a search ends without an optimum: trying once more, or saying why."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epimacro.errors import ConvergenceError, InfeasibleError, InputError
from epimacro.policy.instruments import Paths
from epimacro.policy.problem import FEASIBILITY, Limits, Solution
from epimacro.policy.task import Task
from epimacro.results.result import Result
from epimacro.results.solve import solve_quietly
from epimacro.runtime.eager import needs_values
from epimacro.solver.status import Status


@needs_values
def recover_or_raise(task: Task, solution: Solution) -> Solution:
    scenario, status = task.scenario, Status(int(solution.status_code))
    if status is Status.CONVERGED:
        return solution
    if not solution.first.converged:
        solve_quietly(scenario.replace(**task.instruments.clip(scenario.paths)))
    if np.isnan(solution.objective):
        raise InputError(
            f"The objective is not a number under the starting policy of {scenario.name}. "
            "If the model defines no welfare, give an objective."
        )
    if status is Status.LIMIT_MISSED:
        for name, limit in task.limits.levels.items():
            lowest, policy = lowest_attainable(task, name, solution)
            if lowest > limit + FEASIBILITY * abs(limit):
                raise InfeasibleError(
                    f"The limit {name} <= {limit:g} is infeasible: the lowest peak of {name} that "
                    f"any policy tried reaches is {lowest:.6g}. "
                    "Raise the limit or widen the bounds.",
                    lowest,
                )
            if (again := task.run(policy)).optimal:
                return again
    unmet = f", with a limit missed by {float(solution.violation):.1e}" * (
        status is Status.LIMIT_MISSED
    )
    raise ConvergenceError(
        f"No optimal policy was found for {scenario.name}: after {int(solution.evaluations)} "
        f"evaluations the projected gradient is {float(solution.optimality):.1e}, against a "
        f"tolerance of {task.tolerance:g}{unmet}. The objective may have a kink there, or better "
        "policies no equilibrium. Try several starts, tighter bounds, "
        "blocks or a larger tolerance.",
        task.optimum(solution, Result.assemble(scenario, solution.first), "Best found"),
    )


class _SoftPeak(NamedTuple):
    """Minus a smooth stand-in for the peak of a path, or a summary figure, on a unit scale."""

    name: str

    def __call__(self, outcome: Any) -> Any:
        figure = {**outcome.paths, **outcome.summary}[self.name]
        size = jax.lax.stop_gradient(jnp.abs(figure).max()) + 1e-300
        if figure.size == 1:
            return -jnp.arcsinh(1e3 * figure.sum())
        return -jnp.log(size) - jnp.log(jnp.sum((jnp.maximum(figure, 0) / size) ** 200)) / 200


def lowest_attainable(task: Task, name: str, near: Solution) -> tuple[float, Paths]:
    """The lowest peak of `name` found, from the policy `near` and each bound, and its policy."""
    peak: Any = _SoftPeak(name)
    search = Task(task.scenario, task.instruments, Limits({}, {}), peak, 1e-5, 500)
    lower, upper = task.instruments[:2]
    found = [near.outcome]
    for policy in (near.outcome.paths, upper, lower):
        if all(np.isfinite(policy[path]).all() for path in lower):
            solution = search.run(policy)
            found += [solution.first, solution.outcome]
    peaks = [np.max(np.asarray({**outcome.paths, **outcome.summary}[name])) for outcome in found]
    best = int(np.nanargmin(peaks))
    return float(peaks[best]), found[best].paths
