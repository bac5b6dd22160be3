"""A policy objective written in a Dynare model's own names."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from epimacro.definition.namespace import Namespace
from epimacro.dynare.algebra.graph import Graph, evaluate, needed
from epimacro.dynare.blueprint import Blueprint, Objective
from epimacro.dynare.driver.equations import Equations
from epimacro.dynare.source import at, parse
from epimacro.errors import InputError

#: The functions that span all periods, and the number of arguments of each.
_OVER_TIME = {"sum": 1, "mean": 1, "final": 1, "discounted": 2}


def with_objective(blueprint: Blueprint, expression: str) -> Blueprint:
    """The expression is read in the first period, but for the functions of `_OVER_TIME`."""
    graph, system = Graph(), blueprint.system
    symbols = Equations(graph)
    symbols.kinds = dict.fromkeys(system.row, "variable")
    symbols.kinds |= dict.fromkeys(blueprint.calibration.parameters, "parameter")

    def over_time(name: str, arguments: list[Any]) -> int | None:
        if _OVER_TIME.get(name) != len(arguments):
            return None
        return graph.add(name, *(symbols.node(argument, extra=over_time) for argument in arguments))

    with at("The objective"):
        objective = symbols.node(parse("statements", "expression", expression), extra=over_time)
        for index in needed(graph.nodes, [objective]):
            operation, _, read = graph.nodes[index]
            if operation == "variable" and -read[1] > system.lags.get(read[0], 0):
                raise InputError(
                    f"{read[0]}({read[1]}) has no value, as no equation looks that far back."
                )
    return dataclasses.replace(blueprint, objective=Objective(tuple(graph.nodes), objective))


def objective_value(model: Any, paths: Namespace) -> Array:
    periods = np.arange(len(paths[model.system.endogenous[0]]), dtype=float)

    def leaf(operation: str, constant: Any, *arguments: Any) -> Any:
        if operation == "variable":
            return model.shifted(paths, *constant)
        if not arguments:
            return model.constant(operation, constant)
        path = jnp.broadcast_to(arguments[0], periods.shape)
        if operation == "discounted":
            return (path * arguments[1] ** periods).sum()
        return path[-1] if operation == "final" else getattr(path, operation)()

    nodes, output = model.blueprint.objective
    return jnp.ravel(evaluate(nodes, [output], leaf)[0])[0]
