"""Which equation is really at fault when a model has no solution."""

import dataclasses
from typing import Any

import numpy as np

from epimacro.dynare.algebra.graph import Graph, evaluate, needed
from epimacro.dynare.algebra.tables import Table
from epimacro.dynare.sparse.newton import Paths, Stack
from epimacro.dynare.sparse.route import Search, flat_guess
from epimacro.dynare.system import Equation, Problem, System

_NEEDS_POSITIVE = {
    "sqrt": "the square root",
    "log": "the logarithm",
    "ln": "the logarithm",
    "log10": "the logarithm",
    "^": "a fractional power",
}
#: What a root or logarithm is given in place of a smaller argument, to see where that would lead.
_FLOOR = 1e-12
#: The most unknowns of all periods for which equations are tested for dependence.
_MOST_DENSE = 1200


def diagnose(system: System, problem: Problem, first_period: int) -> str:
    """The cause of a failure, or nothing if none of the known ones is found."""
    with np.errstate(all="ignore"):
        return (
            _singular(system, problem)
            or _wrong_sign(system, problem)
            or _out_of_range(system, problem, first_period)
        )


def _listed(equations: list[Equation]) -> str:
    return " and ".join(x.label for x in equations[:4]) + ", among others," * (len(equations) > 4)


def _singular(system: System, problem: Problem) -> str:
    """Judged over a few periods, at a random point, where no slope is zero by coincidence."""
    if any(equation.bounded for equation in system.equations):
        return ""
    count, reach = len(system.equations), problem.before.shape[1] + problem.after.shape[1]
    short = problem._replace(exogenous=problem.exogenous[:, : reach + 1])
    guess, stack = flat_guess(system, short), Stack(system, short)
    noise = np.random.default_rng(0).random(guess.shape)
    point = guess * (1 + 0.01 * noise) + 1e-3 * noise
    matrix = stack.jacobian(stack.residual(short.padded(point), np.arange(short.horizon)))
    width = matrix.shape[0] // short.horizon
    if empty := [
        k for k in np.flatnonzero(np.diff(matrix.tocsr().indptr) == 0) % width if k < count
    ]:
        return (
            f"{_listed([system.equations[k] for k in sorted(set(empty))])} leaves the system "
            "singular: in the first or the last period it holds only values that are already "
            "fixed. Give it a variable of the current period, for example by shifting its dates."
        )
    if matrix.shape[0] > _MOST_DENSE or not np.isfinite(dense := matrix.toarray()).all():
        return ""
    for axis in (1, 0, 1):
        dense = dense / np.maximum(np.abs(dense).max(axis, keepdims=True), 1e-300)
    left, sizes, _ = np.linalg.svd(dense)
    if sizes[-1] > 1e-14 * sizes[0]:
        return ""
    involved = sorted({k for k in np.flatnonzero(np.abs(left[:, -1]) > 1e-6) % width if k < count})
    return (
        f"the system is singular, because {_listed([system.equations[k] for k in involved])} "
        "do not each add a condition of their own, at least near the terminal values."
    )


def _solution(system: System, problem: Problem) -> Paths | None:
    return Search(system).from_scratch(problem, flat_guess(system, problem))


def _wrong_sign(system: System, problem: Problem) -> str:
    bounded = [equation for equation in system.equations if equation.bounded]
    for turned in [[equation] for equation in bounded[:6]] + [bounded] * (len(bounded) > 1):
        equations = [
            x._replace(left=x.right, right=x.left) if x in turned else x for x in system.equations
        ]
        if _solution(dataclasses.replace(system, equations=tuple(equations)), problem) is not None:
            return (
                f"the sign of {_listed(turned)} does not fit its bound. At a lower bound the left "
                "side must exceed the right, and at an upper bound fall short of it. With its two "
                "sides swapped, the model has a solution."
            )
    return ""


def _out_of_range(system: System, problem: Problem, first_period: int) -> str:
    """Solve with a floor under every root and logarithm, and see where the floor first holds."""
    graph, copies, risky = Graph(system.nodes), dict[int, int](), list[int]()
    for index in needed(system.nodes, (k for x in system.equations for k in (x.left, x.right))):
        operation, arguments, constant = system.nodes[index]
        inner = [copies[k] for k in arguments]
        if operation in _NEEDS_POSITIVE and not (
            operation == "^" and _is_whole(system, problem, arguments[1])
        ):
            risky.append(index)
            inner[0] = graph.add("max", inner[0], graph.number(_FLOOR))
        copies[index] = graph.add(operation, *inner, constant=constant)
    floored = [
        Equation(copies[x.left], copies[x.right], x.label, x.bounded) for x in system.equations
    ]
    relaxed = System.of(graph, system.names, floored, floored)
    if not risky or (paths := _solution(relaxed, problem)) is None:
        return ""
    leaves = [graph.add(kind, constant=read) for kind, read in relaxed.residuals.leaves]
    table = Table(graph.nodes, leaves, [copies[system.nodes[index][1][0]] for index in risky])
    given = table(relaxed.inputs(problem, problem.padded(paths), np.arange(problem.horizon))).T
    if not (below := np.argwhere(given < _FLOOR)).size:
        return ""
    period, which = below[0]
    equation = next(x for x in system.equations if risky[which] in needed(system.nodes, x[:2]))
    date = period + first_period
    return (
        f"{_NEEDS_POSITIVE[system.nodes[risky[which]][0]]} in {equation.label} is taken of "
        f"{given[period, which]:.3g} in period {date} (Dynare's period {date + 1}). "
        "The model does not say what happens then: change the values, or put a "
        "floor under it with max()."
    )


def _is_whole(system: System, problem: Problem, node: int) -> bool:
    def leaf(operation: str, name: Any) -> Any:
        if operation != "parameter":
            return np.nan
        return problem.parameters[system.parameters.index(name)]

    return float(evaluate(system.nodes, [node], leaf)[0]).is_integer()


def undetermined(system: System, problem: Problem, paths: Paths) -> list[str]:
    """Notes on bounded variables that neither an equation nor their bound always fixes."""
    residuals, slopes = system.residuals, system.residuals.slopes
    inputs = system.inputs(problem, problem.padded(paths), np.arange(problem.horizon))
    slack, sizes = np.abs(residuals(inputs)[0]) < 1e-12, np.abs(slopes.table(inputs))
    notes = []
    for row, name in enumerate(system.endogenous):
        if system.equations[row].bounded and name not in {*system.lags, *system.leads}:
            column = residuals.leaves.index(("variable", (name, 0)))
            if (free := slack[row] & ~sizes[slopes.columns == column].any(0)).any():
                notes.append(
                    f"No equation determines {name} in {free.sum()} periods, from period "
                    f"{free.argmax()}. Its value there is one of many that fit."
                )
    return notes
