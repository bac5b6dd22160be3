"""The problems that a file solves on its way to the last one, and continuation along them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from epimacro.dynare.sparse.newton import (
    DAMPED,
    NEARBY,
    TOLERANCE,
    UNDAMPED,
    Paths,
    Stack,
    Strategy,
)
from epimacro.dynare.system import Problem, System
from epimacro.progress import tell_watcher

MAX_ATTEMPTS = 300
SHORTEST_STEP = 1e-3
#: The tolerance on the way, where a solution only serves as the next guess.
LOOSE_TOLERANCE = 1e-6


class Found(NamedTuple):
    """The paths, or None if there are none, and the factorisations that the search took."""

    paths: Paths | None
    steps: int


def resized(paths: np.ndarray, horizon: int) -> np.ndarray:
    """Cut to this horizon, or extended to it by the last value."""
    return paths[..., np.minimum(np.arange(horizon), paths.shape[-1] - 1)]


def flat_guess(system: System, problem: Problem) -> Paths:
    return np.repeat(problem.after[: len(system.endogenous), :1], problem.horizon, 1)


class Search:
    """Attempts on one system, with a count of the factorisations that they take."""

    def __init__(self, system: System) -> None:
        self.system, self.steps = system, 0

    def attempt(
        self, problem: Problem, start: Paths, strategy: Strategy, tolerance: float = TOLERANCE
    ) -> Paths | None:
        stack = Stack(self.system, problem)
        found = stack.solve(start, strategy, tolerance)
        self.steps += stack.factorisations
        return found

    def from_scratch(self, problem: Problem, guess: Paths) -> Paths | None:
        """From the guess, from a simulation, and by continuation from the terminal values."""
        ends, count = problem.after[:, :1], len(guess)
        rest = problem._replace(
            before=ends + 0 * problem.before, exogenous=ends[count:] + 0 * problem.exogenous
        )
        for strategy in (UNDAMPED, DAMPED):
            if (found := self.attempt(problem, guess, strategy)) is not None:
                return found
        simulated = Stack(self.system, problem).simulated(guess)
        if (found := self.attempt(problem, simulated, DAMPED)) is not None:
            return found
        return self.continuation(
            [rest, problem], self.attempt(rest, flat_guess(self.system, rest), DAMPED)
        )

    def continuation(self, problems: Sequence[Problem], paths: Paths | None) -> Paths | None:
        """From a solution of the first problem to the last, in steps as long as will converge."""
        if paths is None:
            return None
        last, position, slope = len(problems) - 1, 0.0, 0 * paths
        step = max(last / 8, 0.5)
        for _ in range(MAX_ATTEMPTS):
            if position == last or step < SHORTEST_STEP:
                break
            ahead, before = min(position + step, last), self.steps
            tell_watcher(partial("Following the file's own route: {:.0%}".format, position / last))
            problem = _between(problems, ahead)
            tolerance = TOLERANCE if ahead == last else LOOSE_TOLERANCE
            starts = paths + (ahead - position) * slope, paths
            found = self.attempt(
                problem, min(starts, key=partial(self._miss, problem)), NEARBY, tolerance
            )
            if found is None:
                step = (ahead - position) / 3
            else:
                slope, paths = (found - paths) / (ahead - position), found
                position, step = ahead, step * (2 if self.steps - before <= 3 else 1.2)
        return paths if position == last else None

    def _miss(self, problem: Problem, paths: Paths) -> float:
        with np.errstate(all="ignore"):
            found = Stack(self.system, problem).residual(
                problem.padded(paths), np.arange(problem.horizon)
            )
            return float(np.nan_to_num(np.square(found.values).sum(), nan=np.inf))


def _between(problems: Sequence[Problem], position: float) -> Problem:
    index, share = int(position), position % 1
    if not share:
        return problems[index]
    pairs = zip(problems[index], problems[index + 1], strict=True)
    return Problem(*(np.where(a == b, a, a + share * (b - a)) for a, b in pairs))


@dataclass(frozen=True, eq=False)
class Route:
    """Each problem's solution was the guess for the next. `guess` is that for the first."""

    system: System
    problems: tuple[Problem, ...]
    guess: Paths

    @cached_property
    def solution(self) -> Found:
        """The solution of the last problem, at the file's own values."""
        search, (first, *others) = Search(self.system), self.problems
        paths = search.continuation(self.problems, search.from_scratch(first, self.guess))
        if paths is None and others:
            paths = search.from_scratch(others[-1], self.guess)
        return Found(paths, search.steps)

    def solve(self, system: System, problem: Problem, start: Paths) -> Found:
        """Any problem: from `start` if it is near, and otherwise from the file's own solution."""
        search, own = Search(system), self.problems[-1]
        same = all(np.array_equal(a, b, equal_nan=True) for a, b in zip(own, problem, strict=True))
        if same and np.isnan(start).all():
            return self.solution
        guess = np.where(np.isnan(start), flat_guess(system, problem), start)
        paths = None if np.isnan(start).all() else search.attempt(problem, guess, NEARBY)
        if paths is None and self.solution.paths is not None:
            own = own._replace(exogenous=resized(own.exogenous, problem.horizon))
            begun = search.attempt(own, resized(self.solution.paths, problem.horizon), DAMPED)
            paths = search.continuation([own, problem], begun)
        if paths is None:
            paths = search.from_scratch(problem, guess)
        return Found(paths, search.steps)
