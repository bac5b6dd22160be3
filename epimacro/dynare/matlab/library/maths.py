"""Mathematical functions, written in operations that are recorded so that derivatives pass."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from epimacro.dynare.algebra.graph import FUNCTIONS
from epimacro.dynare.matlab import operators
from epimacro.dynare.matlab.indexing import joined
from epimacro.dynare.matlab.interpreter import Interpreter
from epimacro.dynare.matlab.library.arrays import first_axis
from epimacro.dynare.matlab.library.registry import builtin, family
from epimacro.dynare.matlab.operators import ONE, ZERO, along, folded
from epimacro.dynare.matlab.values import EMPTY, Array, array, matrix, numbers, require_size, scalar
from epimacro.dynare.source import NotUnderstood


@family(**{name: name for name in FUNCTIONS - {"max", "min", "normcdf", "normpdf"}})
def _entrywise(operation: str, m: Interpreter, x: Any) -> Array:
    return m.recorder.apply(operation, x)


@family(plus="+", minus="-", times=".*", rdivide="./", power=".^", mtimes="*", mldivide="\\")
@family(eq="==", ne="~=", lt="<", le="<=", gt=">", ge=">=", **{"and": "&", "or": "|"})
def _operator(sign: str, m: Interpreter, left: Any, right: Any) -> Array:
    return operators.binary(m.recorder, sign, left, right)


def _fix(do: Any, x: Any) -> Array:
    return do("*", do("sign", x), do("floor", do("abs", x)))


def _remainder(rounded: Any, do: Any, x: Any, y: Any) -> Array:
    # Without the nudge, mod(0.3, 0.1) would be 0.1 where Matlab gives 0.
    turns = do("/", x, y)
    turns = rounded(do, do("*", turns, do("+", ONE, do("*", do("sign", turns), scalar(4e-16)))))
    return do("-", x, do("select", y, do("*", turns, y), ZERO))


@family(
    round=lambda do, x: do("*", do("sign", x), do("floor", do("+", do("abs", x), scalar(0.5)))),
    fix=_fix,
    mod=partial(_remainder, lambda do, x: do("floor", x)),
    rem=lambda do, x, y: do("*", do("sign", x), _remainder(_fix, do, do("abs", x), do("abs", y))),
    log2=lambda do, x: do("/", do("log", x), scalar(np.log(2))),
    log1p=lambda do, x: do("log", do("+", ONE, x)),
    expm1=lambda do, x: do("-", do("exp", x), ONE),
    nthroot=lambda do, x, n: do("*", do("sign", x), do("^", do("abs", x), do("/", ONE, n))),
    normcdf=lambda do, x, mean=ZERO, spread=ONE: do("normcdf", do("/", do("-", x, mean), spread)),
    normpdf=lambda do, x, mean=ZERO, spread=ONE: do(
        "/", do("normpdf", do("/", do("-", x, mean), spread)), spread
    ),
    logncdf=lambda do, x, mean=ZERO, spread=ONE: do(
        "normcdf", do("/", do("-", do("log", x), mean), spread)
    ),
    isnan=lambda do, x: do("!=", x, x),
    isinf=lambda do, x: do("==", do("abs", x), scalar(np.inf)),
    isfinite=lambda do, x: do("<", do("abs", x), scalar(np.inf)),
    logical=lambda do, x: do("!=", x, ZERO),
    double=lambda do, x: do("+", x, ZERO),
    **{"not": lambda do, x: do("==", x, ZERO)},
)
def _composed(formula: Callable[..., Array], m: Interpreter, *arguments: Any) -> Array:
    return formula(m.recorder.apply, *arguments)


@family(norminv="ndtri", erfinv="erfinv", gamma="gamma", gammaln="gammaln")
def _special(name: str, m: Interpreter, x: Any) -> Array:
    import scipy.special

    return m.recorder.opaque(matrix(getattr(scipy.special, name)(numbers(x).data)), array(x))


@family(isreal=lambda x: scalar(True), imag=lambda x: matrix(np.zeros(x.shape)))
def _if_real(answer: Callable[[Array], Array], m: Interpreter, value: Any) -> Array:
    m.recorder.require_real(numbers(value))
    return answer(numbers(value))


@builtin("eps")
def _eps(m: Interpreter, x: Any = ONE) -> Array:
    return m.recorder.opaque(matrix(np.spacing(np.abs(array(x, "double").data))), array(x))


@builtin("linspace")
def _linspace(m: Interpreter, first: Any, last: Any, total: Any = None) -> Array:
    count = 100 if total is None else m.count(m.recorder.apply("floor", total))
    require_size([count])
    do, shares = m.recorder.apply, matrix(np.arange(count - 1) / max(count - 1, 1))
    inner = do("+", first, do("*", do("-", last, first), shares))
    return joined([inner, last], 1) if count > 0 else inner


def _axis(m: Interpreter, value: Any, dimension: Any) -> tuple[Array, int]:
    """With `'all'`, or for `[]`, the entries as one column."""
    source = numbers(value)
    everything = dimension is not None and array(dimension).kind == "char"
    if everything and m.text(dimension) != "all":
        raise NotUnderstood(f"The option {m.text(dimension)} is not supported.")
    if everything or (dimension is None and not any(source.shape)):
        return source.column(), 0
    return source, first_axis(m, source, dimension)


@family(sum="+", prod="*")
def _total(operation: str, m: Interpreter, value: Any, dimension: Any = None) -> Array:
    return folded(m.recorder, operation, *_axis(m, value, dimension))


@builtin("mean")
def _mean(m: Interpreter, value: Any, dimension: Any = None) -> Array:
    source, axis = _axis(m, value, dimension)
    count = source.shape[axis] if axis < source.data.ndim else 1
    return m.recorder.apply("/", folded(m.recorder, "+", source, axis), scalar(count))


@family(any="!=", all="==")
def _quantified(test: str, m: Interpreter, value: Any, dimension: Any = None) -> Array:
    source, axis = _axis(m, value, dimension)
    count = folded(m.recorder, "+", m.recorder.apply(test, source, ZERO), axis)
    return m.recorder.apply(test, count, ZERO)


@builtin("nnz")
def _nnz(m: Interpreter, value: Any) -> Array:
    return folded(m.recorder, "+", m.recorder.apply("!=", numbers(value).column(), ZERO), 0)


@family(cumsum="+", cumprod="*")
def _running(operation: str, m: Interpreter, value: Any, dimension: Any = None) -> Array:
    source = numbers(value)
    axis = first_axis(m, source, dimension)
    if source.nodes is None:
        return matrix((np.add if operation == "+" else np.multiply).accumulate(source.data, axis))
    totals = [along(source, axis, [0])]
    for k in range(1, source.shape[axis]):
        m.recorder.spend(8)
        totals.append(m.recorder.apply(operation, totals[-1], along(source, axis, [k])))
    return joined(totals, axis)


@builtin("diff")
def _diff(m: Interpreter, value: Any) -> Array:
    source = numbers(value)
    positions = np.arange(source.shape[axis := first_axis(m, source)])
    return m.recorder.apply(
        "-", along(source, axis, positions[1:]), along(source, axis, positions[:-1])
    )


@family(max="max", min="min")
def _extreme(
    operation: str, m: Interpreter, value: Any, other: Any = EMPTY, dimension: Any = None
) -> Any:
    """Matlab passes over NaN."""
    do, wanted = m.recorder.apply, m.wanted

    def or_else(x: Any, instead: Any) -> Array:
        return do("select", do("!=", x, x), instead, x) if np.isnan(numbers(x).data).any() else x

    if numbers(other).size:
        return do(operation, or_else(value, other), or_else(other, value))
    source, axis = _axis(m, value, dimension)
    if not source.size:
        return EMPTY, EMPTY
    worst = scalar(-np.inf if operation == "max" else np.inf)
    best = folded(m.recorder, operation, or_else(source, worst), axis)
    if (missing := np.isnan(source.data).all(axis, keepdims=True)).any():
        best = do("select", matrix(missing), scalar(np.nan), best)
    if wanted < 2:
        return best
    return best, matrix(m.recorder.plain(do("==", source, best)).argmax(axis, keepdims=True) + 1)


@builtin("dot")
def _dot(m: Interpreter, first: Any, second: Any) -> Array:
    if 1 not in numbers(first).shape:
        raise NotUnderstood("dot is supported for vectors only.")
    return _total("+", m, m.recorder.apply("*", numbers(first).column(), numbers(second).column()))


@builtin("norm")
def _norm(m: Interpreter, value: Any, order: Any = None) -> Array:
    power = 2.0 if order is None else m.recorder.plain(array(order, "double")).item()
    if 1 not in numbers(value).shape:
        raise NotUnderstood("norm is supported for vectors only.")
    sizes, do = m.recorder.apply("abs", numbers(value).column()), m.recorder.apply
    if power == np.inf:
        return folded(m.recorder, "max", sizes, 0)
    return do("^", _total("+", m, do("^", sizes, scalar(power))), scalar(1 / power))


@builtin("polyval")
def _polyval(m: Interpreter, coefficients: Any, x: Any) -> Array:
    do, total = m.recorder.apply, matrix(np.zeros(numbers(x).shape))
    for k in range(numbers(coefficients).size):
        m.recorder.spend(8)
        total = do("+", do("*", total, x), numbers(coefficients).entry(k))
    return total


@builtin("inv")
def _inv(m: Interpreter, value: Any) -> Array:
    return operators.binary(m.recorder, "^", value, scalar(-1))


@builtin("kron")
def _kron(m: Interpreter, first: Any, second: Any) -> Array:
    left, right = numbers(first), numbers(second)
    require_size([left.size, right.size])
    spread = left.moved(lambda x: np.kron(x, np.ones(right.shape, x.dtype)))
    return m.recorder.apply("*", spread, right.moved(lambda x: np.tile(x, left.shape)))


@builtin("bsxfun")
def _bsxfun(m: Interpreter, function: Any, left: Any, right: Any) -> Any:
    return m.function_of(function).call([left, right], 1)[0]


@builtin("interp1")
def _interp1(m: Interpreter, grid: Any, heights: Any, points: Any) -> Array:
    x, y, at = inputs = [numbers(each) for each in (grid, heights, points)]
    if not (np.diff(x.entries()) > 0).all():
        raise NotUnderstood("interp1 is supported on a rising grid only.")
    found = np.interp(at.data, x.entries(), y.entries(), np.nan, np.nan)
    return m.recorder.opaque(matrix(found), *inputs)
