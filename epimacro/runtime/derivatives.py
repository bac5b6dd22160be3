"""Derivatives that leave out what stands still."""

from collections.abc import Callable
from typing import Any

import jax
from jax.custom_derivatives import SymbolicZero


def slope_of_moving(function: Callable[[Any], Any], tree: Any, tangents: Any) -> Any:
    """`jax.jvp` without the tangents that are symbolic zeros: 0 times an infinite slope is NaN."""
    structure: Any
    leaves, structure = jax.tree.flatten(tree)
    given = enumerate(structure.flatten_up_to(tangents))
    moving = {place: tangent for place, tangent in given if not isinstance(tangent, SymbolicZero)}

    def of_moving(moved: dict[int, Any]) -> Any:
        return function(structure.unflatten([moved.get(k, x) for k, x in enumerate(leaves)]))

    return jax.jvp(of_moving, ({place: leaves[place] for place in moving},), (moving,))
