"""Whether a fit left a lever anything to trade off. If not, its optimum is a mere corner."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epimacro.definition.module import with_fields
from epimacro.definition.scenario import Scenario
from epimacro.policy.optimum import Optimum
from epimacro.policy.stakes import deaths_so_far, path_for
from epimacro.results.result import Result
from epimacro.results.solve import solve
from epimacro.runtime.eager import needs_values

#: A cost or an effect below this share of what is at stake counts as none.
NEGLIGIBLE = 1e-4


def _toll(result: Result) -> float:
    if "deaths" in result.summary:
        return float(np.sum(result.summary["deaths"]))
    dead = path_for("deaths", result)
    return float(deaths_so_far(result, dead)[-1]) if dead else np.nan


def _flaw(scenario: Scenario, name: str, low: float, high: float) -> str | None:
    """Why no level of the lever can be recommended, from solving with it held at each bound."""
    if low == high:
        return f"{name} never moved from {low:g} in the data, so it has no range to choose from."
    ends = [solve(scenario.replace(**{name: level}), throw=False) for level in (low, high)]
    if not all(end.converged for end in ends):
        return None
    tolls, stake = list(map(_toll, ends)), abs(float(ends[1].welfare - ends[0].welfare))
    idle = stake <= 1e-9 * abs(float(ends[0].welfare)) and np.isnan(tolls[0])
    if idle or abs(tolls[1] - tolls[0]) <= NEGLIGIBLE * max(tolls):
        return (
            f"The fit gives {name} no effect{'' if idle else ' on deaths'}, so its optimum says "
            "nothing of the epidemic, and no best policy is recommended. Let it drive a path that "
            "changes transmission, or look at the estimates of its effects."
        )
    # The strict bound is the one with fewer deaths, or else the one further from no policy.
    upper = abs(high) > abs(low) if np.isnan(tolls[0]) else tolls[1] < tolls[0]
    lax, strict = ends if upper else ends[::-1]
    if strict.welfare < lax.welfare or _has_cost(lax, strict, name, stake):
        return None
    return (
        f"The fit gives {name} no cost, so its optimum is merely its "
        f"{'upper' if upper else 'lower'} bound, and no best policy is "
        "recommended. Let it also drive "
        "a path that costs something, and fit that to data on consumption."
    )


def _has_cost(lax: Result, strict: Result, name: str, stake: float) -> bool:
    """Whether anything is lost as the lever goes to its strict bound in one period alone."""
    horizon, spent = lax.scenario.horizon, path_for("consumption", lax)
    least = max(NEGLIGIBLE * stake / horizon, 1e-11 * abs(float(lax.welfare)))

    def moved(begun: Result, toward: Result, period: int) -> Result:
        path = np.array(begun.paths[name])
        path[period] = toward.paths[name][period]
        return solve(begun.scenario.replace(**{name: path}), start=begun, throw=False)

    # So late, the lever saves nobody, and any cost shows as a loss of welfare. The very last period
    # is avoided, since terminal values may take it to last for ever.
    late = max(horizon - 2, 0)
    changed = {period: moved(lax, strict, period) for period in (0, late)}
    if not changed[late].welfare > lax.welfare - least:
        return True
    # A cost may fade with time, so early periods are tried too. There it shows as a fall in
    # consumption or, in a model with none, as a gain from easing the strict policy.
    if spent is None:
        early = np.unique(np.geomspace(1, horizon, 12).astype(int)) - 1
        return any(moved(strict, lax, t).welfare > strict.welfare + least for t in early)
    falls = (np.mean(lax.paths[spent][t] - x.paths[spent][t]) for t, x in changed.items())
    return any(fall > NEGLIGIBLE * np.abs(lax.paths[spent]).max() for fall in falls)


def lever_flaws(scenario: Scenario, bounds: Mapping[str, Any]) -> tuple[str, ...]:
    """Why any lever's optimum is no advice, given each instrument's `bounds` in each period."""
    flaws = []
    for name in (name for name in bounds if name in scenario.levers):
        lower, upper = map(np.asarray, bounds[name])
        free = (lower < upper) | (lower == upper).all()
        if np.isfinite(ends := (lower[free].min(), upper[free].max())).all():
            flaws.append(_flaw(scenario, name, *ends))
    return tuple(filter(None, flaws))


@needs_values
def with_lever_flaws(best: Optimum, objective: Any) -> Optimum:
    """The optimum, marked as no advice if a lever is flawed. A limit or another aim is a cost."""
    unhindered = best.converged and objective == "welfare" and not best.shadow_prices
    flaws = lever_flaws(best.scenario, best.bounds) if unhindered else ()
    return with_fields(best, flaws=flaws, title="Corner, not advice") if flaws else best
