"""Peaks as limits with a free level.

The highest point of a path has a kink wherever two periods tie for it, as they do at an optimum.
So each maximum or minimum over the periods becomes a variable that no period may pass.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from epimacro.runtime.dependence import needed

_SIGNS = {"reduce_max": 1.0, "reduce_min": -1.0}


class Peaked:
    """A traced function, without the work that its outputs do not need, and its peaks.

    A trough is taken as the peak of the negative.
    """

    def __init__(self, function: Callable[..., Any], periods: int, *args: Any) -> None:
        self._traced, returned = jax.make_jaxpr(function, return_shape=True)(*args)
        self._structure, jaxpr = jax.tree.structure(returned), self._traced.jaxpr
        self._peaks = [x for x in needed(jaxpr.eqns, jaxpr.outvars) if _is_peak(x, periods)]
        #: The shape of each peak: that of a number, unless there is one for each group or history.
        self.shapes = [peak.outvars[0].aval.shape for peak in self._peaks]

    def __call__(self, *args: Any, levels: list[Array] | None = None) -> Any:
        """The function, with `levels` in place of its peaks if they are given."""
        known = {} if levels is None else dict(zip(self._peaks, levels, strict=True))
        return jax.tree.unflatten(
            self._structure, self._run(args, self._traced.jaxpr.outvars, known)
        )

    def entries(self, *args: Any) -> list[Array]:
        """For each peak, what it is the highest of, along one more axis than it has."""
        found = []
        operands = self._run(args, [peak.invars[0] for peak in self._peaks], {})
        for peak, shape, operand in zip(self._peaks, self.shapes, operands, strict=True):
            axes = peak.params["axes"]
            last = jnp.moveaxis(operand, axes, range(-len(axes), 0))
            found.append(_SIGNS[peak.primitive.name] * last.reshape(*shape, -1))
        return found

    def _run(self, args: Any, outputs: list[Any], known: dict[Any, Array]) -> list[Array]:
        jaxpr = self._traced.jaxpr
        part = jaxpr.replace(
            invars=[*jaxpr.invars, *(peak.outvars[0] for peak in known)],
            outvars=outputs,
            eqns=needed([x for x in jaxpr.eqns if x not in known], outputs),
            debug_info=jaxpr.debug_info._replace(arg_names=None, result_paths=None),
        )
        levels = [_SIGNS[peak.primitive.name] * level for peak, level in known.items()]
        return jax.core.eval_jaxpr(part, self._traced.consts, *jax.tree.leaves(args), *levels)


def _is_peak(equation: Any, periods: int) -> bool:
    if equation.primitive.name not in _SIGNS:
        return False
    operand = equation.invars[0].aval
    over_time = periods in [operand.shape[axis] for axis in equation.params["axes"]]
    return over_time and jnp.issubdtype(operand.dtype, jnp.floating)
