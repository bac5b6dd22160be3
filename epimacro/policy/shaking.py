"""Better optima near the best one, where that shows that there are many.

Where a policy switches groups on and off from week to week, each pattern is a local optimum, and
no start from afar finds the best of them.
"""

from typing import Any

import numpy as np

from epimacro.definition.layout import widened
from epimacro.policy.instruments import Instruments
from epimacro.policy.schedule import Problem
from epimacro.policy.search import search_near
from epimacro.policy.starts import BUDGET, IMPROVEMENT, Ending
from epimacro.runtime.eager import needs_values
from epimacro.solver.status import Status

#: It stops after this many tries in a row have found nothing better.
PATIENCE = 150
#: A path chatters if it reverses a large jump at least this often.
REVERSALS = 5
#: What a step of the barrier method costs, in evaluations.
STEP_COST = 3


def chatters(policy: dict[str, Any]) -> bool:
    """Whether a path goes up and straight down again, by much of its range, time after time."""
    for path in policy.values():
        jumps = np.diff(path, axis=0) / (np.ptp(path) or 1.0)
        reversals = (jumps[1:] * jumps[:-1] < -0.05).sum()
        if np.ptp(path) > 1e-3 * np.abs(path).max() and reversals >= REVERSALS:
            return True
    return False


@needs_values
def shaken(
    problem: Problem, instruments: Instruments, endings: list[Ending], best: Ending, seed: int
) -> Ending | None:
    """The best optimum reached by blurring a stretch of the policy and searching again."""
    horizon, converged = len(instruments.revised), best[0].status_code == Status.CONVERGED
    affordable = horizon * best[0].evaluations < BUDGET / 4 and instruments.shared is None
    if not (len(endings) > 1 and converged and affordable and chatters(best[1].findings.policy)):
        return None
    random, work, idle = np.random.default_rng(seed), 0.0, 0
    while work < BUDGET * max(len(endings) / 8, 1) and idle < PATIENCE:
        policy = _blurred(best[1].findings.policy, instruments, random)
        state, report = search_near(problem, best, instruments.flat(instruments.clip(policy)))
        margin = IMPROVEMENT * state.position.curvature.scale
        better = (
            state.status_code == Status.CONVERGED and report.objective > best[1].objective + margin
        )
        best, idle = ((state, report), 0) if better else (best, idle + 1)
        work += horizon * (state.evaluations + STEP_COST * state.barrier_steps)
    return best


def _blurred(policy: dict[str, Any], instruments: Instruments, random: np.random.Generator) -> Any:
    """Around a period in which policy jumps, the mean with its neighbours, and some noise."""
    jumps = {name: np.abs(np.diff(path, axis=0, prepend=path[:1])) for name, path in policy.items()}
    # Chatter counts for more than a single switch.
    chatter = {
        n: (x * np.roll(x, 1, 0) + 1e-2 * x**2).reshape(len(x), -1).sum(1) for n, x in jumps.items()
    }
    weights = np.concatenate(list(chatter.values())) + 1e-300
    which, centre = divmod(
        random.choice(len(weights), p=weights / weights.sum()), len(instruments.revised)
    )
    name = list(policy)[which]
    path, reach = policy[name], random.integers(2, 12)
    near = widened(np.abs(np.arange(len(path)) - centre) <= reach, path)
    padded = np.concatenate([path[:1], path, path[-1:]])
    mean = (padded[:-2] + 2 * path + padded[2:]) / 4
    noise = random.normal(0, 0.2, path.shape) * (jumps[name] * near).max(0)
    return {**policy, name: np.where(near, mean + noise, path)}
