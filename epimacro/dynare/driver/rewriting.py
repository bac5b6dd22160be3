"""Options that replace a model's equations with others."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from epimacro.dynare.algebra.calculus import Calculus
from epimacro.dynare.algebra.graph import Graph, downstream
from epimacro.dynare.driver.equations import Equations
from epimacro.dynare.system import Equation, System, variables_read
from epimacro.errors import InputError

DISCOUNT = "optimal_policy_discount_factor"


class Row(NamedTuple):
    """A row of `oo_.endo_simul`. It holds `variable` at `shift` periods from its column's date."""

    name: str
    variable: str
    shift: int = 0
    #: Whether it holds the change in that from the period before.
    change: bool = False


def _variable_nodes(graph: Graph, names: Any) -> set[int]:
    leaves = (
        k for k, node in enumerate(graph.nodes) if node[0] == "variable" and node[2][0] in names
    )
    return downstream(graph.nodes, leaves)


def _shifted(graph: Graph, node: int, by: int) -> int:
    def leaf(operation: str, read: Any) -> int:
        return graph.add(
            operation, constant=(read[0], read[1] + by) if operation == "variable" else read
        )

    return graph.substitute([node], leaf)[0]


def add_planner(model: Equations, objective: int, bounds: Sequence[Any], where: str) -> None:
    """Put a planner's first-order conditions, under commitment, before the model's equations."""
    graph, calculus, chosen = model.graph, Calculus(model.graph), model.named("endogenous")
    if model.dynamic != model.static:
        raise InputError("ramsey_model cannot be used with the tags static and dynamic.")
    if any(shift for _, shift in variables_read(graph.nodes, [Equation(objective, objective, "")])):
        raise InputError("The planner's objective may hold no leads or lags.")
    terms = [objective]
    for number, equation in enumerate(model.dynamic, 1):
        model.kinds[f"MULT_{number}"] = "endogenous"
        model.long_names[f"MULT_{number}"] = f"Multiplier of equation {number}"
        multiplier = graph.add("variable", constant=(f"MULT_{number}", 0))
        terms.append(graph.add("*", multiplier, graph.add("-", equation.left, equation.right)))
    moving, slopes = _variable_nodes(graph, set(chosen)), defaultdict(list)
    discount = graph.add("parameter", constant=DISCOUNT)
    for term in terms:
        for leaf, slope in calculus.gradient(term, moving).items():
            name, shift = graph.nodes[leaf][2]
            weight = graph.add("^", discount, graph.number(-shift)) if shift else calculus.one
            slopes[name].append(calculus.times(weight, _shifted(graph, slope, -shift)))
    limits: dict[str, Any] = {}
    for name, *ends in bounds:
        earlier = limits.get(name, (name, None, None))[1:]
        limits[name] = (
            name,
            *(old if new is None else new for old, new in zip(earlier, ends, strict=True)),
        )
    conditions = [
        Equation(
            calculus.total(slopes[name]),
            calculus.zero,
            f"the planner's condition for {name} ({where})",
            limits.get(name),
        )
        for name in chosen
    ]
    model.dynamic, model.static = conditions + model.dynamic, conditions + model.static


def rows_of(model: Equations) -> list[Row]:
    """The variables, then those that Dynare adds so that no lead or lag is longer than one."""
    endogenous = model.named("endogenous")
    read, added = variables_read(model.graph.nodes, model.dynamic), dict[Row, None]()
    for sign, inner in ((1, True), (1, False), (-1, True), (-1, False)):
        kind = f"AUX_{'ENDO' if inner else 'EXO'}_{'LEAD' if sign > 0 else 'LAG'}"
        for name, shift in (
            pair for pair in read if (model.kinds[pair[0]] == "endogenous") == inner
        ):
            for step in range(inner, sign * shift):
                added[Row(f"{kind}_{name}_{step}", name, sign * step)] = None
    return [*(Row(name, name) for name in endogenous), *added]


def differentiate_forward(model: Equations, rows: list[Row], chosen: Sequence[str]) -> list[Row]:
    """Write x(+1) as x plus next period's change, which is zero after the last period.

    With none `chosen`, that holds for every variable with a lead. Returns the rows then.
    """
    graph = model.graph
    leading = [row for row in rows if "_LEAD_" in row.name and row.name != row.variable]
    holder = {(row.variable, row.shift + 1): row.name for row in leading}
    changes: dict[str, Row] = {}

    def variable(name: str, shift: int = 0) -> int:
        return graph.add("variable", constant=(name, shift))

    def leaf(operation: str, read: Any) -> int:
        if operation != "variable" or read[1] < 1:
            return graph.add(operation, constant=read)
        if (name := holder.get(read, read[0])) not in chosen and chosen:
            return variable(name, 1)
        row = changes.setdefault(name, Row(f"AUX_DIFF_FWRD_{name}", read[0], read[1] - 1, True))
        return graph.add("+", variable(name), variable(row.name, 1))

    def define(row: Row, value: int) -> None:
        model.kinds[row.name] = "endogenous"
        model.long_names[row.name] = "Added by differentiate_forward_vars"
        equation = Equation(variable(row.name), value, f"the definition of {row.name}")
        model.dynamic.append(equation)
        model.static.append(equation)

    for row in leading:
        define(row, variable(row.variable, row.shift))
    sides = graph.substitute((side for equation in model.dynamic for side in equation[:2]), leaf)
    model.dynamic = [
        x._replace(left=a, right=b)
        for x, a, b in zip(model.dynamic, sides[::2], sides[1::2], strict=True)
    ]
    for name, row in changes.items():
        define(row, graph.add("-", variable(name), variable(name, -1)))
    return [*rows, *changes.values()]


def linearised(system: System) -> System:
    """The equations to first order around the steady state."""
    graph = Graph(system.nodes)
    calculus, misses = Calculus(graph), [graph.add("-", x.left, x.right) for x in system.equations]
    moving, equations = _variable_nodes(graph, system.row), []

    def at_rest(operation: str, read: Any) -> int:
        if operation == "variable":
            return graph.add("steady", constant=read[0])
        return graph.add(operation, constant=read)

    for equation, miss in zip(system.equations, misses, strict=True):
        slopes = calculus.gradient(miss, moving)
        steady = graph.substitute(slopes, at_rest)
        fixed = graph.substitute(slopes.values(), at_rest)
        terms = zip(slopes, steady, fixed, strict=True)
        total = calculus.total(
            [calculus.times(slope, graph.add("-", x, rest)) for x, rest, slope in terms]
        )
        equations.append(Equation(total, calculus.zero, equation.label, equation.bounded))
    return System.of(graph, system.names, equations, system.static_equations)
