"""Newton's method on all periods at once, with SuperLU."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from epimacro.dynare.system import Problem, System

Paths = Float[np.ndarray, "n T"]
TOLERANCE = 1e-10
MAX_STEPS = 150
#: A factorisation is used again for as long as each step shrinks the next to this share.
REUSE_CONTRACTION = 0.3


class Strategy(NamedTuple):
    """How many factorisations a search may take, and what it asks of each step."""

    max_factorisations: int
    #: The next step may be this many times as long, or else this one is halved.
    max_growth: float
    #: Halving stops at this share of the whole step.
    min_length: float


#: From a solution nearby. Giving up early keeps a continuation on its own branch.
NEARBY = Strategy(6, 1.0, 1.0)
#: Whole steps, as Dynare takes. They also cross the jumps of a variable that is 0 or 1.
UNDAMPED = Strategy(25, np.inf, 1e-3)
DAMPED = Strategy(50, 1.0, 1e-4)


class _Residual(NamedTuple):
    values: Paths
    inputs: np.ndarray
    #: A row's derivative is `on_variable` in its own variable, plus `on_equation` times the
    #: derivative of its equation. Only a bound makes the first non-zero.
    on_variable: Any
    on_equation: Paths

    @property
    def largest(self) -> float:
        return float(np.abs(self.values).max())


class _LeastNorm:
    """Solves a singular system as its pseudo-inverse would, through a damped larger one."""

    def __init__(self, matrix: Any) -> None:
        from scipy.sparse import block_array, eye_array
        from scipy.sparse.linalg import splu

        damping = 1e-7 * eye_array(matrix.shape[0])
        self._factors = splu(block_array([[damping, matrix], [matrix.T, -damping]]).tocsc())

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        return self._factors.solve(np.append(rhs, 0 * rhs))[len(rhs) :]


class Stack:
    """The equations of some consecutive periods, all by default, while the others stay put."""

    def __init__(self, system: System, problem: Problem) -> None:
        self.system, self.problem = system, problem
        self.lower, self.upper = np.array(system.bounds(problem.parameters), float).T[:, :, None]
        self.bounded = any(equation.bounded for equation in system.equations)
        self.factorisations = 0

    def residual(self, padded: np.ndarray, periods: np.ndarray) -> _Residual:
        inputs = self.system.inputs(self.problem, padded, periods)
        misses, scales = self.system.residuals(inputs)
        if not self.bounded:
            return _Residual(misses / scales, inputs, 0.0, 1 / scales)
        paths = padded[: len(misses), self.problem.before.shape[1] + periods]
        inner, on_room, on_miss = _fischer_burmeister(self.upper - paths, -misses / scales)
        values, on_gap, on_inner = _fischer_burmeister(paths - self.lower, -inner)
        return _Residual(values, inputs, on_gap + on_inner * on_room, on_inner * on_miss / scales)

    def jacobian(self, residual: _Residual) -> Any:
        """Rows and columns go period by period, with the shared terms last in each."""
        from scipy.sparse import csc_array

        slopes, (count, horizon) = self.system.residuals.slopes, residual.values.shape
        width, known = count + slopes.shared, self.system.residuals.unknown_count
        leaf_rows, leaf_shifts, _ = self.system.leaf_places
        variables = np.append(leaf_rows[:known], np.arange(count, width))
        shifts = np.append(leaf_shifts[:known], np.zeros(slopes.shared, int))
        weights = np.vstack([residual.on_equation, np.ones((slopes.shared, horizon))])
        own = np.vstack([residual.on_variable + np.zeros((count, horizon)), -weights[count:]])
        diagonal = np.arange(0 if self.bounded else count, width)
        entries = np.vstack([slopes.table(residual.inputs) * weights[slopes.rows], own[diagonal]])
        dates = np.append(shifts[slopes.columns], 0 * diagonal)[:, None] + np.arange(horizon)
        rows = np.append(slopes.rows, diagonal)[:, None] + width * np.arange(horizon)
        columns = np.append(variables[slopes.columns], diagonal)[:, None] + width * dates
        inside = (dates >= 0) & (dates < horizon)
        shape = (width * horizon,) * 2
        return csc_array((entries[inside], (rows[inside], columns[inside])), shape)

    def _factorised(self, residual: _Residual) -> Callable[[Paths], Paths] | None:
        from scipy.sparse.linalg import splu

        self.factorisations += 1
        matrix, (count, horizon) = self.jacobian(residual), residual.values.shape
        if not np.isfinite(matrix.data).all():
            return None
        try:
            # SuperLU's default blocking pads these thin factors, and takes half as long again.
            factors: Any = splu(matrix, relax=1, panel_size=1)
        except RuntimeError:
            factors = _LeastNorm(matrix) if self.system.may_be_singular else None
        if factors is None:
            return None
        extra = matrix.shape[0] // horizon - count

        def inverse(rhs: Paths) -> Paths:
            flat = np.pad(rhs, ((0, extra), (0, 0))).ravel("F")
            return factors.solve(flat).reshape(horizon, -1).T[:count]

        return inverse

    def solve(self, start: Paths, strategy: Strategy, tolerance: float = TOLERANCE) -> Paths | None:
        padded = self.problem.padded(start)
        if not self.iterate(padded, np.arange(self.problem.horizon), strategy, tolerance):
            return None
        first = self.problem.before.shape[1]
        paths = padded[: len(start), first : first + self.problem.horizon]
        return paths.clip(self.lower, self.upper)

    def iterate(
        self, padded: np.ndarray, periods: np.ndarray, strategy: Strategy, tolerance: float
    ) -> bool:
        """Move these periods of `padded` towards a root. Returns whether they reached one.

        Progress is judged by the length of the next step, which no scaling of an equation changes.
        """
        window = np.s_[: len(self.lower), self.problem.before.shape[1] + periods]
        limit, inverse = self.factorisations + strategy.max_factorisations, None
        with np.errstate(all="ignore"):
            now = self.residual(padded, periods)
            # At the full tolerance, go on for as long as it gains: small equations may hide misses.
            for _ in range(MAX_STEPS):
                fresh, close = inverse is None, now.largest <= tolerance
                if not now.largest > (0 if tolerance <= TOLERANCE else tolerance):
                    break
                if inverse is None:
                    if self.factorisations >= limit or not (inverse := self._factorised(now)):
                        break
                    step = inverse(now.values)
                origin, length = padded[window], 1.0
                sizes = np.maximum(np.abs(origin).max(1), np.abs(origin - step).max(1))
                scale = sizes[:, None] + 1e-6
                allowed = strategy.max_growth if fresh and not close else 0.7
                while True:
                    padded[window] = origin - length * step
                    ahead = inverse((trial := self.residual(padded, periods)).values)
                    squares = np.square(ahead / scale).sum(), np.square(step / scale).sum()
                    contraction = np.sqrt(squares[0] / squares[1])
                    gains = contraction < allowed and (trial.largest <= tolerance or not close)
                    if gains or close or not fresh or (length := length / 2) < strategy.min_length:
                        break
                if gains:
                    now, step = trial, ahead
                    inverse = inverse if close or contraction < REUSE_CONTRACTION else None
                    continue
                padded[window], inverse = origin, None
                if fresh or close:
                    break
        return now.largest <= tolerance

    def simulated(self, guess: Paths) -> Paths:
        """Each period solved in turn, with the later ones expected to be as in `guess`."""
        padded, first = self.problem.padded(guess), self.problem.before.shape[1]
        for period in range(self.problem.horizon):
            for start in (padded[: len(guess), first + period - (period > 0)], guess[:, period]):
                padded[: len(guess), first + period] = start
                if self.iterate(padded, np.array([period]), DAMPED, 1e-8):
                    break
            else:
                break
        return padded[: len(guess), first : first + self.problem.horizon]


def _fischer_burmeister(room: np.ndarray, miss: np.ndarray) -> tuple[np.ndarray, ...]:
    """Zero where both are at least zero and one is zero, with its slopes.

    Where there is no bound, `room` is infinite and the value is `miss`.
    """
    free, length = np.isinf(room), np.hypot(room, miss)
    corner = length == 0
    # Written as a ratio where both are positive, since the difference would lose a small miss.
    value = np.where(
        room + miss > 0, 2 * room * miss / (room + miss + length), room + miss - length
    )
    on_room, on_miss = (1 - np.where(corner, np.sqrt(0.5), x / length) for x in (room, miss))
    return np.where(free, miss, value), np.where(free, 0.0, on_room), np.where(free, 1.0, on_miss)
