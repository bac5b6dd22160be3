"""The gradient of a function of the equilibrium, for an optimiser that asks for many in a row.

It solves the transposed system of `implicit` with one sweep. The equilibrium may be rough, since
the adjoint also removes the first-order effect of its residual on the function's value.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from epimacro.definition.economy import Economy
from epimacro.solver.preconditioners import BlockTridiagonal
from epimacro.solver.stacked import Stacked, Trajectory

Vector = Float[Array, " n"]


# Refining with the last trial's factorisation saved under a tenth of the time of a search.
def value_and_gradient(
    function: Callable[[Vector, Trajectory], tuple[Array, Any]],
    economy_at: Callable[[Vector], Economy],
    x: Vector,
    at: Trajectory,
) -> tuple[tuple[Array, Any], Vector]:
    """`function(x, at)` with its further output, and its gradient as the equilibrium `at` moves."""
    system = Stacked(economy_at(x))
    if not system.unknowns.size:
        # With nothing to solve for, differentiating the scans themselves is the cheaper way.
        def simulated(x: Vector) -> Any:
            return function(x, Stacked(economy_at(x)).simulate(at.unknowns))

        return jax.value_and_grad(simulated, has_aux=True)(x)

    (value, more), (direct, by_path) = jax.value_and_grad(function, (0, 1), has_aux=True)(x, at)
    sweep = BlockTridiagonal.build(system, at, system.residual(at)[1])
    weights = sweep.solve_transposed(system, system.pack(by_path))
    gaps, pull = jax.vjp(lambda x: Stacked(economy_at(x)).gaps(at), x)
    return (value - jnp.vdot(weights, gaps), more), direct - pull(weights)[0]
