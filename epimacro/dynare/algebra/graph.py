"""Expressions as one shared graph, which NumPy or JAX can evaluate."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import import_module
from typing import Any

import jax
import numpy as np
from lark import Tree

from epimacro.dynare.source import parse_number
from epimacro.errors import InputError, unknown_name

#: An operation, the nodes that it takes, and any constant that it needs.
Node = tuple[str, tuple[int, ...], Any]
#: From a name and a lead (negative for a lag) to its node.
Lookup = Callable[[str, int], int]
MAX_NODES = 500_000
MAX_SHIFT = 200

#: A longer sum or product is built as a balanced tree, so that the graph stays shallow.
LONGEST_CHAIN = 12

_ARITHMETIC: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
}
COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_UNARY = (
    "exp log log10 sqrt cbrt abs sign floor ceil "
    "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
)
_ARRAY_FUNCTIONS = {name: name for name in _UNARY.split()} | {
    "ln": "log",
    "max": "maximum",
    "min": "minimum",
}
_SPECIAL_FUNCTIONS = {"erf": "erf", "erfc": "erfc", "normcdf": "ndtr"}
FUNCTIONS = {*_ARRAY_FUNCTIONS, *_SPECIAL_FUNCTIONS, "normpdf"}
#: All that `compute` knows. "select" takes a flag, the value if it is set, and the value if not.
OPERATIONS = {*_ARITHMETIC, *COMPARISONS, *FUNCTIONS, "^", "select"}
#: Operations whose value moves in steps, so that their derivative is zero.
STEPWISE = {*COMPARISONS, "sign", "floor", "ceil"}


class Graph:
    """Nodes in an order in which each follows its arguments. Equal nodes are stored once."""

    def __init__(self, nodes: Sequence[Node] = ()) -> None:
        self.nodes = list(nodes)
        self._index = {node: index for index, node in enumerate(nodes)}

    def add(self, operation: str, *arguments: int, constant: Any = None) -> int:
        node = operation, arguments, constant
        if node not in self._index:
            if len(self.nodes) >= MAX_NODES:
                raise InputError(f"The model has more than the limit of {MAX_NODES:,} operations.")
            self._index[node] = len(self.nodes)
            self.nodes.append(node)
        return self._index[node]

    def number(self, value: float) -> int:
        return self.add("number", constant=float(value))

    def build(
        self, tree: Any, lookup: Lookup, special: Callable[[str, list[Tree]], int | None]
    ) -> int:
        """The node of a syntax tree. `special` gets the first say on each call."""

        def node(tree: Any) -> int:
            parts = tree.children
            if tree.data == "number":
                return self.number(parse_number(parts[0]))
            if tree.data == "name":
                return lookup(str(parts[0]), 0)
            if tree.data == "signed":
                return self.add("neg", node(parts[1])) if parts[0] == "-" else node(parts[1])
            if tree.data == "raised":
                return self.add("^", node(parts[0]), node(parts[1]))
            if tree.data == "call":
                return call(str(parts[0]), parts[1:])
            if tree.data not in ("sum", "product", "compare"):
                raise InputError("An equation may hold no text, struct or matrix.")
            result = node(parts[0])
            symbols = [symbol.lstrip(".").replace("~", "!") for symbol in parts[1::2]]
            rest = list(zip(symbols, map(node, parts[2::2]), strict=True))
            if len(rest) > LONGEST_CHAIN:
                rest = self._gathered(rest)
            for symbol, operand in rest:
                result = self.add(symbol, result, operand)
            return result

        def call(name: str, arguments: list[Tree]) -> int:
            if (found := special(name, arguments)) is not None:
                return found
            if name.lower() not in FUNCTIONS:
                raise unknown_name("or unsupported function", name, sorted(FUNCTIONS))
            return self._function(name.lower(), list(map(node, arguments)))

        return node(tree)

    def _gathered(self, terms: list[tuple[str, int]]) -> list[tuple[str, int]]:
        """The terms that are added as one, and those that are subtracted. Likewise for factors."""
        join = "+" if terms[0][0] in "+-" else "*"
        return [
            (symbol, self.fold(join, [node for its, node in terms if its == symbol]))
            for symbol in dict(terms)
        ]

    def fold(self, operation: str, nodes: Sequence[int]) -> int:
        if len(nodes) == 1:
            return nodes[0]
        halves = nodes[: len(nodes) // 2], nodes[len(nodes) // 2 :]
        return self.add(operation, *(self.fold(operation, half) for half in halves))

    def substitute(self, outputs: Iterable[int], leaf: Callable[[str, Any], int]) -> list[int]:
        """The outputs, with each leaf but a number replaced by `leaf(operation, constant)`."""
        outputs, copies = list(outputs), dict[int, int]()
        for index in needed(self.nodes, outputs):
            operation, arguments, constant = self.nodes[index]
            if arguments:
                copies[index] = self.add(operation, *(copies[k] for k in arguments))
            else:
                copies[index] = index if operation == "number" else leaf(operation, constant)
        return [copies[index] for index in outputs]

    def _function(self, name: str, arguments: list[int]) -> int:
        counts = (2,) if name in ("max", "min") else (1, 3) if name.startswith("norm") else (1,)
        if len(arguments) not in counts:
            raise InputError(
                f"{name} takes {' or '.join(map(str, counts))} arguments, not {len(arguments)}."
            )
        if len(arguments) < 3:
            return self.add(name, *arguments)
        value, mean, spread = arguments
        standard = self.add(name, self.add("/", self.add("-", value, mean), spread))
        return self.add("/", standard, spread) if name == "normpdf" else standard


def shift_of(name: str, arguments: list[Any]) -> int:
    """The whole number in x(-1) or x(+2)."""
    tree, sign = arguments[0], 1
    while tree.data == "signed":
        tree, sign = tree.children[1], -sign if tree.children[0] == "-" else sign
    if len(arguments) != 1 or tree.data != "number" or not tree.children[0].isdecimal():
        raise InputError(f"The lead or lag of {name} must be a whole number, as in {name}(-1).")
    if len(tree.children[0]) > 4 or int(tree.children[0]) > MAX_SHIFT:
        raise InputError(f"A lead or lag may be at most {MAX_SHIFT} periods.")
    return sign * int(tree.children[0])


def needed(nodes: Sequence[Node], outputs: Iterable[int], known: Any = ()) -> list[int]:
    """The nodes that the outputs rest on, in order, short of those already known."""
    seen: set[int] = set()
    waiting = list(outputs)
    while waiting:
        if (index := waiting.pop()) not in seen and index not in known:
            seen.add(index)
            waiting += nodes[index][1]
    return sorted(seen)


def evaluate(nodes: Sequence[Node], outputs: Iterable[int], leaf: Callable[..., Any]) -> list[Any]:
    """The outputs' values. `leaf(operation, constant, *arguments)` gives what is not arithmetic."""
    outputs, values = list(outputs), dict[int, Any]()
    with np.errstate(all="ignore"):
        for index in needed(nodes, outputs):
            operation, arguments, constant = node = nodes[index]
            if operation == "number" or operation in OPERATIONS:
                values[index] = node_value(node, values)
            else:
                values[index] = leaf(operation, constant, *(values[k] for k in arguments))
    return [values[index] for index in outputs]


def node_value(node: Node, values: Mapping[int, Any]) -> Any:
    """A number or an operation. It stays in NumPy unless an argument is JAX's, to trace less."""
    operation, arguments, constant = node
    if operation == "number":
        return np.float64(constant)
    operands = [values[k] for k in arguments]
    traced = any(isinstance(operand, jax.Array) for operand in operands)
    return compute(operation, operands, jax.numpy if traced else np)


def compute(operation: str, arguments: Sequence[Any], xp: Any = np) -> Any:
    """One of the `OPERATIONS`, entry by entry, with NumPy or `jax.numpy`."""
    if operation in _ARITHMETIC:
        return _ARITHMETIC[operation](*arguments)
    if operation in COMPARISONS:
        return COMPARISONS[operation](*arguments) * 1.0
    if operation == "^":
        base, power = arguments
        # A whole power is defined, with its derivative, at zero and below.
        whole = isinstance(power, np.float64) and power.is_integer() and abs(power) < 100
        return base ** (int(power) if whole else power)
    if operation == "select":
        return xp.where(arguments[0] != 0, *arguments[1:])[()]
    if operation in _ARRAY_FUNCTIONS:
        return getattr(xp, _ARRAY_FUNCTIONS[operation])(*arguments)
    if operation in _SPECIAL_FUNCTIONS:
        # Few files need it, and importing it takes a tenth of a short run.
        special = import_module("scipy.special" if xp is np else "jax.scipy.special")
        return getattr(special, _SPECIAL_FUNCTIONS[operation])(*arguments)
    return xp.exp(-(arguments[0] ** 2) / 2) / math.sqrt(2 * math.pi)


def downstream(nodes: Sequence[Node], sources: Iterable[int]) -> set[int]:
    """The sources, and every node that rests on one."""
    reached = set(sources)
    for index in range(min(reached, default=len(nodes)), len(nodes)):
        if not reached.isdisjoint(nodes[index][1]):
            reached.add(index)
    return reached
