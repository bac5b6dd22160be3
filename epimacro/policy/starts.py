"""Several starting policies, and the best of their optima."""

import time
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from epimacro.errors import InputError
from epimacro.policy.instruments import Instruments, Paths
from epimacro.policy.search import Attempt, Ending, Problem, search_from
from epimacro.results.routing import rows_that_fit
from epimacro.runtime.eager import array_module, needs_values
from epimacro.runtime.flow import for_each, has_values, is_ruled_out, pick
from epimacro.runtime.rows import each_job, in_parallel
from epimacro.solver.interior import FEASIBILITY
from epimacro.solver.status import Status

#: The starts after the first. Each goes a share of the way from the scenario's policy to the more
#: distant bound, for a share of the horizon, or (None) by a share that fades to nothing.
PATTERNS = ((0.3, 1.0), (1.0, None), (0.05, 1.0), (0.5, 0.8), (0.2, 0.8), (0.7, None), (0.1, 1.0))
#: The start that comes second if the first misses a limit, and that has the last word on it.
STRONGEST = 2
#: By default two starts run. The others follow if there is doubt, and while the evaluations so far
#: times the periods, of all histories, stay within the budget.
ALWAYS, BUDGET = 2, 1e6
#: The most starts that run side by side on the parallel route, where each holds its own memory.
MOST_TOGETHER = 8
#: A policy chatters if it reverses a large jump at least this often.
REVERSALS = 5
#: Optima differ if their objectives do by this much of the scale.
DISTINCT = 1e-4
#: An optimum displaces the best so far only if it is better by this much of the scale.
IMPROVEMENT = 0.01 * DISTINCT


class Start(NamedTuple):
    """Where one start of the optimiser ended, and its policy's largest gap from the best one."""

    objective: float
    converged: bool
    distance: float


class _Tally(NamedTuple):
    """What the starts so far have shown."""

    first_objective: Any
    scale: Any
    #: Whether any of them gave a sign of several optima, which calls for more starts.
    inconclusive: Any
    #: Their evaluations times the periods, which `BUDGET` limits.
    work: Any
    #: Whether only the first has run, and it missed a limit.
    infeasible: Any


def check_starts(count: Any) -> None:
    if count is not None and not (isinstance(count, Integral) and 1 <= int(count) <= 1000):
        raise InputError(f"The number of starts must be between 1 and 1,000, not {count}.")


def run_starts(
    problem: Problem,
    own: Paths,
    count: int | None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> list[Ending]:
    """The search from each of `count` starts or, by default, from as many as seem called for."""
    instruments = problem.instruments
    most = count or 1 + len(PATTERNS)
    points = origins(instruments, own, max(most, STRONGEST + 1) if most > 1 else 1, seed)
    strongest, points = points[min(STRONGEST, len(points) - 1)], points[:most]
    required, (low, high) = count or ALWAYS, instruments.free_box()
    xp, periods = array_module(), instruments.revised.size
    ahead: dict[int, Ending] = {}

    def searched(tally: _Tally, index: Any, x: Any, skip: Any = False) -> Ending:
        x = pick(tally.infeasible, strongest, x)
        return search_from(
            problem, Attempt(x, points[0], number=index + 1.0, ceiling=tally.scale), skip
        )

    def with_the_next(tally: _Tally, index: int) -> Ending:
        """The first start sets the scale. The others run together, as many as will be wanted."""
        if index not in ahead:
            affordable = int(index * BUDGET / max(tally.work, 1.0))
            last = required if index < required else np.clip(affordable, index + 1, len(points))
            numbers = range(index, min(last, index + MOST_TOGETHER) if index else 1)
            rows = max(rows_that_fit(problem.scenario), 1)
            found = each_job(lambda k: searched(tally, k, points[k]), numbers, rows)
            ahead.update(zip(numbers, found, strict=True))
        return ahead.pop(index)

    def step(tally: _Tally, item: Any) -> tuple[_Tally, Any]:
        index, x = item
        wanted = (index < required) | tally.inconclusive & (tally.work < BUDGET)
        if is_ruled_out(wanted & ((index == 0) | (time.monotonic() < problem.deadline))):
            return tally, None
        if has_values() and in_parallel() and not problem.fills_the_devices:
            ending = with_the_next(tally, int(index))
        else:
            ending = searched(tally, index, x, ~wanted)
        _report_progress(progress, index + 1, required, len(points))
        first = xp.where(index == 0, ending.objective, tally.first_objective)
        converged = ending.status == Status.CONVERGED
        missed = ending.status == Status.LIMIT_MISSED
        agrees = abs(ending.objective - first) <= DISTINCT * ending.scale
        # Policy that mostly jumps to a bound is the mark of a problem that is not concave.
        between = ((low < ending.x) & (ending.x < high)).sum()
        cornered = 4 * between <= ((low < high) & (ending.x != points[0])).sum()
        doubt = ~agrees | ~converged | cornered | (ending.second_order == 0)
        doubt |= problem.is_cut_short(ending.findings) | tally.inconclusive
        doubt &= ~(tally.infeasible & missed)
        work = tally.work + periods * ending.evaluations
        scale = xp.where((index == 0) & converged, ending.scale, tally.scale)
        return _Tally(first, scale, doubt, work, missed & (index == 0)), ending

    items = [(np.int64(index), x) for index, x in enumerate(points)]
    blank = _Tally(np.float64(0), np.float64(np.inf), np.False_, np.float64(0), np.False_)
    endings = [ending for ending in for_each(step, blank, items) if ending]
    if len(points) == 1:
        return endings
    best = best_of(endings)
    for x in alternations(instruments, best) or ():
        if time.monotonic() < problem.deadline:
            terms = {"number": len(endings) + 1.0, "ceiling": best.scale, "ranges": best.ranges}
            endings.append(search_from(problem, Attempt(x, points[0], **terms)))
    return endings


@needs_values
def alternations(instruments: Instruments, best: Ending) -> list[Any]:
    """If the best policy chatters, two starts in which it alternates regularly, in either phase.

    Each pattern of switching is a local optimum, and a search from afar ends at one with flaws.
    """
    policy = best.findings.policy
    paths = np.concatenate([path.reshape(len(path), -1) for path in policy.values()], 1)
    jumps = np.diff(paths, axis=0) / (np.ptp(paths) + 1e-3)
    reversals = (jumps[1:] * jumps[:-1] < -0.05).sum()
    if reversals < REVERSALS or best.status != Status.CONVERGED or instruments.shared:
        return []
    padded = np.pad(paths, ((1, 1), (0, 0)), "edge")
    smooth = (padded[:-2] + 2 * paths + padded[2:]) / 4
    # Which groups switch together, and which in turn.
    groups = np.linalg.svd(paths - smooth, full_matrices=False)[2][0]
    swing = np.abs(paths - smooth).max() * groups / np.abs(groups).max()
    zigzag = np.outer((-1.0) ** np.arange(len(paths)), swing)
    ends, found = np.cumsum([path[0].size for path in policy.values()]), []
    for start in (smooth + zigzag, smooth - zigzag):
        parts = zip(policy, np.split(start, ends[:-1], 1), strict=True)
        named = {name: part.reshape(policy[name].shape) for name, part in parts}
        found.append(instruments.flat(instruments.clip(named)))
    return found


def origins(instruments: Instruments, policy: Paths, count: int, seed: int) -> list[Any]:
    """The scenario's own policy, the patterns, then a seeded level or stretch of one in turn."""
    xp, own = array_module(), instruments.clip(policy)
    anchor = instruments.flat(own)
    if count == 1:
        return [anchor]
    low, high = instruments.box()
    low = xp.where(xp.isfinite(low), low, anchor - 1)
    high = xp.where(xp.isfinite(high), high, anchor + 1)
    far = xp.where(high - anchor > anchor - low, high, low)
    elapsed = np.linspace(0, 1, len(instruments.revised))
    dates = instruments.flat({name: (0 * path.T + elapsed).T for name, path in own.items()})
    levels = [
        anchor + share * (1 - dates if until is None else dates <= until) * (far - anchor)
        for share, until in PATTERNS[: count - 1]
    ]
    random = np.random.default_rng(seed)
    for index in range(len(levels) + 1, count):
        begins, ends = np.sort(random.random(2) ** 2)
        active = (dates >= begins) & (dates <= ends) | (index % 2 == 1)
        shares = {name: 0 * path + random.random() ** 2 for name, path in own.items()}
        levels.append(xp.where(active, low + instruments.flat(shares) * (high - low), anchor))
    return [anchor, *levels]


@needs_values
def _report_progress(progress: Any, done: int, required: int, most: int) -> None:
    if progress:
        progress(int(done), required if done <= required else most)


def best_of(endings: Sequence[Ending]) -> Ending:
    """The best that converged, or else the best that keeps the limits, or else the nearest to them.

    An earlier start keeps its place against an equal one.
    """
    best = endings[0]
    for other in endings[1:]:
        holds, rival = _rank(best), _rank(other)
        better = other.objective > best.objective + IMPROVEMENT * best.scale
        better = pick(holds > 1, better, other.miss < best.miss)
        best = pick((rival > holds) | (rival == holds) & better, other, best)
    return best


def _rank(ending: Ending) -> Any:
    began, feasible = ending.status != Status.NO_EQUILIBRIUM, ending.miss <= FEASIBILITY
    return began * (1.0 + feasible + (ending.status == Status.CONVERGED))


def listed(endings: Sequence[Ending], best: Ending, instruments: Instruments) -> tuple[Start, ...]:
    """How each start ended. The objective is NaN for one that ended outside the limits."""
    xp, starts = array_module(), []
    for ending in endings if len(endings) > 1 else ():
        objective = xp.where(_rank(ending) > 1, ending.objective, np.nan)[()]
        policies = (instruments.flat(end.findings.policy) for end in (ending, best))
        distance = xp.abs(xp.subtract(*policies)).max()
        starts.append(Start(objective, ending.status == Status.CONVERGED, distance))
    return tuple(starts)


def disagreement(starts: Sequence[Start], best: Any, scale: Any) -> list[str]:
    """A note, if the starts do not confirm each other."""
    margin = DISTINCT * scale
    worse = [s.objective for s in starts if s.converged and s.objective < best - margin]
    lost = [s.objective for s in starts if not s.converged]
    notes = []
    if worse:
        notes.append(
            f"The starts disagree: {len(worse)} of {len(starts)} ended at a local optimum that is "
            f"worse, by up to {best - min(worse):.3g}. The best is kept; more starts may find a "
            "better one."
        )
    if higher := [objective for objective in lost if objective > best + margin]:
        notes.append(
            f"This is not the best policy: a start that did not converge reached one that is "
            f"better by {max(higher) - best:.3g}. Try more starts or more evaluations."
        )
    elif lost and len(lost) == len(starts) - 1:
        notes.append("Only one start converged, so none confirms that its optimum is the best.")
    return notes
