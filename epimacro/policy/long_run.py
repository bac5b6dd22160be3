"""Whether an optimum leans on the end date, and what its policy gains without one."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import numpy as np

from epimacro.definition.module import with_fields
from epimacro.definition.scenario import Scenario
from epimacro.definition.values import resized
from epimacro.errors import InputError
from epimacro.policy.figures import Objective, objective_value, objective_value_or
from epimacro.results.horizon import still_moving, stretched
from epimacro.results.result import Result
from epimacro.results.solve import expect_solve, solve
from epimacro.runtime.chores import if_idle
from epimacro.runtime.eager import array_module, needs_values
from epimacro.runtime.flow import for_each, when
from epimacro.solver.probe import structure_of

#: Policy has ended if its last distance from the default is below this share of its largest.
LIFTED = 1e-3
#: A warning is due if the long run takes more than this share of the gain away.
MUCH = 0.1
#: What a model or an objective raises if it holds arrays that fit one horizon only.
_FIXED_HORIZON = (InputError, TypeError, ValueError, IndexError)


class LongRun(NamedTuple):
    """The gain in the objective within the horizon, and over a longer one.

    `horizon` is 0 where there was no need to look. Otherwise a `gain` of NaN means that the
    longer scenario could not be solved.
    """

    gain_within: Any = np.nan
    gain: Any = np.nan
    horizon: Any = 0

    @property
    def lasting_gain(self) -> Any:
        """The gain over the longer horizon, or within this one if there was no need to look."""
        return self.gain if self.horizon else self.gain_within

    @property
    def leans(self) -> Any:
        """Whether the optimum owes much of its gain to the end date, or may do."""
        kept = self.gain >= self.gain_within - MUCH * abs(self.gain_within)
        return (self.horizon > 0) & ~array_module().asarray(kept)

    def notes(self, scenario: Scenario) -> list[str]:
        """The warning for an optimum of `scenario` that `leans`, or an empty list."""
        if not self.leans:
            return []
        longer = f"{int(self.horizon):,} {scenario.model.period}s"
        if np.isnan(self.gain):
            return [
                f"This policy may lean on the horizon: its gain over {longer} could not be found."
            ]
        verdict = "is worse than no policy" if self.gain < 0 else "keeps only part of its gain"
        return [
            f"This policy leans on the horizon, and in the long run {verdict}: it gains "
            f"{self.gain_within:.3g} within {scenario.horizon:,} {scenario.model.period}s, but "
            f"{self.gain:.3g} over {longer}. Set the horizon to auto, or lengthen it."
        ]


def may_lean(result: Result, baseline: Result, names: Sequence[str]) -> Any:
    """The cheap test: whether policy is still in force at the end, or a state still moves."""
    xp, scenario = array_module(), result.scenario
    if not scenario.model.stationary_terminal:
        return np.False_
    suspect = still_moving(result, scenario.initial) | still_moving(baseline, baseline.final)
    defaults = scenario.model.default_paths(scenario.horizon)
    for name in names:
        paths = result.histories.paths[name] if result.histories else result.paths[name][None]
        distance = xp.abs(paths - defaults[name]).max(0) * ~_not_chosen(result, baseline, name)
        suspect |= distance[-1].max() > LIFTED * distance.max()
    return suspect


def _not_chosen(result: Result, baseline: Result, name: str) -> Any:
    """The groups of a path that are away from their default with policy and without it alike."""
    scenario = baseline.scenario
    if np.ndim(scenario.paths.get(name, 0.0)) < 2:
        return np.False_
    path, default = scenario.paths[name], scenario.model.default_paths(scenario.horizon)[name]
    return (path == result.scenario.paths[name]).all(0) & (path != default).any(0)


def lifted_after(scenario: Scenario, kept: Mapping[str, Any], horizon: int) -> Scenario:
    """The scenario over a longer horizon, with these paths at their defaults once it has ended.

    `kept` marks the groups of each path that go on at their last level instead.
    """
    paths = {name: scenario.paths[name] for name in kept if name in scenario.paths}
    longer, where = scenario.replace(horizon=horizon, **paths), array_module().where
    grouped = {
        name: where(kept[name], resized(path, horizon), longer.paths[name])
        for name, path in paths.items()
        if path.ndim > 1
    }
    if grouped:
        longer = scenario.replace(horizon=horizon, **paths | grouped)
    if not scenario.risk:
        return longer
    xp, added = array_module(), horizon - scenario.horizon
    plan = {
        name: xp.concatenate([path, np.full((added, *path.shape[1:]), np.nan)])
        for name, path in scenario.risk.plan.items()
    }
    return with_fields(longer, risk=with_fields(longer.risk, plan=plan))


def _continued(scenario: Scenario, kept: Mapping[str, Any], horizon: int, chosen: bool) -> Scenario:
    """Policy is lifted, unless the terminal values take it that the last level holds for ever."""
    if chosen and structure_of(scenario.economy).ends_steady:
        return scenario.replace(horizon=horizon)
    return lifted_after(scenario, kept, horizon)


def _extended(result: Result, horizon: int) -> Any:
    """A warm start that goes on as the result ends."""
    return result.unknowns[..., np.minimum(np.arange(horizon), result.scenario.horizon - 1)]


def _solved(scenario: Scenario, start: Any) -> Result:
    return solve(scenario, start=start, throw=False)


def expect_long_run(scenario: Scenario) -> None:
    """Let the longer horizon compile beside the search, in case it is needed."""

    def prepare() -> None:
        with suppress(*_FIXED_HORIZON):
            expect_solve(scenario.replace(horizon=stretched(scenario.horizon)))

    if scenario.model.stationary_terminal:
        if_idle(prepare)


def long_run(
    result: Result,
    baseline: Result,
    names: Sequence[str],
    objective: Objective,
    found: Any,
    always: bool = False,
) -> LongRun:
    """Solve an optimum that was `found` over a longer horizon, `always` or if it may lean."""
    scenario, reached = result.scenario, objective_value(result, objective)
    untouched = objective_value_or(None, baseline, objective)
    if untouched is None:
        return LongRun()
    within = reached - untouched
    kept = {name: _not_chosen(result, baseline, name) for name in names}

    def over(horizon: int) -> tuple[Any, Any]:
        cases = [
            (_continued(end.scenario, kept, horizon, end is result), _extended(end, horizon))
            for end in (result, baseline)
        ]
        # Where the two cases have one structure, a traced call need compile the solve only once.
        if len({jax.tree.structure(case) for case in cases}) == 1:
            ends = for_each(lambda _, case: (None, _solved(*case)), None, cases)
        else:
            ends = [_solved(*case) for case in cases]
        values = [objective_value(end, objective) for end in ends]
        return values[0] - values[1], _returning(ends[0])

    def evaluated() -> LongRun:
        horizon = stretched(scenario.horizon)
        gain, returning = _or_unknown(over, horizon)
        if returning and stretched(horizon) > horizon:
            gain, _ = _or_unknown(over, horizon := stretched(horizon))
        # Rounding in the objective must not pass for a loss.
        noise = 1e-9 * abs(reached)
        gain = array_module().where(abs(gain - within) <= noise, within, gain)[()]
        return LongRun(within, gain, np.int64(horizon))

    # With nothing to solve for, looking costs less than it would to miss a cost that never ends.
    always = (always or not scenario.unknown_count) and scenario.model.stationary_terminal
    # With no gain to speak of, as when no policy has no equilibrium, there is none to test.
    wanted = found & array_module().isfinite(within) & (always or may_lean(result, baseline, names))
    return when(wanted, evaluated, LongRun(within, np.float64(np.nan), np.int64(0)))


def _or_unknown(over: Callable[[int], tuple[Any, Any]], horizon: int) -> tuple[Any, Any]:
    try:
        return over(horizon)
    except _FIXED_HORIZON:
        return np.float64(np.nan), False


@needs_values
def _returning(result: Result) -> bool:
    """Whether a state is growing ever faster at the end, as in a wave that is yet to come."""
    for name in result.scenario.initial:
        steps = np.abs(np.diff(result.paths[name][-3:], axis=0))
        size = np.abs(result.paths[name][-1])
        if len(steps) > 1 and ((steps[1] > 1.001 * steps[0]) & (steps[1] > 1e-3 * size)).any():
            return True
    return False
