"""Matlab's operators, and the sums and products that they rest on."""

from typing import Any

import numpy as np

from epimacro.dynare.matlab.indexing import joined
from epimacro.dynare.matlab.recording import ENTRIES_A_STEP, MOST_RECORDED, Recorder
from epimacro.dynare.matlab.values import Array, array, numbers, require_size, scalar
from epimacro.dynare.source import NotUnderstood

ZERO, ONE = scalar(0), scalar(1)
_ENTRYWISE = {".*": "*", "./": "/", ".^": "^", "~=": "!="}
#: Multiplications that count as one step, in a product or factorisation of matrices.
_PRODUCTS_A_STEP = 20 * ENTRIES_A_STEP


def binary(recorder: Recorder, sign: str, first: Any, second: Any) -> Array:
    left, right = numbers(first), numbers(second)
    if sign == "+" and left.kind == right.kind == "char":
        raise NotUnderstood("Join text with brackets, as in [a b].")
    if sign in ("&", "|"):
        flags = (recorder.apply("!=", side, ZERO) for side in (left, right))
        return recorder.apply(">", recorder.apply("*" if sign == "&" else "+", *flags), ZERO)
    if sign == ".\\" or (sign == "\\" and left.size == 1):
        return recorder.apply("/", right, left)
    if sign == "\\":
        return solved(recorder, left, right)
    if sign == "*" and left.size != 1 and right.size != 1:
        return _product(recorder, left, right)
    if sign == "/" and right.size != 1:
        return transposed(solved(recorder, transposed(right), transposed(left)))
    if sign == "^" and (left.size != 1 or right.size != 1):
        return _matrix_power(recorder, left, right)
    return recorder.apply(_ENTRYWISE.get(sign, sign), left, right)


def prefix(recorder: Recorder, sign: str, operand: Any) -> Array:
    if sign == "'":
        return transposed(array(operand))
    if sign == "+":
        return Array((value := numbers(operand)).data, "double", value.nodes)
    return recorder.apply("neg", operand) if sign == "-" else recorder.apply("==", operand, ZERO)


def transposed(value: Array) -> Array:
    if value.data.ndim > 2:
        raise NotUnderstood("Only a matrix can be transposed.")
    return value.moved(np.transpose)


def is_true(recorder: Recorder, value: Any) -> bool:
    test = numbers(value)
    if test.kind != "logical":
        test = recorder.apply("!=", test, ZERO)
    return bool(test.size and recorder.plain(test).all())


def span(recorder: Recorder, *ends: Any) -> Array:
    """`first:step:last`."""
    if not all(numbers(end).size for end in ends):
        return Array(np.zeros((1, 0)))
    first, step, last = (numbers(end).entry(0) for end in ends)
    steps = recorder.apply("/", recorder.apply("-", last, first), step)
    # Rounding must not drop the last value, as it would from 0:0.1:0.3.
    steps = recorder.apply("floor", recorder.apply("+", steps, scalar(1e-10)))
    count = max(recorder.plain(steps).item() + 1, 0) if step.data.item() else 0
    require_size([count])
    moves = recorder.apply("*", step, Array(np.arange(count, dtype=float)[None]))
    values = recorder.apply(
        "min" if step.data.item() > 0 else "max", recorder.apply("+", first, moves), last
    )
    return Array(
        values.data, "char" if first.kind == last.kind == "char" else "double", values.nodes
    )


def folded(recorder: Recorder, operation: str, value: Array, axis: int) -> Array:
    """The sum, product, maximum or minimum along an axis, by halves."""
    if axis >= value.data.ndim:
        return prefix(recorder, "+", value)
    if value.nodes is None or not value.size:
        ufunc = {"+": np.add, "*": np.multiply, "max": np.maximum, "min": np.minimum}[operation]
        require_size(max(n, 1) for n in value.shape)
        return Array(value.data).moved(lambda x: ufunc.reduce(x, axis, keepdims=True))
    while axis < value.data.ndim and (length := value.shape[axis]) > 1:
        first, second, odd = (
            along(value, axis, part)
            for part in np.split(np.arange(length), [length // 2, length - length % 2])
        )
        value = joined([recorder.apply(operation, first, second), odd], axis)
    return prefix(recorder, "+", value)


def along(value: Array, axis: int, positions: Any) -> Array:
    return value.moved(lambda x: np.take(x, positions, axis))


def _product(recorder: Recorder, left: Array, right: Array) -> Array:
    if left.data.ndim > 2 or right.data.ndim > 2 or left.shape[1] != right.shape[0]:
        raise NotUnderstood("The sizes of these matrices do not allow a product.")
    require_size([left.shape[0], right.shape[1]])
    work = left.size * right.shape[1]
    recorder.spend(work / _PRODUCTS_A_STEP)
    if (left.nodes is None and right.nodes is None) or not 0 < work <= MOST_RECORDED:
        return recorder.opaque(recorder.admit(Array(left.data @ right.data)), left, right)
    pairs = left.moved(lambda x: x.T[:, :, None]), right.moved(lambda x: x[:, None, :])
    total = folded(recorder, "+", recorder.apply("*", *pairs), 0)
    return total.moved(lambda x: x.reshape(left.shape[0], right.shape[1]))


def _matrix_power(recorder: Recorder, base: Array, exponent: Array) -> Array:
    if exponent.size != 1 or base.shape != base.shape[:1] * 2:
        raise NotUnderstood("^ takes a square matrix and a whole number. For each entry, use .^")
    power, result = recorder.whole(exponent).item(), Array(np.eye(len(base.data)))
    base = base if power >= 0 else solved(recorder, base, result)
    for digit in bin(abs(power))[2:]:
        result = _product(recorder, result, result)
        result = _product(recorder, result, base) if digit == "1" else result
    return result


def solved(recorder: Recorder, matrix: Array, rhs: Array) -> Array:
    """`matrix \\ rhs`, by least squares if there are more rows than columns."""
    if matrix.data.ndim > 2 or rhs.data.ndim > 2 or len(matrix.data) != len(rhs.data):
        raise NotUnderstood("The sizes of these matrices do not allow a division.")
    rows, columns = matrix.shape
    require_size([columns, rhs.shape[1]])
    recorder.spend(10 * rows * columns * (columns + rhs.shape[1]) / _PRODUCTS_A_STEP)
    finite = matrix.size and np.isfinite(matrix.data).all()
    if not finite or np.linalg.matrix_rank(matrix.data) < columns:
        raise NotUnderstood("This matrix is singular, so the division has no single answer.")
    if rows > columns:
        return recorder.opaque(Array(np.linalg.lstsq(matrix.data, rhs.data)[0]), matrix, rhs)
    recordable = rows**2 * (rows + rhs.shape[1]) <= MOST_RECORDED
    if (matrix.nodes is None and rhs.nodes is None) or not recordable:
        return recorder.opaque(Array(np.linalg.solve(matrix.data, rhs.data)), matrix, rhs)
    return along(_eliminated(recorder, joined([matrix, rhs], 1)), 1, rows + np.arange(rhs.shape[1]))


def _eliminated(recorder: Recorder, table: Array) -> Array:
    """Gauss-Jordan elimination, in operations that are recorded."""
    size = len(table.data)
    for k in range(size):
        order, best = np.arange(size), k + np.abs(table.data[k:, k]).argmax()
        order[[k, best]] = best, k
        table = along(table, 0, order)
        row = along(table, 0, [k])
        row = recorder.apply("/", row, along(row, 1, [k]))
        table = recorder.apply("-", table, recorder.apply("*", along(table, 1, [k]), row))
        table = joined(
            [along(table, 0, np.arange(k)), row, along(table, 0, np.arange(k + 1, size))], 0
        )
    return table
