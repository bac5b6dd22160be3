"""Derivatives of expressions, as further nodes of their graph."""

import math
from collections import defaultdict
from collections.abc import Container

from epimacro.dynare.algebra.graph import STEPWISE, Graph, needed


# SymPy would do this too, but importing it takes as long as importing JAX.
class Calculus:
    """Builds nodes, leaving out sums with zero and products with one."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.zero, self.one = graph, graph.number(0), graph.number(1)
        self._magnitudes: dict[int, int] = {}

    def total(self, terms: list[int]) -> int:
        terms = [term for term in terms if term != self.zero]
        return self.graph.fold("+", terms) if terms else self.zero

    def times(self, first: int, second: int) -> int:
        if self.zero in (first, second):
            return self.zero
        if self.one in (first, second):
            return first if second == self.one else second
        return self.graph.add("*", first, second)

    def gradient(
        self, output: int, moving: Container[int], stops: Container[int] = ()
    ) -> dict[int, int]:
        """The derivative of `output` in each leaf among the `moving` nodes, and in each of `stops`.

        `moving` holds the leaves of interest and all that rests on them.
        """
        nodes, slopes = self.graph.nodes, {}
        adjoints: defaultdict[int, list[int]] = defaultdict(list, {output: [self.one]})
        inner = [k for k in self._below(output, stops) if k in moving]
        for index in reversed(inner):
            operation, arguments, _ = nodes[index]
            if (adjoint := self.total(adjoints[index])) == self.zero or operation in STEPWISE:
                continue
            if not arguments or index in stops:
                slopes[index] = adjoint
                continue
            for position, argument in enumerate(arguments):
                if argument in moving:
                    adjoints[argument].append(self._pulled_back(adjoint, index, position))
        return slopes

    def _below(self, output: int, stops: Container[int]) -> list[int]:
        inside = needed(self.graph.nodes, [output], stops)
        edge = {k for index in inside for k in self.graph.nodes[index][1] if k in stops}
        return sorted({output, *inside, *edge})

    def _pulled_back(self, adjoint: int, index: int, position: int) -> int:
        """The chain rule: what a node with this adjoint adds to that of one argument."""
        add, (operation, arguments, _) = self.graph.add, self.graph.nodes[index]
        if operation == "+" or (operation, position) == ("-", 0):
            return adjoint
        if operation in ("-", "neg"):
            return add("neg", adjoint)
        if operation == "*":
            return self.times(adjoint, arguments[1 - position])
        if operation == "/":
            over = add("/", adjoint, arguments[1])
            return add("neg", self.times(over, index)) if position else over
        if operation in ("max", "min"):
            # At a tie Dynare follows the second argument.
            flag = add(">" if operation == "max" else "<", *arguments)
        elif operation == "select" and position:
            flag, position = arguments[0], position - 1
        elif operation == "select":
            return self.zero
        else:
            return self.times(adjoint, self._slope(index, position))
        return add("select", flag, *((self.zero, adjoint) if position else (adjoint, self.zero)))

    def _slope(self, index: int, position: int) -> int:
        add, number, one = self.graph.add, self.graph.number, self.one
        operation, (x, *others), _ = self.graph.nodes[index]
        if operation == "^" and position:
            return add("select", x, add("*", index, add("log", add("abs", x))), self.zero)
        if operation == "^":
            kind, _, power = self.graph.nodes[others[0]]
            less = number(power - 1) if kind == "number" else add("-", others[0], one)
            return self.times(others[0], x if less == one else add("^", x, less))

        def over(node: int, scale: float = 1) -> int:
            return add("/", number(scale), node)

        def square(node: int) -> int:
            return add("*", node, node)

        rules = {
            "exp": lambda: index,
            "log": lambda: over(x),
            "ln": lambda: over(x),
            "log10": lambda: over(x, 1 / math.log(10)),
            "sqrt": lambda: over(index, 1 / 2),
            "cbrt": lambda: over(square(index), 1 / 3),
            "abs": lambda: add("sign", x),
            "sin": lambda: add("cos", x),
            "cos": lambda: add("neg", add("sin", x)),
            "tan": lambda: add("+", one, square(index)),
            "asin": lambda: over(add("sqrt", add("-", one, square(x)))),
            "acos": lambda: over(add("sqrt", add("-", one, square(x))), -1),
            "atan": lambda: over(add("+", one, square(x))),
            "sinh": lambda: add("cosh", x),
            "cosh": lambda: add("sinh", x),
            "tanh": lambda: add("-", one, square(index)),
            "asinh": lambda: over(add("cosh", index)),
            "acosh": lambda: over(add("sinh", index)),
            "atanh": lambda: over(add("-", one, square(x))),
            "erf": lambda: over(add("exp", square(x)), 2 / math.sqrt(math.pi)),
            "erfc": lambda: over(add("exp", square(x)), -2 / math.sqrt(math.pi)),
            "normcdf": lambda: add("normpdf", x),
            "normpdf": lambda: add("neg", add("*", x, index)),
        }
        return rules[operation]()

    def magnitude(self, output: int) -> int:
        """The size that an expression would have if none of its terms cancelled."""
        add, sizes = self.graph.add, self._magnitudes
        for index in needed(self.graph.nodes, [output], sizes):
            operation, arguments, _ = self.graph.nodes[index]
            if operation in ("+", "-", "*"):
                sizes[index] = add("*" if operation == "*" else "+", *(sizes[k] for k in arguments))
            elif operation == "/":
                sizes[index] = add("/", sizes[arguments[0]], add("abs", arguments[1]))
            else:
                sizes[index] = sizes[arguments[0]] if operation == "neg" else add("abs", index)
        return sizes[output]
