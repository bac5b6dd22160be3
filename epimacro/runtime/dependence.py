"""What a traced function's outputs depend on."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Literal


def needed(equations: list[Any], outputs: list[Any]) -> list[Any]:
    """The equations without which these outputs cannot be computed."""
    wanted, kept = set(_variables(outputs)), []
    for equation in reversed(equations):
        if wanted.intersection(equation.outvars):
            wanted.update(_variables(equation.invars))
            kept.append(equation)
    return kept[::-1]


def moving_outputs(function: Callable[[Any], Any], argument: Any) -> Any:
    """`function(argument)`, with `None` for each array that the argument does not reach."""
    closed, returned = jax.make_jaxpr(function, return_shape=True)(argument)
    reached = set(closed.jaxpr.invars)
    for equation in closed.eqns:
        if reached.intersection(_variables(equation.invars)):
            reached.update(equation.outvars)
    outputs = jax.core.eval_jaxpr(closed.jaxpr, closed.consts, *jax.tree.leaves(argument))
    moving = [not isinstance(x, Literal) and x in reached for x in closed.jaxpr.outvars]
    kept = [x if moves else None for x, moves in zip(outputs, moving, strict=True)]
    return jax.tree.unflatten(jax.tree.structure(returned), kept)


def _variables(atoms: Any) -> list[Any]:
    return [atom for atom in atoms if not isinstance(atom, Literal)]
