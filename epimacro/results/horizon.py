"""Whether a path has come to rest by its horizon, and lengthening one that has not."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from epimacro.definition.layout import widened
from epimacro.definition.module import with_fields
from epimacro.definition.scenario import MAX_HORIZON, Scenario
from epimacro.errors import InputError
from epimacro.results.result import Result
from epimacro.runtime.eager import array_module
from epimacro.runtime.flow import has_values

#: The factor from one horizon to the next, and the longest that is tried. Each new horizon costs a
#: compilation, so they are few and far apart.
STRETCH, LONGEST = 4, 16_000
#: A state rests if its last step is below this share of its largest one, and is not growing.
AT_REST = 1e-5
Answer = TypeVar("Answer", bound=Result)


def still_moving(result: Any, states: Any, share: float = AT_REST, or_growing: bool = True) -> Any:
    """Whether any of these states still moves at the horizon, or moves ever faster, however slowly.

    The second catches an epidemic that was all but put out, and is coming back.
    """
    xp, moving = array_module(), np.False_
    for name in states:
        path, last = result.paths[name], result.final[name]
        if tree := result.histories:
            possible = widened(tree.chance > 0, tree.final[name])
            path, last = possible * tree.paths[name].swapaxes(0, 1), possible * tree.final[name]
        path = xp.concatenate([path, last[None]])
        steps = xp.abs(path[1:] - path[:-1])
        last, before = steps[-1], steps[max(len(steps) - 2, 0)]
        above_rounding = last > 1e-11 * xp.abs(path[-1])
        large, growing = last > share * steps.max(), last > before
        moving |= (above_rounding & (large | growing & or_growing)).any()
    return moving


def stretched(horizon: int) -> int:
    return min(STRETCH * horizon, MAX_HORIZON)


def lengthen(
    scenario: Scenario,
    answer: Callable[[Scenario], Answer],
    settled: Callable[[Answer | None, Answer], bool],
) -> Answer:
    """The answer at the first horizon where it has `settled`, given the one before."""
    if not has_values():
        raise InputError('horizon="auto" cannot run under a JAX transformation. Give a number.')
    scenario, before = scenario.replace(horizon=scenario.horizon), None
    longest = max(LONGEST, stretched(scenario.horizon))
    while True:
        found = _at_longer(answer, scenario) if before else answer(scenario)
        if not found.converged or not scenario.model.stationary_terminal or settled(before, found):
            return found
        if not scenario.horizon < stretched(scenario.horizon) <= longest:
            break
        scenario, before = scenario.replace(horizon=stretched(scenario.horizon)), found
    remark = (
        f"The answer had not settled at a horizon of {scenario.horizon:,} "
        f"{scenario.model.period}s, the longest tried. It depends on where the horizon is set."
    )
    return with_fields(found, remarks=(*found.remarks, remark))


def _at_longer(answer: Callable[[Scenario], Answer], scenario: Scenario) -> Answer:
    try:
        return answer(scenario)
    except (TypeError, IndexError) as error:
        raise InputError(
            f"{scenario.name} cannot run over {scenario.horizon:,} periods, so its horizon cannot "
            f"be automatic. Does it hold an array of a fixed length? ({error})"
        ) from error


def equilibrium_settled(shorter: Result | None, longer: Result) -> bool:
    """At rest or, in an economy that never rests, the same as with the shorter horizon."""
    scenario = longer.scenario
    if longer.horizon_notes():
        return False
    if not still_moving(longer, scenario.initial):
        return True
    if shorter is None:
        return False
    half = shorter.scenario.horizon // 2 + 1
    return np.allclose(shorter.welfare, longer.welfare, 1e-7, 0, equal_nan=True) and all(
        np.allclose(path[:half], longer.paths[name][:half], 1e-9, 1e-4 * np.ptp(path))
        for name, path in shorter.paths.items()
    )
