"""The gradient of a function of the equilibrium, for an optimiser that asks for many in a row.

It solves the transposed system of `implicit` with its exact inverse or, if that is dear, by GMRES.
The equilibrium may be rough, since the adjoint also removes the first-order effect of its residual
on the function's value.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from epimacro.definition.economy import Economy
from epimacro.runtime.branching import only_if
from epimacro.solver.dense import Vector
from epimacro.solver.gmres import gmres, norm_of
from epimacro.solver.implicit import linear_solvers
from epimacro.solver.preconditioners import WIDE_KRYLOV_SIZE, BlockJacobi, is_wide, operator
from epimacro.solver.stacked import Packed, Trajectory
from epimacro.solver.tree import system_of

Function = Callable[[Vector, Trajectory], tuple[Array, Any]]
Answer = tuple[tuple[Array, Any], Vector]
#: The relative residual that GMRES must reach, unless a rougher one is asked for.
ACCURACY = 1e-9


# Refining with the last trial's factorisation saved under a tenth of the time of a search.
def value_and_gradient(
    function: Function,
    economy_at: Callable[[Vector], Economy],
    x: Vector,
    at: Trajectory,
    accuracy: Any = ACCURACY,
    thorough: bool = True,
) -> tuple[Answer, Any]:
    """`function(x, at)` with its further output, and its gradient as the equilibrium `at` moves.

    Last comes whether the gradient is accurate, which it always is if `thorough`.
    """
    system = system_of(economy_at(x))
    if system.economy.parallel:
        return _by_sweep(function, economy_at, x, at, thorough)
    if not system.unknowns.size:
        # With nothing to solve for, differentiating the scans themselves is the cheaper way.
        def simulated(x: Vector) -> Any:
            return function(x, system_of(economy_at(x)).simulate(at.unknowns))

        return jax.value_and_grad(simulated, has_aux=True)(x), True
    if system.model.stiff or not (is_wide(system) and system.closure.fixed):
        return _by_sweep(function, economy_at, x, at)[0], True
    answer, reached = _by_gmres(function, economy_at, x, at, jnp.maximum(accuracy, ACCURACY))
    if not thorough:
        return answer, reached
    return only_if(~reached, lambda: _by_sweep(function, economy_at, x, at)[0], answer), True


def _by_gmres(
    function: Function,
    economy_at: Callable[[Vector], Economy],
    x: Vector,
    at: Trajectory,
    accuracy: Array,
) -> tuple[Answer, Array]:
    """The system in the unknowns alone, whose every product is a pair of scans."""

    def both(x: Vector, unknowns: Packed) -> Any:
        system = system_of(economy_at(x))
        moved = system.simulate(unknowns)
        (value, more), (residual, bound) = function(x, moved), system.residual(moved)
        return (value, residual), (more, bound)

    system = system_of(economy_at(x))
    (value, residual), pull, (more, bound) = jax.vjp(both, x, at.unknowns, has_aux=True)
    one, rhs = jnp.ones(()), pull((jnp.ones(()), jnp.zeros_like(residual)))[1]
    blocks, target = system.each(BlockJacobi.build, at, bound), accuracy * norm_of(rhs)
    precondition = operator(system, BlockJacobi.apply_transposed, blocks)
    weights, missed, _ = gmres(
        lambda w: pull((0 * one, w))[1], precondition, rhs, target, WIDE_KRYLOV_SIZE
    )
    answer = (value - jnp.vdot(weights, residual), more), pull((one, -weights))[0]
    return answer, missed <= target


def _by_sweep(
    function: Function,
    economy_at: Callable[[Vector], Economy],
    x: Vector,
    at: Trajectory,
    thorough: bool = False,
) -> tuple[Answer, Array]:
    """The system in the states, values and unknowns together, by its exact inverse."""
    system = system_of(economy_at(x))
    (value, more), (direct, by_path) = jax.value_and_grad(function, (0, 1), has_aux=True)(x, at)
    rhs = system.pack(by_path)

    def product(weights: Packed) -> Packed:
        return system.pack(jax.vjp(system.gaps, at)[1](weights)[0])

    weights = linear_solvers(system, at, False, thorough)[1](product, rhs)
    gaps, pull = jax.vjp(lambda x: system_of(economy_at(x)).gaps(at), x)
    reached = thorough | jnp.isfinite(weights).all() | ~jnp.isfinite(rhs).all()
    return ((value - jnp.vdot(weights, gaps), more), direct - pull(weights)[0]), reached
