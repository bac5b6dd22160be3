"""What it is worth to plan for a risk: the contingent plan beside two simpler ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epimacro.definition.histories import whole_paths
from epimacro.definition.scenario import Scenario
from epimacro.definition.values import resized
from epimacro.errors import ConvergenceError, InputError
from epimacro.notes import collecting, note
from epimacro.policy.branching import set_by_event
from epimacro.policy.carrying import with_carried_bounds, with_remaining_totals
from epimacro.policy.comparison import Comparison
from epimacro.policy.figures import objective_value_or
from epimacro.policy.instruments import largest_changes, window_periods
from epimacro.policy.limits import Limit, as_limit, checked_limits
from epimacro.policy.optimum import CONTINGENT, FIXED, Optimum
from epimacro.policy.ramsey import optimize, optimize_quietly, standing_limits, with_objective
from epimacro.policy.sensitivity import HEADLINES
from epimacro.policy.starts import DISTINCT
from epimacro.policy.surprises import surprised_scenario
from epimacro.progress import searching
from epimacro.results.branches import caption
from epimacro.results.result import Result
from epimacro.results.solve import require_scenario, solve_quietly
from epimacro.results.tables import label, number, welfare_unit
from epimacro.runtime.compiler import drafting
from epimacro.solver.interior import FEASIBILITY
from epimacro.table import Table

NONE, SURPRISED = "No policy", "Ignore, then react"


@dataclass(frozen=True)
class Plans(Comparison):
    """Each plan's result in the same tree. `shares` are of the contingent plan's gain."""

    #: What each plan adds to the objective.
    gains: dict[str, float] = field(default_factory=dict)
    #: The most by which each misses a limit, as a share of it. It is empty if none does.
    misses: dict[str, float] = field(default_factory=dict)

    def table(self) -> Table:
        """Each plan's expected gain, headline figures and highest level of policy."""
        best: Any = self.results[CONTINGENT]
        scenario, results = best.scenario, self.results.values()
        unit = welfare_unit(scenario) if best.objective == best.welfare else None
        gains = (number(gain, unit) for gain in self.gains.values())
        rows = [
            ["Expected gain", unit.display_unit if unit else "", *gains],
            ["Share of the plan's gain", "%", *(number(100 * x) for x in self.shares.values())],
        ]
        if any(self.misses.values()):
            rows.append(
                ["A limit is missed by", "%", *(number(100 * x) for x in self.misses.values())]
            )
        for name in scenario.model.headlines or HEADLINES:
            if name in best.summary:
                about = scenario.variable(name)
                cells = (number(r.summary.get(name, np.nan), about) for r in results)
                rows.append([f"{label(name, about)}, expected", about.display_unit, *cells])
        for name in best.bounds:
            about = scenario.variable(name)
            cells = (number(np.max(r.paths.get(name, np.nan)), about) for r in results)
            rows.append(
                [f"{label(name, about)}, highest with no event", about.display_unit, *cells]
            )
        return Table(self.title, ["Figure", "Unit", *self.results], rows)


@searching()
def compare_plans(scenario: Scenario, **options: Any) -> Plans:
    """The contingent plan, the best fixed path, and the plan that ignores the risk until it comes.

    `scenario` needs a risk, as from `anticipate`. Households foresee the risk, and each plan,
    throughout. `options` go to `optimize`.
    """
    require_scenario(scenario, auto_horizon=True, risk=True)
    if not scenario.risk:
        raise InputError(f"{scenario.name} has no foreseen risk to plan for. See `anticipate`.")
    return beside_simpler_plans(scenario, optimize(scenario, **options), options)


def beside_simpler_plans(scenario: Scenario, best: Optimum, options: Mapping[str, Any]) -> Plans:
    """The comparison for a contingent plan that these `options` have given."""
    settled = scenario.replace(horizon=best.scenario.horizon)
    options, scenario = with_carried_bounds(options, scenario, settled), settled
    options = {name: x for name, x in options.items() if name not in ("progress", "throw")}
    simpler: dict[str, Callable[[], Result]] = {
        SURPRISED: lambda: _ignoring_the_risk(scenario, best, options),
        FIXED: lambda: optimize_quietly(scenario, **{**options, "contingent": False}),
    }
    results: dict[str, Result] = {NONE: best.baseline}
    for name, find in simpler.items():
        try:
            with collecting():
                results[name] = find()
        except ConvergenceError as error:
            note(f'The table leaves out "{name}". {error}')
    results[CONTINGENT] = best
    objective = with_objective(scenario, options.get("objective", "welfare"))[1]
    values = {name: float(objective_value_or(np.nan, r, objective)) for name, r in results.items()}
    gains = {name: value - values[NONE] for name, value in values.items()}
    shares = {name: gain / (gains[CONTINGENT] or np.nan) for name, gain in gains.items()}
    misses = {n: _miss(best, r, options) if n != NONE else np.nan for n, r in results.items()}
    misses = misses if np.nanmax([*misses.values()]) else {}
    for name in simpler.keys() & results.keys():
        if gains[name] > gains[CONTINGENT] + DISTINCT * best.scale and not misses.get(name):
            note(
                f'The contingent plan is only a local optimum, since "{name}" does better. Try '
                "more starts, or optimise from that result's scenario."
            )
    return Plans(results, f"{scenario.name}: plans under risk", shares, gains, misses)


def _miss(best: Optimum, result: Result, options: Mapping[str, Any]) -> float:
    """The most by which a simpler plan's result misses a limit of the problem, or else 0."""
    names, step = list(best.bounds), options.get("max_change")
    stated = standing_limits(best.scenario, names, options.get("planner"))
    instrument = options.get("instrument") or names
    changes = largest_changes(best.scenario, instrument, options.get("window"), step)
    limits, functions = checked_limits(
        best.scenario, {**stated, **(options.get("limits") or {})}, changes
    )
    excess = limits.excess(result, functions)
    worst = max((float(part.max()) for part in excess.values()), default=0)
    return worst if worst > 10 * FEASIBILITY else 0.0


def _ignoring_the_risk(scenario: Scenario, best: Optimum, options: dict[str, Any]) -> Result:
    """The optimum with no risk, chosen afresh after the event, as `surprise` would.

    Each new plan looks a whole horizon ahead, so that all dates share one compiled program. Only
    where the end date matters does it keep to that, with a program for each date.
    """
    tree: Any = best.scenario
    risk, horizon, chances = tree.risk, tree.horizon, tree.risk.chances()
    first = optimize_quietly(scenario.with_risk(None), **options)
    policy = {n: np.repeat(x[:, None], len(chances), 1) for n, x in first.policy.items()}
    last = window_periods(scenario, options.get("window"))[1]
    endless = tree.model.stationary_terminal and not (best.long_run.leans or first.long_run.leans)
    for index, offset in enumerate(risk.begins.tolist()):
        period = int(scenario.first_period) + offset
        if not (index and chances[index] and period <= last):
            continue
        event = risk.events[risk.outcome_numbers[index] - 1]
        length = horizon if endless else horizon - offset
        paths = whole_paths(tree.economy, event.changes)
        changes = event.changes | {name: resized(x[offset:], length) for name, x in paths.items()}
        later = surprised_scenario(first, period, length, event.arrives, changes)
        try:
            left = with_remaining_totals(options, first, period)
            with drafting(length < horizon):
                anew = optimize_quietly(later, **_later_options(later, scenario, best, left))
        except ConvergenceError as error:
            raise ConvergenceError(f"With the {caption(tree, index)}: {error}") from None
        for name, path in anew.policy.items():
            policy[name][offset:, index] = path[: horizon - offset]
    fixed = set_by_event(tree)
    return solve_quietly(
        tree.with_policy({n: np.where(np.isnan(fixed[n]), x, fixed[n]) for n, x in policy.items()})
    )


def _later_options(
    later: Scenario, scenario: Scenario, best: Optimum, options: dict[str, Any]
) -> dict[str, Any]:
    """The same problem, for a scenario that begins `later`."""
    begins, offset = int(later.first_period), int(later.first_period - scenario.first_period)

    def remaining(window: Any) -> tuple[int, int]:
        first, last = window_periods(scenario, window)
        return max(first, begins), last

    def shifted(end: Any) -> Any:
        dated = np.shape(end)[:1] == (scenario.horizon,)
        return resized(np.asarray(end)[offset:], later.horizon) if dated else end

    limits: dict[str, Limit] = {}
    for name, given in (options.get("limits") or {}).items():
        limit = as_limit(name, given)
        window = limit.window and remaining(limit.window)
        if not window or window[0] <= window[1]:
            ends = {"lower": shifted(limit.lower), "upper": shifted(limit.upper)}
            limits[name] = replace(limit, **ends, window=window)
    instrument = options.get("instrument") or list(best.bounds)
    own = {"instrument": instrument, "window": remaining(options.get("window")), "planner": None}
    return with_carried_bounds({**options, **own, "limits": limits}, scenario, later)
