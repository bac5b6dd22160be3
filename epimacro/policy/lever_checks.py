"""Whether a fit left a lever anything to trade off. If not, its optimum is a mere corner."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epimacro.definition.module import with_fields
from epimacro.definition.scenario import Scenario
from epimacro.policy.optimum import Optimum
from epimacro.results.result import Result
from epimacro.results.solve import solve
from epimacro.runtime.eager import needs_values

#: A cost or an effect below this share of what is at stake counts as none.
NEGLIGIBLE = 1e-4
#: The paths that are taken for the dead and for consumption, unless a fit observed others.
USUAL_PATHS = {"deaths": ("D",), "consumption": ("C_gap", "C", "c")}


def path_for(what: str, result: Result) -> str | None:
    """The path of `deaths` or `consumption`, if the model has one."""
    fitted = result.scenario.fitted
    observed = dict(fitted.observed if fitted else ()).get(what)
    present = (name for name in (observed, *USUAL_PATHS[what]) if name in result.paths)
    return next((name for name in present if what != "deaths" or counts_dead(result, name)), None)


def counts_dead(result: Result, name: str) -> bool:
    """The dead never become fewer, which tells them from a flow, or from a `D` that is debt."""
    total = deaths_so_far(result, name)
    return bool((np.diff(total) >= -1e-7 * np.abs(total).max()).all())


def deaths_so_far(result: Result, name: str) -> np.ndarray:
    """The dead by the end of each period, from their stock or from a flow that a fit observed."""
    fitted, values = result.scenario.fitted, np.asarray(result.paths[name])
    if name in result.final:  # A state is reported as its period opens.
        values = np.concatenate([values[1:], np.asarray(result.final[name])[None]])
    total = values.reshape(len(values), -1).sum(1)
    return total.cumsum() if fitted and name in fitted.flows else total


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
    better = int(abs(high) > abs(low) if np.isnan(tolls[0]) else tolls[1] < tolls[0])
    if ends[better].welfare < ends[1 - better].welfare or _has_cost(
        ends[1 - better], ends[better], name, stake
    ):
        return None
    return (
        f"The fit gives {name} no cost, so its optimum is merely its "
        f"{('lower', 'upper')[better]} bound, and no best policy is recommended. Let it also drive "
        "a path that costs something, and fit that to data on consumption."
    )


def _has_cost(worse: Result, better: Result, name: str, stake: float) -> bool:
    """Whether anything is lost as the lever goes to its better bound in one period alone."""
    horizon, spent = worse.scenario.horizon, path_for("consumption", worse)
    least = max(NEGLIGIBLE * stake / horizon, 1e-11 * abs(float(worse.welfare)))

    def moved(begun: Result, toward: Result, period: int) -> Result:
        path = np.array(begun.paths[name])
        path[period] = toward.paths[name][period]
        return solve(begun.scenario.replace(**{name: path}), start=begun, throw=False)

    # Late, it saves nobody. Terminal values may take the very last period to last for ever.
    late = max(horizon - 2, 0)
    changed = {period: moved(worse, better, period) for period in (0, late)}
    if not changed[late].welfare > worse.welfare - least:
        return True
    # A cost may fade with time. Early, consumption shows it, or else a gain from letting go.
    if spent is None:
        early = np.unique(np.geomspace(1, horizon, 12).astype(int)) - 1
        return any(moved(better, worse, t).welfare > better.welfare + least for t in early)
    falls = (np.mean(worse.paths[spent][t] - x.paths[spent][t]) for t, x in changed.items())
    return any(fall > NEGLIGIBLE * np.abs(worse.paths[spent]).max() for fall in falls)


def lever_flaws(scenario: Scenario, bounds: Mapping[str, Any]) -> tuple[str, ...]:
    """`bounds` are those of each instrument, period by period."""
    flaws = []
    for name in (name for name in bounds if name in scenario.levers):
        lower, upper = map(np.asarray, bounds[name])
        free = (lower < upper) | (lower == upper).all()
        if np.isfinite(ends := (lower[free].min(), upper[free].max())).all():
            flaws.append(_flaw(scenario, name, *ends))
    return tuple(filter(None, flaws))


@needs_values
def with_lever_doubts(best: Optimum, objective: Any) -> Optimum:
    """The optimum, marked as no advice if a lever is flawed. A limit or another aim is a cost."""
    unhindered = best.converged and objective == "welfare" and not best.shadow_prices
    flaws = lever_flaws(best.scenario, best.bounds) if unhindered else ()
    return with_fields(best, flaws=flaws, title="Corner, not advice") if flaws else best
