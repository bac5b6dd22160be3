"""Rules that a government can follow, and how much of the full gain each keeps."""

from functools import cache
from itertools import product
from typing import Any

import numpy as np

from epimacro.definition.module import with_fields
from epimacro.definition.scenario import Scenario
from epimacro.errors import ConvergenceError
from epimacro.policy.bounds import DisjointBounds
from epimacro.policy.carrying import with_carried_bounds
from epimacro.policy.comparison import Comparison
from epimacro.policy.instruments import as_names, no_policy, window_periods
from epimacro.policy.optimum import Optimum
from epimacro.policy.ramsey import optimize, optimize_quietly
from epimacro.progress import searching
from epimacro.results.solve import require_scenario, warn_of_notes

#: How many dates the first search for a lockdown's beginning and end tries for each.
GRID = 10


@searching()
def best_lockdown(scenario: Scenario, **options: Any) -> Optimum:
    """The best single lockdown: one level from a first to a last period, and no policy otherwise.

    The level is exact for each pair of dates. The dates come from a grid over the horizon, refined
    until no move of one period helps, and are the result's `window`. `options` go to `optimize`,
    but a `window` among them limits the dates that are tried.
    """
    require_scenario(scenario)
    options.pop("progress", None)
    scenario = no_policy(scenario, as_names(options.get("instrument")) or None)
    begins, ends = window_periods(scenario, options.pop("window", None))

    def lockdown(dates: tuple[int, int], throw: bool) -> Optimum:
        rule = {"window": dates, "block": scenario.horizon, "throw": throw}
        return optimize(scenario, **{"starts": 2, **options, **rule})

    @cache
    def worth(dates: tuple[int, int]) -> float:
        if not begins <= dates[0] <= dates[1] <= ends:
            return -np.inf
        try:
            found = lockdown(dates, throw=False)
        except DisjointBounds:
            return -np.inf
        return float(found.objective) if found.converged else -np.inf

    # Epidemics are early in a long horizon, so the grid is densest there.
    grid = np.unique(begins + np.round(np.linspace(0, 1, GRID) ** 2 * (ends - begins))).astype(int)
    best = max(product(grid.tolist(), grid.tolist()), key=worth)
    stride = max((ends - begins) // (2 * GRID), 1)
    while stride:
        moves = product((0, -stride, stride), repeat=2)
        nearby = max(((best[0] + a, best[1] + b) for a, b in moves), key=worth)
        best, stride = nearby, stride // 2 if nearby == best else stride
    if worth(best) == -np.inf:
        lockdown((begins, ends), throw=True)  # If this raises, its error says more.
        raise ConvergenceError(f"No single lockdown of {scenario.name} has an optimum.")
    result = with_fields(lockdown(best, throw=False), title="Best lockdown")
    warn_of_notes(result)
    return result


def compare_rules(
    scenario: Scenario, rules: dict[str, dict[str, Any]] | None = None, **options: Any
) -> Comparison:
    """No policy, the best policy under each rule, and the unrestricted optimum.

    `rules` maps a label to options for `optimize`, or to `{"lockdown": True}`. By default they are
    blocks of 13 periods, a single lockdown, half the optimal peak, and a limit on each change.
    `options` apply to all of them.
    """
    require_scenario(scenario, auto_horizon=True)
    full = optimize(scenario, **options)
    settled = scenario.replace(horizon=full.scenario.horizon)
    results = {"No policy": full.baseline}
    for label, rule in (rules or _standard_rules(full)).items():
        problem = {**options, **rule}
        # The standard rules' own bounds come from the optimum, so they fit its horizon already.
        if rules or "bounds" not in rule:
            problem = with_carried_bounds(problem, scenario, settled)
        results[label] = under_rule(settled, **problem)
    results["Unrestricted"] = full
    gains = {
        name: float(result.welfare - full.baseline.welfare) for name, result in results.items()
    }
    shares = {
        name: gain / gains["Unrestricted"] if full.gain else np.nan for name, gain in gains.items()
    }
    return Comparison(results, f"{scenario.name}: policy rules", shares)


def under_rule(scenario: Scenario, lockdown: bool = False, **options: Any) -> Optimum:
    return best_lockdown(scenario, **options) if lockdown else optimize_quietly(scenario, **options)


def _standard_rules(full: Optimum) -> dict[str, dict[str, Any]]:
    halved, step = {}, 0.0
    for name, path in full.policy.items():
        lower, upper = full.bounds[name]
        free = lower < upper
        middle = (lower[free].min() + path[free].max()) / 2 if free.any() else lower
        halved[name] = lower, np.clip(middle, lower, upper)
        moves = np.abs(np.diff(path, axis=0))[free[:-1] | free[1:]]
        step = max(step, float(moves.max(initial=0)) / 3)
    return {
        f"Blocks of 13 {full.scenario.model.period}s": {"block": 13},
        "One lockdown": {"lockdown": True},
        "Half the peak": {"bounds": halved},
        f"Changes up to {step:.2g}": {"max_change": float(f"{step:.2g}")},
    }
