"""`optimize`: the best policy path."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from epimacro.definition.entries import selection
from epimacro.definition.methods import FELL_BACK
from epimacro.definition.module import with_fields
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.policy.bounds import Bounds
from epimacro.policy.branching import under_risk
from epimacro.policy.carrying import carried_bounds
from epimacro.policy.failures import explain
from epimacro.policy.figures import Objective
from epimacro.policy.instruments import (
    Ties,
    Window,
    as_names,
    choose_instruments,
    chosen_groups,
    largest_changes,
    no_policy,
)
from epimacro.policy.lever_checks import with_lever_flaws
from epimacro.policy.limits import Limit, as_limit, checked_limits
from epimacro.policy.long_run import expect_long_run, long_run, may_lean
from epimacro.policy.optimum import CONTINGENT, FIXED, Optimum
from epimacro.policy.search import Ending
from epimacro.policy.starts import best_of, check_starts, listed, run_starts
from epimacro.policy.task import MAX_EVALUATIONS, OPTIMALITY, Task
from epimacro.policy.variants import planner_scenario
from epimacro.progress import searching
from epimacro.results.horizon import lengthen
from epimacro.results.result import Result
from epimacro.results.routing import as_given, routed, whole_start
from epimacro.results.solve import quietly, require_scenario, solve, warn_of_notes
from epimacro.runtime.eager import array_module, needs_values, not_differentiable
from epimacro.runtime.flow import has_values, pick, when
from epimacro.solver.checks import check_once
from epimacro.solver.equilibrium import restart_of
from epimacro.solver.interior import FEASIBILITY
from epimacro.solver.status import Status

#: With `horizon="auto"`, the gain has settled once it moves by less than this share.
SETTLED = 0.005
_CUT_SHORT = Status.OUT_OF_EVALUATIONS, Status.STALLED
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
    window: Window | None = None,
    block: int = 1,
    uniform: bool = False,
    tied: Ties | Mapping[str, Ties] | None = None,
    max_change: float | None = None,
    limits: Mapping[str, Limit | Any] | None = None,
    contingent: bool = True,
    starts: int | None = None,
    seed: int = 0,
    tolerance: float = OPTIMALITY,
    max_evaluations: int = MAX_EVALUATIONS,
    throw: bool = True,
    progress: Callable[[int, int], None] | None = None,
    method: str | None = None,
    time_limit: float | None = None,
) -> Optimum:
    """Maximise welfare, or another objective, over the paths of the policy instruments.

    `instrument` names the exogenous paths to choose, or groups of them such as `"mu[north]"`. By
    default they are the model's own instruments. `bounds` is a lowest and a highest level, for all
    of them or by name: each a number, or an array by period, by group or by both. `objective`
    is `"welfare"`, a summary figure, its negative such as `"-deaths"`, or a JAX function of the
    result. `planner` names a planner who chooses allocations directly.

    Policy may move only in the periods or dates of `window` (both included), every `block` periods,
    and by `max_change` at a time. `uniform` gives all groups of an array-valued instrument one
    level, and `tied` gives one to each set of groups, as in `[[0, 1], ["old", "frail"]]`. `limits`
    holds a cap or a `Limit` for paths, summary figures and their entries, as in `{"I": 0.02}`,
    and for a path's sum over periods and groups, as in `{"total(mu)": 3}`.

    Under risk it commits to a plan: a path while nothing has happened, and one after an event at
    each date. Unless `contingent`, one fixed path serves whatever happens. Limits hold on every
    branch.

    The search runs from the scenario's own policy and from a very strong one, and from up to six
    more if there is doubt. It keeps the best optimum. `starts` fixes their number, and 1 is the
    scenario's own alone. `seed` draws any starts after the eighth. Each start ends once its
    projected gradient is within `tolerance`, or after `max_evaluations`, and all end soon after
    `time_limit` seconds. A search that is cut short gives its best policy that keeps the limits,
    marked as not converged. `progress` is called with the starts done and their total.

    `throw` and `method` are as in `solve`. A limit that no policy can keep raises
    `InfeasibleError`.
    """
    require_scenario(scenario, auto_horizon=True, risk=True)
    check_starts(starts := scenario.model.default_starts if starts is None else starts)
    _check_numbers(tolerance, max_change, max_evaluations, time_limit)
    deadline = time.monotonic() + (time_limit or np.inf)
    market, objective = with_objective(scenario, objective)

    def at_horizon(market: Scenario) -> Optimum:
        market = routed(market, method)
        chosen = planner_scenario(market, planner) if planner else market
        check_once(chosen)
        chosen = not_differentiable(chosen, _NO_DERIVATIVE)
        longer = chosen.horizon != scenario.horizon
        ends = carried_bounds(scenario, chosen, instrument, bounds) if longer else bounds
        rule = partial(
            choose_instruments, chosen, instrument, ends, window, uniform=uniform, tied=tied
        )
        instruments = rule(block)
        names, own = list(instruments.lower), chosen.paths
        first = chosen.with_policy(instruments.clip(own))
        if chosen.risk:
            groups = chosen_groups(chosen, instrument)
            instruments, own = under_risk(chosen, rule(1), groups, contingent, window, block)
        changes = largest_changes(chosen, instrument, window, max_change)
        stated = {**standing_limits(chosen, names, planner), **(limits or {})}
        if scenario.auto_horizon:
            stated = {n: as_limit(n, x).continued(scenario, chosen) for n, x in stated.items()}
        caps = checked_limits(chosen, stated, changes)
        replaced = [name for name in market.paths if name not in chosen.paths]
        untouched = no_policy(market, replaced if planner else as_names(instrument) or names)
        baseline = solve(untouched, throw=False)
        warm = _warm_start(first, baseline)
        stops = tolerance, max_evaluations, deadline
        one_path = bool(chosen.risk) and not contingent
        task = Task(chosen, instruments, *caps, objective, warm, *stops, one_path)
        expect_long_run(chosen)
        endings = run_starts(task, own, starts, seed, progress)
        best, title = best_of(endings), _title(chosen, planner, contingent)
        found = _optimum(task, best, endings, baseline, title, scenario.auto_horizon)
        if throw:
            explain(task, best, found)
        if chosen.levers:
            found = with_lever_flaws(found, objective) or found
        return as_given(found, scenario)

    with searching():
        if scenario.auto_horizon:
            result = lengthen(market, at_horizon, _gain_settled)
        else:
            result = at_horizon(market)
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
    return scenario, selection(scenario.model, objective)


def standing_limits(scenario: Scenario, names: Sequence[str], planner: Any = None) -> Any:
    """The model's own limits, such as a budget, which bind whenever a default instrument moves."""
    declared = scenario.model.exogenous()
    moves = not planner and any(declared[name].bounds is not None for name in names)
    return scenario.model.policy_limits() if moves else {}


def _warm_start(first: Scenario, baseline: Result) -> Any:
    """The unknowns under the first policy, which is often none. Trials only follow on from them."""
    known = first.model is baseline.scenario.model and _same_paths(first, baseline.scenario)
    if not (first.unknown_count or first.economy.parallel):
        return first.cold_start
    result = baseline if known else solve(first, throw=False)
    cold = whole_start(first, first.cold_start)
    return pick(result.converged, restart_of(first.economy, result), cold)


@needs_values
def _same_paths(first: Scenario, second: Scenario) -> bool:
    return all(np.array_equal(path, second.paths[name]) for name, path in first.paths.items())


def _title(scenario: Scenario, planner: str | None, contingent: bool) -> str:
    if planner:
        return f"Planner ({planner})"
    if scenario.risk:
        return CONTINGENT if contingent else FIXED
    return "Optimal policy"


def _optimum(
    task: Task, best: Ending, endings: list[Ending], baseline: Result, title: str, lengthening: bool
) -> Optimum:
    (lower, upper), xp = task.instruments[:2], array_module()
    result, found = task.result(best), best.status == Status.CONVERGED
    figures = {
        **{name: getattr(result, name) for name in ("welfare", "paths", "summary", "final")},
        "histories": result.histories,
        "objective": best.objective,
        "shadow_prices": best.findings.shadow_prices,
    }
    # Under a transformation nobody may look at the status, so only an optimum has figures there.
    shown = found
    if has_values() and best.status in _CUT_SHORT:
        shown = best.miss <= FEASIBILITY
    figures = when(~shown, lambda: jax.tree.map(_failure_value, figures), figures)
    if result.histories:
        lower, upper = jax.tree.map(lambda ends: ends[:, 0], (lower, upper))
    # The sweep works period by period, on either route.
    handed_over = task.scenario.economy.parallel & best.sequential
    return Optimum.assemble(
        result.scenario,
        with_fields(result, converged=found, status_code=xp.asarray(best.status, int)[()]),
        method_code=xp.where(handed_over, FELL_BACK, result.method_code)[()],
        **figures,
        baseline=baseline,
        optimality=best.optimality,
        scale=best.scale,
        evaluations=xp.asarray(best.evaluations, int)[()],
        second_order=best.second_order,
        starts=listed(endings, best, task.instruments),
        long_run=long_run(result, baseline, list(lower), task.objective, found, lengthening),
        bounds={name: (lower[name], upper[name]) for name in lower},
        title=title,
    )


def _failure_value(figure: Any) -> Any:
    """What stands in for a figure after a failure, as in `solve`."""
    whole = np.issubdtype(figure.dtype, np.integer)
    return array_module().full_like(figure, -1 if whole else np.nan)[()]


def _gain_settled(shorter: Optimum | None, longer: Optimum) -> bool:
    """Whether the gain lasts, in an economy at rest or else as it was with the shorter horizon."""
    run = longer.long_run
    others = [] if np.isnan(run.gain) else [run.gain]
    if run.horizon and may_lean(longer, longer.baseline, list(longer.bounds)):
        others = [run.gain, shorter.long_run.gain_within if shorter else np.nan]
    return bool(np.allclose(others, run.gain_within, SETTLED, 1e-6 * longer.scale))


@needs_values
def _check_numbers(tolerance: Any, max_change: Any, max_evaluations: Any, time_limit: Any) -> None:
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"The time limit must be a positive number of seconds, not {time_limit}.")
    if not 0 < tolerance < np.inf:
        raise InputError(f"The tolerance must be a positive number, not {tolerance}.")
    if max_change is not None and not 0 <= max_change < np.inf:
        raise InputError(f"The largest change must be a number, at least 0, not {max_change}.")
    if not max_evaluations >= 1:
        raise InputError(f"A search needs at least one evaluation, not {max_evaluations}.")
