"""A model's equations, and the numbers that make one problem of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from epimacro.dynare.algebra.calculus import Calculus
from epimacro.dynare.algebra.graph import Graph, Node, evaluate, needed
from epimacro.dynare.algebra.residuals import Residuals
from epimacro.errors import InputError

MAX_VARIABLES = 5000


class Equation(NamedTuple):
    """`left = right`, with the variable and bounds of its complementarity condition, if any."""

    left: int
    right: int
    label: str
    bounded: tuple[str, int | None, int | None] | None = None
    #: The size of its terms before they cancel, which is what rounding is relative to.
    magnitude: int | None = None


class Problem(NamedTuple):
    """Rows are the endogenous and then the exogenous variables."""

    parameters: Float[np.ndarray, " parameters"]
    #: What STEADY_STATE() gives.
    steady: Float[np.ndarray, " variables"]
    #: The values before the first period, from the latest back, and after the last.
    before: Float[np.ndarray, "variables lags"]
    after: Float[np.ndarray, "variables leads"]
    exogenous: Float[np.ndarray, "exogenous T"]

    @property
    def horizon(self) -> int:
        return self.exogenous.shape[1]

    def padded(self, paths: Float[np.ndarray, "n T"]) -> Float[np.ndarray, "variables _"]:
        return np.hstack([self.before[:, ::-1], np.vstack([paths, self.exogenous]), self.after])


def variables_read(nodes: Sequence[Node], equations: Iterable[Equation]) -> list[tuple[str, int]]:
    """Each variable with its lead or lag, in the order in which the equations came to it."""
    sides = (side for equation in equations for side in (equation.left, equation.right))
    return [nodes[k][2] for k in needed(nodes, sides) if nodes[k][0] == "variable"]


@dataclass(frozen=True)
class System:
    nodes: tuple[Node, ...]
    endogenous: tuple[str, ...]
    exogenous: tuple[str, ...]
    parameters: tuple[str, ...]
    #: A bounded variable's equation stands in that variable's place.
    equations: tuple[Equation, ...]
    static_equations: tuple[Equation, ...]
    #: Whether a singular Jacobian gets the shortest step that fits, as with `robust_lin_solve`.
    may_be_singular: bool = False

    @classmethod
    def of(
        cls, graph: Graph, names: Sequence[Sequence[str]], *groups: Sequence[Equation]
    ) -> "System":
        """From the three kinds of names, and the dynamic and the static equations."""
        calculus = Calculus(graph)

        def measured(equation: Equation) -> Equation:
            difference = graph.add("-", equation.left, equation.right)
            return equation._replace(magnitude=equation.magnitude or calculus.magnitude(difference))

        dynamic, static = ([measured(equation) for equation in group] for group in groups)
        bounded = {equation.bounded[0]: equation for equation in dynamic if equation.bounded}
        others = (equation for equation in dynamic if not equation.bounded)
        paired = tuple(bounded.get(name) or next(others) for name in names[0])
        endogenous, exogenous, parameters = map(tuple, names)
        system = cls(tuple(graph.nodes), endogenous, exogenous, parameters, paired, tuple(static))
        size = len(endogenous) + sum(system.lags.values()) + sum(system.leads.values())
        if size > MAX_VARIABLES:
            raise InputError(
                f"With its leads and lags the model has {size:,} variables; "
                f"the limit is {MAX_VARIABLES:,}."
            )
        return system

    @property
    def names(self) -> tuple[tuple[str, ...], ...]:
        return self.endogenous, self.exogenous, self.parameters

    @cached_property
    def row(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.endogenous + self.exogenous)}

    @cached_property
    def lags(self) -> dict[str, int]:
        """How far back the equations read each variable that they read with a lag."""
        read = sorted(variables_read(self.nodes, self.equations), reverse=True)
        return {name: -shift for name, shift in read if shift < 0}

    @cached_property
    def leads(self) -> dict[str, int]:
        read = sorted(variables_read(self.nodes, self.equations))
        return {name: shift for name, shift in read if shift > 0}

    @cached_property
    def used_parameters(self) -> list[str]:
        equations = (*self.equations, *self.static_equations)
        ends = [
            k for x in equations for k in (x.left, x.right, *(x.bounded or "")[1:]) if k is not None
        ]
        return [
            self.nodes[k][2] for k in needed(self.nodes, ends) if self.nodes[k][0] == "parameter"
        ]

    @cached_property
    def at_rest(self) -> "System":
        """The static model, in which every variable keeps one value."""
        graph = Graph(self.nodes)

        def leaf(operation: str, constant: Any) -> int:
            if operation == "parameter":
                return graph.add(operation, constant=constant)
            return graph.add(
                "variable", constant=(constant if operation == "steady" else constant[0], 0)
            )

        sides = graph.substitute(
            (k for x in self.static_equations for k in (x.left, x.right)), leaf
        )
        labels = (equation.label for equation in self.static_equations)
        static = list(map(Equation, sides[::2], sides[1::2], labels))
        return System.of(graph, self.names, static, static)

    @cached_property
    def residuals(self) -> Residuals:
        sides = [(x.left, x.right, x.magnitude or 0) for x in self.equations]
        return Residuals(self.nodes, sides, set(self.endogenous))

    @cached_property
    def leaf_places(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The row and shift of each leaf that is a variable, and the place of each other leaf.

        That place is among the parameters, followed by the steady state.
        """
        place = {("parameter", name): k for k, name in enumerate(self.parameters)}
        place |= {("steady", name): len(self.parameters) + k for name, k in self.row.items()}
        leaves = self.residuals.leaves
        dated = [(self.row[read[0]], read[1]) for kind, read in leaves if kind == "variable"]
        rows, shifts = np.array(dated, int).reshape(-1, 2).T
        return rows, shifts, np.array([place[leaf] for leaf in leaves[len(dated) :]], int)

    def inputs(
        self, problem: Problem, padded: np.ndarray, periods: Any
    ) -> Float[np.ndarray, "leaves k"]:
        """What `residuals` takes, with a column for each of these periods."""
        rows, shifts, places = self.leaf_places
        dated = padded[rows[:, None], problem.before.shape[1] + shifts[:, None] + periods]
        fixed = np.concatenate([problem.parameters, problem.steady])[places]
        return np.vstack([dated, np.broadcast_to(fixed[:, None], (len(fixed), len(periods)))])

    def bounds(self, parameters: Any) -> list[tuple[Any, Any]]:
        """Each variable's lower and upper bound. `parameters` is indexed by position."""

        def value(node: int | None, otherwise: float) -> Any:
            return otherwise if node is None else evaluate(self.nodes, [node], leaf)[0]

        def leaf(operation: str, name: str) -> Any:
            return parameters[self.parameters.index(name)]

        ends = [equation.bounded or ("", None, None) for equation in self.equations]
        return [(value(low, -np.inf), value(high, np.inf)) for _, low, high in ends]
