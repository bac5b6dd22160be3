"""When a search ends without an optimum: trying once more, or saying why."""

from dataclasses import replace
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from epimacro.errors import ConvergenceError, InfeasibleError, InputError
from epimacro.policy.limits import FEASIBILITY, figure_of, over_histories
from epimacro.policy.optimum import Optimum
from epimacro.policy.problem import NEARNESS
from epimacro.policy.starts import Ending
from epimacro.policy.task import Task
from epimacro.results.branches import caption, undefined_figures
from epimacro.results.solve import solve, solve_quietly
from epimacro.runtime.eager import needs_values
from epimacro.solver.probe import structure_of
from epimacro.solver.status import Status


@needs_values
def recovered(task: Task, ending: Ending) -> Ending | None:
    """After a missed limit, the optimum from a policy that was sought only to keep the limits."""
    if ending[0].status_code != Status.LIMIT_MISSED or not task.limits.names:
        return None
    nearest = _closest(task, task.limits.names, ending)
    if _worst(task, task.limits.names, nearest) > FEASIBILITY:
        return None
    again = task.run(_policy_in(nearest))
    return again if again[0].status_code == Status.CONVERGED else None


@needs_values
def past_a_minimum(task: Task, first: Ending) -> Any:
    """Unknowns to search from, if the guesses led to a root at which a choice is no maximum."""
    if first[1].status_code != Status.NOT_A_MAXIMUM:
        return None
    found = solve(task.first_scenario(), throw=False)
    return found.unknowns if found.converged else None


@needs_values
def explain(task: Task, ending: Ending, result: Optimum) -> None:
    """Raise the error that names why the search failed, if it did."""
    search, scenario, status = ending[0], task.scenario, result.status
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
        f"after {int(search.evaluations):,} evaluations the projected gradient is "
        f"{search.optimality:.1e}, against a tolerance of {task.tolerance:g}"
    )
    advice = status.advice
    if status is Status.LIMIT_MISSED:
        _raise_if_infeasible(task, ending)
        progress += f", with a limit or a range missed by {search.violation:.1e}"
    elif status is Status.NOT_FINITE:
        progress, advice = "the objective's gradient is NaN or infinite", _NO_GRADIENT
    elif status is Status.STALLED:
        advice = _STALLED + _AT_THE_THRESHOLD * structure_of(scenario.economy).ends_steady
    message = f"No optimal policy was found for {scenario.name}: {progress}. {advice}"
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
    names = task.limits.names
    for name in names:
        nearest = _closest(task, [name], ending)
        if _worst(task, [name], nearest) > FEASIBILITY:
            raise _infeasible(task, name, nearest)
    if len(names) < 2:
        return
    miss = _worst(task, names, _closest(task, names, ending))
    if miss > FEASIBILITY:
        raise InfeasibleError(
            f"The limits on {', '.join(names)} are infeasible together, though each can be kept "
            f"alone: the closest policy tried misses one by {miss:.2%}.",
            miss,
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


def _policy_in(outcome: Any) -> Any:
    """Its paths, under risk with a column for each history."""
    if not outcome.histories:
        return outcome.paths
    return {name: path.swapaxes(0, 1) for name, path in outcome.histories.paths.items()}


def _worst(task: Task, names: list[str], outcome: Any) -> float:
    """The largest excess over these limits. NaN counts as infinite."""
    excess = task.limits.only(names).excess(outcome, task.functions)
    return float(np.nan_to_num(np.max([part.max() for part in excess.values()]), nan=np.inf))


def _closest(task: Task, names: list[str], near: Ending) -> Any:
    """The equilibrium that misses these limits least, from the policy `near` and each bound."""
    limits = task.limits.only(names)
    search = replace(task, limits=limits, objective=NEARNESS, tolerance=1e-5, max_evaluations=500)
    lower, upper = task.instruments[:2]
    found = [near[1].findings.outcome]
    for policy in (_policy_in(found[0]), upper, lower):
        finite = all(np.isfinite(policy[path]).all() for path in lower)
        if finite and _worst(task, names, found[-1]) > 0:
            found.append(search.run(policy)[1].findings.outcome)
    return min(found, key=lambda outcome: _worst(task, names, outcome))
