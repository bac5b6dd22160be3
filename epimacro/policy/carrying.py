"""The options of a policy problem, carried over to a later start or to another horizon."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epimacro.definition.scenario import Scenario
from epimacro.errors import InfeasibleError
from epimacro.policy.bounds import Bounds, bounds_by_entry
from epimacro.policy.instruments import Names, chosen_groups
from epimacro.policy.limits import Limit, as_limit, checked_limits
from epimacro.policy.totals import total_of, totalled_path
from epimacro.policy.variants import planner_scenario
from epimacro.results.result import Result
from epimacro.solver.interior import FEASIBILITY

Options = Mapping[str, Any]


def carried_bounds(
    scenario: Scenario,
    other: Scenario,
    instrument: Names,
    bounds: Bounds | Mapping[str, Bounds] | None,
) -> Bounds | Mapping[str, Bounds] | None:
    """Bounds for the periods of `scenario`, for those of `other`. They go on at their last row."""
    if bounds is None:
        return None
    offset = min(int(other.first_period - scenario.first_period), scenario.horizon - 1)
    given = bounds_by_entry(other, chosen_groups(other, instrument), bounds, scenario.horizon)
    rows = np.minimum(offset + np.arange(other.horizon), scenario.horizon - 1)
    return {name: (low[rows], high[rows]) for name, (low, high) in given.values()}


def with_carried_bounds(options: Options, scenario: Scenario, other: Scenario) -> dict[str, Any]:
    """The options of `optimize` for `scenario`, with their bounds carried over to `other`."""
    same = (other.first_period, other.horizon) == (scenario.first_period, scenario.horizon)
    if same or options.get("bounds") is None:
        return dict(options)
    if planner := options.get("planner"):
        other = planner_scenario(other, planner)
    bounds = carried_bounds(scenario, other, options.get("instrument"), options["bounds"])
    return {**options, "bounds": bounds}


def with_remaining_totals(options: Options, past: Result, period: int) -> dict[str, Any]:
    """The options of `optimize` from `period` on: each total is less what `past` has used."""
    if not options.get("limits"):
        return dict(options)
    limits = {}
    for name, given in options["limits"].items():
        limit, path = as_limit(name, given), totalled_path(name)
        if path is None or limit.of is not None:
            limits[name] = given
        elif remaining := _remaining(name, path, limit, past, period):
            limits[name] = remaining
    return {**options, "limits": limits}


def _remaining(name: str, path: str, limit: Limit, past: Result, period: int) -> Limit | None:
    """What is left of a total, or None if its window has passed and it was kept."""
    scenario, begins = past.scenario, int(past.scenario.first_period)
    checked_limits(scenario, {name: replace(limit, window=None)}, {})
    first, last = (x if x is None else scenario.period_of(x) for x in limit.window or (None, None))
    first = begins if first is None else max(first, begins)
    passed = last is not None and last < period
    stop = last + 1 if passed and last is not None else period
    total = total_of(scenario, path, None)._replace(start=first - begins, stop=stop - begins)
    used = float(total(past))
    lower, upper = (_less(end, used) for end in (limit.lower, limit.upper))
    if not passed:
        window = limit.window and (max(first, period), last)
        return replace(limit, lower=lower, upper=upper, window=window)
    if (lower or 0.0) > 0 or (upper or 0.0) < 0:
        raise InfeasibleError(
            f"The limit on {name} ends before period {period}, and was missed: it came to "
            f"{used:.6g}.",
            used,
        )
    return None


def _less(end: float | None, used: float) -> float | None:
    if end is None:
        return None
    left = float(end) - used
    # An optimum that spends the whole of a budget may pass it by its tolerance.
    return 0.0 if abs(left) <= 10 * FEASIBILITY * abs(float(end)) else left
