"""Why a search ended without an optimum."""

from dataclasses import replace
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from epimacro.errors import ConvergenceError, InfeasibleError, InputError
from epimacro.policy.limits import figure_of, over_histories
from epimacro.policy.optimum import Optimum
from epimacro.policy.search import Attempt, Ending, search_from
from epimacro.policy.task import Task
from epimacro.results.branches import caption, undefined_figures
from epimacro.results.solve import solve, solve_quietly
from epimacro.runtime.eager import needs_values
from epimacro.solver.interior import FEASIBILITY
from epimacro.solver.probe import structure_of
from epimacro.solver.status import Status


@needs_values
def explain(task: Task, ending: Ending, result: Optimum) -> None:
    """Raise the error that names why the search failed, if it did."""
    scenario, status = task.scenario, result.status
    if status is Status.CONVERGED:
        return
    if status is Status.NO_EQUILIBRIUM:
        # Solving the starting policy alone raises the error that names the equation at fault.
        solve_quietly(task.first_scenario())
    if status is Status.UNDEFINED_OBJECTIVE:
        for text in undefined_figures(solve(task.first_scenario(), throw=False)):
            raise InputError(text)
        raise InputError(
            f"The objective is not a number under the starting policy of {scenario.name}. "
            "If the model defines no welfare, give an objective."
        )
    progress = (
        f"after {int(ending.evaluations):,} evaluations the projected gradient is "
        f"{ending.optimality:.1e}, against a tolerance of {task.tolerance:g}"
    )
    advice = status.advice
    if status is Status.LIMIT_MISSED:
        _raise_if_infeasible(task, ending)
        progress += f", with a limit or a range missed by {ending.miss:.1e}"
    elif status is Status.NOT_FINITE:
        progress, advice = "the objective's gradient is NaN or infinite", _NO_GRADIENT
    elif status is Status.STALLED:
        advice = _STALLED + _AT_THE_THRESHOLD * structure_of(scenario.economy).ends_steady
    message = f"No optimal policy was found for {scenario.name}: {progress}. {advice}"
    if np.isfinite(result.objective):
        message += " The result is the best policy so far that keeps the limits."
    raise ConvergenceError(message, result)


_NO_GRADIENT = "Look for a root, a norm or a logarithm at zero, or start from another policy."
_STALLED = (
    "The objective may have a kink there, such as a maximum that the model takes itself, or better "
    "policies no equilibrium. Try more starts, tighter bounds, blocks or a larger tolerance."
)
_AT_THE_THRESHOLD = (
    " The best last level may be the very one at which the disease dies out, where the steady "
    "state has a kink. Then set the last level yourself, and end the window one period before it."
)


def _raise_if_infeasible(task: Task, ending: Ending) -> None:
    """A search that misses a limit has ended at the policy that comes nearest to them all."""
    names = task.limits.names
    if not names or not FEASIBILITY < ending.miss < np.inf:
        return
    for name in names:
        nearest = ending
        if len(names) > 1:
            alone = replace(task, limits=task.limits.lifted_except(name), max_evaluations=500)
            nearest = search_from(alone, Attempt(ending.x, ending.x, ending.details, restoring=1.0))
        if FEASIBILITY < nearest.miss < np.inf:
            raise _infeasible(task, name, nearest.findings.outcome)
    raise InfeasibleError(
        f"The limits on {', '.join(names)} are infeasible together, though each can be kept "
        f"alone: the closest policy tried misses one by {ending.miss:.2%}.",
        ending.miss,
    )


def _infeasible(task: Task, name: str, nearest: Any) -> InfeasibleError:
    history = ""
    if nearest.histories:
        parts = task.limits.only([name]).excess(nearest, task.functions).values()
        worst = int(np.argmax(np.max([x.reshape(len(x), -1).max(1) for x in parts], 0)))
        history = f", with {caption(task.scenario, worst)}"
        nearest = jax.tree.map(itemgetter(worst), over_histories(lambda one: one, nearest))
    figure = np.asarray(figure_of(nearest, name, task.functions))
    excess = task.limits.only([name]).excess(nearest, task.functions)
    sign = max((key[1] for key in excess if key[1]), key=lambda s: excess[name, s].max())
    place = np.unravel_index(excess[name, sign].argmax(), figure.shape)
    end, dated = task.limits.ends(name, figure)[sign][place], figure.shape[:1]
    when = ""
    if dated == (task.scenario.horizon,):
        when = f" in period {int(task.scenario.first_period) + place[0]}"
    relation, change = ("<=", "Raise") if sign > 0 else (">=", "Lower")
    return InfeasibleError(
        f"The limit {name} {relation} {end:g} is infeasible: the closest that any policy tried "
        f"comes is {figure[place]:.6g}{when}{history}. {change} the limit or widen the bounds.",
        float(figure[place]),
    )
