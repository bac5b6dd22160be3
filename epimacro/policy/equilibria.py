"""A search for other equilibria, from several starts."""

from collections.abc import Callable, Iterator

import numpy as np

from epimacro.definition.scenario import Scenario
from epimacro.policy.comparison import Comparison
from epimacro.policy.starts import check_starts
from epimacro.results.result import Result
from epimacro.results.solve import require_converged, require_scenario, solve
from epimacro.solver.period import Period

#: Equilibria count as the same if no unknown differs by more than this, in units of its scale.
SAME = 1e-4


def equilibria(
    scenario: Scenario,
    starts: int = 12,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """The distinct equilibria reached from `starts` starts. The first is the one `solve` returns.

    All starts but the first are drawn from `seed`. `progress` is called with the starts done and
    their total. Finding just one equilibrium is evidence that it is unique, not proof.
    """
    require_scenario(scenario)
    check_starts(starts)
    period, own = Period(scenario.model.setup()), solve(scenario, throw=False)
    scale = np.asarray(period.scale)[:, None]
    found: list[Result] = [own] if own.converged else []
    for index, unknowns in enumerate(_starts(period, own, starts - 1, seed)):
        result = solve(scenario, start=unknowns * scale, throw=False)
        gaps = (
            np.abs((result.unknowns - other.unknowns) / scale).max(initial=0) for other in found
        )
        if result.converged and all(gap > SAME for gap in gaps):
            found.append(result)
        if progress:
            progress(index + 2, starts)
    if not found:
        require_converged(own)
    named = {f"Equilibrium {index + 1}": result for index, result in enumerate(found)}
    return Comparison(named, f"{scenario.name}: {len(found)} found from {starts} starts")


def _starts(period: Period, own: Result, count: int, seed: int) -> Iterator[np.ndarray]:
    """The guess, with each unknown moved to a random level over a random early stretch."""
    guess, random = np.asarray(period.guess), np.random.default_rng(seed)
    low, high = np.maximum(period.lower, guess - 1), np.minimum(period.upper, guess + 1)
    periods = np.arange(own.scenario.horizon)
    for _ in range(count):
        ends = len(periods) ** random.uniform(0.5, 1.0)
        stretch = (periods >= ends * random.uniform(0, 0.6)) & (periods <= ends)
        yield np.where(stretch, random.uniform(low, high)[:, None], guess[:, None])
