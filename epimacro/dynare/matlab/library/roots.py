"""`fsolve` and `fzero`. The function is run once on record, and the search runs on that record."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from epimacro.dynare.algebra.graph import OPERATIONS, downstream, needed
from epimacro.dynare.algebra.tables import Table
from epimacro.dynare.matlab.interpreter import Interpreter
from epimacro.dynare.matlab.library.registry import builtin
from epimacro.dynare.matlab.values import EMPTY, Array, Unknown, array, numbers, scalar, struct
from epimacro.dynare.source import NotUnderstood

MAX_UNKNOWNS = 200
#: From columns of unknowns to columns of residuals.
Batch = Callable[[Float[np.ndarray, "n k"]], Float[np.ndarray, "n k"]]
Search = Callable[[Batch, np.ndarray], np.ndarray | None]


@builtin("optimset optimoptions")
def _options(m: Interpreter, *_: Any) -> Array:
    """Tolerances and displays are moot, since every root is found to rounding."""
    return struct({})


@builtin("fsolve")
def _fsolve(m: Interpreter, function: Any, guess: Any, options: Any = None, *more: Any) -> Any:
    root = _root(m, function, numbers(guess), more, _trust_region)
    return _outputs(m, "fsolve", function, root, more)


@builtin("csolve")
def _csolve(m: Interpreter, function: Any, guess: Any, *more: Any) -> Any:
    root = _root(m, function, numbers(guess), more[3:], _trust_region)
    found, _, solved = _outputs(m, "csolve", function, root, more[3:])[:3]
    return found, solved if root is None else scalar(0)


@builtin("dynare_solve")
def _dynare_solve(m: Interpreter, function: Any, guess: Any, options: Any, *more: Any) -> Any:
    """As in Dynare 5. Dynare 6 puts three numbers before the options."""
    more = more if array(options).kind == "struct" else more[3:]
    root = _root(m, function, numbers(guess), more, _trust_region)
    found, miss, solved = _outputs(m, "dynare_solve", function, root, more)[:3]
    return found, solved if root is None else scalar(False), miss


@builtin("fzero")
def _fzero(m: Interpreter, function: Any, guess: Any, options: Any = None, *more: Any) -> Any:
    ends = numbers(guess).entries()
    if len(ends) not in (1, 2):
        raise NotUnderstood("fzero starts from one number, or from an interval.")
    search = (lambda batch, _: _bracketed(batch, *ends)) if ends[1:].size else _outward
    root = _root(m, function, scalar(ends.mean()), more, search)
    return _outputs(m, "fzero", function, root, more)


def _outputs(m: Interpreter, name: str, function: Any, root: Any, more: Any) -> Any:
    report = Unknown(f"The report of {name} is not kept.", m.recorder.place)
    if root is None:
        failed = Unknown(f"{name} found no single root from this guess.", m.recorder.place)
        return failed, failed, failed, report, report
    # This last call also leaves any global variable that the function sets as it is at the root.
    miss = m.function_of(function).call([root, *more], 1)[0]
    return root, miss, scalar(1), report, report


def _root(m: Interpreter, function: Any, guess: Array, more: Any, search: Search) -> Array | None:
    recorder, call = m.recorder, m.function_of(function).call
    if not 0 < guess.size <= MAX_UNKNOWNS:
        raise NotUnderstood(f"A root may have from 1 to {MAX_UNKNOWNS} unknowns.")

    def residual(point: Array) -> Array:
        shaped = point.moved(lambda x: x.reshape(guess.shape, order="F"))
        misses = numbers(next(iter(call([shaped, *more], 1)), EMPTY)).column()
        if misses.size != guess.size:
            raise NotUnderstood(f"This has {misses.size} equations for {guess.size} unknowns.")
        return misses

    def interpreted(points: np.ndarray) -> np.ndarray:
        with recorder.unguarded():
            return np.hstack([_or_nan(residual, point[:, None]) for point in points.T])

    start = guess.entries()
    with recorder.unguarded() as guards:
        serial = len(recorder.values)
        unknowns = [
            recorder.add("unknown", constant=serial + k, value=x) for k, x in enumerate(start)
        ]
        outputs = recorder.nodes_of(residual(recorder.at_nodes(unknowns)))
    moving = downstream(recorder.graph.nodes, unknowns)
    own = [node for node in guards if node in moving]
    recorder.guards.update({node: place for node, place in guards.items() if node not in moving})
    if not own and (recorded := _recorded(m, unknowns, outputs, moving)):
        if (root := search(recorded, start)) is None:
            return None
        node = recorder.add("fsolve", *outputs, constant=tuple(unknowns), value=0.0)
        found = recorder.at_nodes(
            recorder.add("entry", node, constant=k, value=x) for k, x in enumerate(root.tolist())
        )
    else:
        # The function takes other branches at other points, so it is run anew at each.
        if (root := search(interpreted, start)) is None:
            return None
        inputs = [k for k in needed(recorder.graph.nodes, [*outputs, *own]) if k not in moving]
        again = residual(Array(root[:, None]))
        found = recorder.opaque(Array(root[:, None]), again, recorder.at_nodes(inputs))
    return found.moved(lambda x: x.reshape(guess.shape, order="F"))


def _or_nan(residual: Callable[[Array], Array], point: np.ndarray) -> np.ndarray:
    try:
        return residual(Array(point)).data
    except NotUnderstood:
        return np.full(point.shape, np.nan)


def _recorded(
    m: Interpreter, unknowns: list[int], outputs: list[int], moving: set[int]
) -> Batch | None:
    nodes = m.recorder.graph.nodes
    inner = [k for k in needed(nodes, outputs) if k in moving and k not in unknowns]
    if any(nodes[k][0] not in OPERATIONS for k in inner):
        return None
    fixed = sorted({*outputs, *(k for index in inner for k in nodes[index][1])} - moving)
    table, values = Table(nodes, [*unknowns, *fixed], outputs), m.recorder.at_nodes(fixed).data

    def batch(points: np.ndarray) -> np.ndarray:
        m.recorder.spend(4 + len(table.groups) / 4 + table.size * points.shape[1] / 1000)
        return table(np.vstack([points, np.repeat(values, points.shape[1], 1)]))

    return batch


def _slopes(batch: Batch, point: np.ndarray) -> np.ndarray:
    steps = np.diag(6e-6 * np.where(point == 0, 1e-2, np.abs(point)))
    up, down = np.split(batch(point[:, None] + np.hstack([steps, -steps])), 2, 1)
    return (up - down) / (2 * steps.diagonal())


def _trust_region(batch: Batch, start: np.ndarray) -> np.ndarray | None:
    """A trust region, as in Matlab. A root must be isolated, or it would depend on the method."""
    from scipy.optimize import least_squares, root

    def residual(point: np.ndarray) -> np.ndarray:
        return np.nan_to_num(batch(point[:, None])[:, 0], nan=1e100, posinf=1e100, neginf=-1e100)

    def jacobian(point: np.ndarray) -> np.ndarray:
        return np.nan_to_num(_slopes(batch, point), posinf=0.0, neginf=0.0)

    if not np.isfinite(start).all():
        return None
    exact: Any = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
    for search in (
        lambda: least_squares(residual, start, jacobian, max_nfev=200, **exact).x,
        lambda: root(residual, start, jac=jacobian, tol=1e-14).x,
    ):
        point = search()
        slopes, misses = jacobian(point) * np.where(point == 0, 1, np.abs(point)), residual(point)
        rows = np.abs(slopes).max(1)
        if rows.all() and (np.abs(misses) <= 1e-9 * rows + 1e-14).all():
            slopes = slopes / rows[:, None]
            columns = np.abs(slopes).max(0)
            return point if columns.all() and np.linalg.cond(slopes / columns) < 1e10 else None
    return None


def _bracketed(batch: Batch, low: float, high: float) -> np.ndarray | None:
    from scipy.optimize import brentq

    def residual(point: float) -> float:
        return batch(np.array([[point]])).item()

    if not (ends := (residual(low), residual(high)))[0] * ends[1] <= 0:
        return None
    root = brentq(residual, low, high, xtol=1e-300, maxiter=500, disp=False)
    # A change of sign may also be a pole or a jump.
    return np.array([root]) if abs(residual(root)) <= 1e-6 * max(map(abs, ends)) else None


def _outward(batch: Batch, start: np.ndarray) -> np.ndarray | None:
    """Widen an interval around the guess until the sign changes, as Matlab does."""
    centre, first = start.item(), batch(start[:, None]).item()
    for width in (abs(centre) or 1) / 50 * np.sqrt(2) ** np.arange(1, 120):
        for end in (centre - np.copysign(width, centre), centre + np.copysign(width, centre)):
            if first * batch(np.array([[end]])).item() <= 0:
                return _bracketed(batch, centre, end)
    return None
