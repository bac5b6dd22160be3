"""The values of macro expressions: numbers, truths, strings, arrays (lists) and tuples."""

import math
import operator
from collections import ChainMap
from collections.abc import Callable, Iterator
from itertools import product
from statistics import NormalDist
from typing import Any, NamedTuple

from lark import Tree

from epimacro.dynare.algebra.graph import COMPARISONS
from epimacro.dynare.source import parse_number
from epimacro.errors import InputError, unknown_name

MAX_ITEMS = 100_000
MAX_STEPS = 1_000_000
MAX_DEPTH = 32

_FROM_MATH = "exp log log10 sin cos tan asin acos atan sqrt cbrt erf erfc gamma lgamma"
_TYPES = {"boolean": bool, "real": float, "string": str, "tuple": tuple, "array": list}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in [*_FROM_MATH.split(), "floor", "ceil", "trunc"]},
    "ln": math.log,
    "abs": abs,
    "min": min,
    "max": max,
    "mod": math.fmod,
    "length": len,
    "sum": sum,
    "sign": lambda x: (x > 0) - (x < 0),
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "normpdf": lambda x, *moments: NormalDist(*moments).pdf(x),
    "normcdf": lambda x, *moments: NormalDist(*moments).cdf(x),
    "isempty": lambda x: len(x) == 0,
    **{f"is{name}": lambda x, kind=kind: type(x) is kind for name, kind in _TYPES.items()},
}
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    **COMPARISONS,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}


class Function(NamedTuple):
    arguments: list[str]
    body: Tree


def show(value: Any) -> str:
    """A value as Dynare writes it into the file: numbers have 15 digits."""
    if isinstance(value, list | tuple):
        inner = ", ".join(map(show, value))
        return f"[{inner}]" if isinstance(value, list) else f"({inner})"
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) else f"{value:.15g}"


def truth(value: Any) -> bool:
    if not isinstance(value, bool | float):
        raise InputError(f"A condition must be true, false or a number, not {show(value)[:40]}.")
    return bool(value)


class Evaluator:
    """Holds the macro variables, and counts its work so that no file can keep it busy for long."""

    def __init__(self) -> None:
        self.variables: ChainMap[str, Any] = ChainMap({"true": True, "false": False})
        self.steps = 0
        self.notes: list[str] = []

    def spend(self, steps: int = 1) -> None:
        self.steps += steps
        if self.steps > MAX_STEPS:
            raise InputError(f"The macros take more than the limit of {MAX_STEPS:,} steps.")

    def value(self, tree: Tree) -> Any:
        try:
            found = getattr(self, f"_{tree.data}")(*tree.children)
        except InputError:
            raise
        except (TypeError, ValueError, IndexError, ArithmeticError) as error:
            raise InputError(f"This macro expression has no value: {error}.") from None
        self.spend(self._size(found, MAX_DEPTH) // 20 + 1)
        return float(found) if type(found) is int else found

    def _size(self, value: Any, depth: int) -> int:
        if not isinstance(value, list | tuple):
            return _bounded(len(value)) if isinstance(value, str) else 1
        if not depth:
            raise InputError(f"Arrays may be nested at most {MAX_DEPTH} deep.")
        size = 0
        for item in value:
            size = _bounded(
                size + (1 if type(item) is float else max(self._size(item, depth - 1), 1))
            )
        return size

    def iterate(self, loop: Tree) -> Iterator[Any]:
        """Bind the loop's names to each item in turn."""
        names, source, condition = loop.children
        items = self.value(source)
        if not isinstance(items, list):
            raise InputError(f"A loop needs an array, such as 1:3, not {show(items)[:40]}.")
        for item in items:
            self.spend()
            parts = (item,) if len(names.children) == 1 else item
            if not isinstance(parts, tuple) or len(parts) != len(names.children):
                raise InputError(
                    f"The loop has {len(names.children)} names, but an item is {show(item)[:40]}."
                )
            self.variables.update(zip(map(str, names.children), parts, strict=True))
            if condition is None or truth(self.value(condition)):
                yield item

    # `value` reaches each method below by the name of its rule in macro.lark.

    def _number(self, token: str) -> float:
        return parse_number(token)

    def _string(self, token: str) -> str:
        return token[1:-1]

    def _name(self, name: str) -> Any:
        if name not in self.variables or isinstance(self.variables[name], Function):
            raise unknown_name(
                "macro variable", str(name), self.variables.keys() - {"true", "false"}
            )
        return self.variables[name]

    def _items(self, *items: Tree) -> list[Any]:
        return list(map(self.value, items))

    def _array(self, items: Tree | None) -> list[Any]:
        return self.value(items) if items else []

    def _group(self, items: Tree) -> Any:
        values = self.value(items)
        return values[0] if len(values) == 1 else tuple(values)

    def _comprehension(self, item: Tree, loop: Tree) -> list[Any]:
        return [self.value(item) for _ in self.iterate(loop)]

    def _selection(self, source: Tree, condition: Tree) -> list[Any]:
        if source.data != "member":
            raise InputError("Write a selection as [i in array when condition].")
        target: Any = source.children[0]
        names = Tree("names", list(target.scan_values(lambda token: True)))
        return list(self.iterate(Tree("loop", [names, source.children[1], condition])))

    def _call(self, name: str, items: Tree) -> Any:
        if name == "defined":
            return next(items.scan_values(lambda token: True), None) in self.variables
        arguments, own = self.value(items), self.variables.get(name)
        if not isinstance(own, Function):
            if name not in _FUNCTIONS:
                raise unknown_name("macro function", str(name), _FUNCTIONS)
            return _FUNCTIONS[name](*arguments)
        if len(self.variables.maps) > MAX_DEPTH:
            raise InputError(f"Macro functions may be nested at most {MAX_DEPTH} deep.")
        self.variables = self.variables.new_child(dict(zip(own.arguments, arguments, strict=True)))
        try:
            return self.value(own.body)
        finally:
            self.variables = self.variables.parents

    def _index(self, source: Tree, items: Tree) -> Any:
        whole, wanted = self.value(source), self.value(items)
        places = [k for item in wanted for k in (item if isinstance(item, list) else [item])]
        if any(k % 1 or not 1 <= k <= len(whole) for k in places):
            raise InputError(f"An index must be a whole number from 1 to {len(whole)}.")
        picked = [whole[int(k) - 1] for k in places]
        single = len(wanted) == 1 and not isinstance(wanted[0], list)
        return "".join(picked) if isinstance(whole, str) else picked[0] if single else picked

    def _span(self, *parts: Tree | None) -> list[float]:
        first, *middle, last = (self.value(part) for part in parts if part is not None)
        step = middle[0] if middle else 1.0
        _bounded((last - first) / step)
        values: list[float] = []
        # Dynare adds the step over and over, so rounding can lose the last value.
        while (last - first) * step >= 0:
            _bounded(len(values))
            values.append(float(first))
            first += step
        if abs(first - last) < 1e-9 * abs(step) and values:
            self.notes.append(
                f"As in Dynare, rounding ends a range at {show(values[-1])}, "
                f"one step short of {show(last)}."
            )
        return values

    def _binary(self, left: Tree, symbol: str, right: Tree) -> Any:
        a, b = self.value(left), self.value(right)
        if not isinstance(a, list) or symbol in ("+", "==", "!="):
            if symbol not in _OPERATORS:
                raise InputError(f"{symbol} needs two arrays.")
            return _OPERATORS[symbol](a, b)
        if symbol in ("*", "^"):
            factors = [a, b] if symbol == "*" else [a] * int(min(b, MAX_DEPTH))
            _bounded(math.prod(map(len, factors)))
            return [
                sum((x if isinstance(x, tuple) else (x,) for x in row), ())
                for row in product(*factors)
            ]
        self.spend(len(a) * len(b) // 20)
        if symbol == "|":
            return a + [x for x in b if x not in a]
        if symbol not in ("-", "&"):
            raise InputError(f"{symbol} does not apply to arrays.")
        return [x for x in a if (x in b) == (symbol == "&")]

    def _member(self, item: Tree, source: Tree) -> bool:
        return self.value(item) in self.value(source)

    def _either(self, left: Tree, right: Tree) -> bool:
        return truth(self.value(left)) or truth(self.value(right))

    def _both(self, left: Tree, right: Tree) -> bool:
        return truth(self.value(left)) and truth(self.value(right))

    def _negation(self, operand: Tree) -> bool:
        return not truth(self.value(operand))

    def _signed(self, sign: str, operand: Tree) -> float:
        return self.value(operand) * (-1.0 if sign == "-" else 1.0)

    def _cast(self, kind: str, operand: Tree) -> Any:
        value = self.value(operand)
        items = value if isinstance(value, list | tuple) else [value]
        if "array" in kind or "tuple" in kind:
            return list(items) if "array" in kind else tuple(items)
        if "string" in kind:
            return show(value)
        (only,) = items
        number = float(only == "true" if only in ("true", "false") else only)
        return number if "real" in kind else bool(number)


def _bounded(size: Any) -> int:
    if not size <= MAX_ITEMS:
        raise InputError(
            f"A range, array or string is longer than the limit of {MAX_ITEMS:,} items."
        )
    return int(max(size, 0))
