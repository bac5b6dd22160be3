"""Derivatives of an equilibrium, by the implicit function theorem."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from epimacro.definition.economy import Economy
from epimacro.runtime.branching import only_if
from epimacro.runtime.derivatives import slope_of_moving
from epimacro.solver.forms import exact_inverse, gaps_product
from epimacro.solver.gmres import Operator, gmres, norm_of
from epimacro.solver.stacked import Packed, Trajectory
from epimacro.solver.tree import System, system_of

#: The relative residual that a derivative's linear solve aims for, and the worst it may return.
TARGET, LIMIT = 1e-11, 1e-7


@partial(jax.custom_jvp, nondiff_argnums=(2, 3))
def implicit_solution(economy: Economy, at: Trajectory, refine: bool, thorough: bool) -> Trajectory:
    """`at`, an equilibrium of `economy`, made to move with it under differentiation."""
    return at


def _tangent(
    refine: bool, thorough: bool, primals: Any, tangents: Any
) -> tuple[Trajectory, Trajectory]:
    """Linearise all the equations at once, so that no scan of the model is differentiated."""
    economy, at = primals[0], implicit_solution(*primals, refine, thorough)
    system, fixed = system_of(economy), system_of(lax.stop_gradient(economy))
    response = lax.custom_linear_solve(
        partial(gaps_product, system, at),
        -slope_of_moving(lambda moved: system_of(moved).gaps(at), economy, tangents[0])[1],
        *linear_solvers(fixed, lax.stop_gradient(at), refine, thorough),
    )
    return at, system.unpack(response)


implicit_solution.defjvp(_tangent, symbolic_zeros=True)


def linear_solvers(
    system: System, at: Trajectory, refine: bool, thorough: bool
) -> list[Callable[[Operator, Packed], Packed]]:
    """For the Jacobian of `gaps` and for its transpose, a function of its product and a vector.

    The parallel route always checks its answer. If `thorough`, the sweep replaces one that fails.
    """
    parallel = system.economy.parallel
    inverses = exact_inverse(system, at, parallel)

    def solve(way: int, product: Operator, rhs: Packed) -> Packed:
        """`way` is 0 for the Jacobian, and 1 for its transpose."""
        if not (refine or parallel):
            return inverses[way](rhs)
        solution = _refined(inverses[way], product, rhs, system.pack(at))

        def swept() -> Packed:
            return _refined(exact_inverse(system, at, False)[way], product, rhs, system.pack(at))

        failed = jnp.isnan(solution).any() & jnp.isfinite(rhs).all()
        return only_if(failed, swept, solution) if parallel and thorough else solution

    return [partial(solve, way) for way in (0, 1)]


def _refined(inverse: Operator, product: Operator, rhs: Packed, levels: Packed) -> Packed:
    """Neither inverse pivots across periods, so GMRES checks and repairs its answer."""
    size = norm_of(rhs)

    def units(solution: Packed) -> Packed:
        # With 1e-30 infected, the price of one more is some 1e30, and its rounding is as large.
        return 1 + jnp.minimum(jnp.abs(solution) / jnp.maximum(size, 1e-300), 1 / jnp.abs(levels))

    solution, missed, _ = gmres(product, inverse, rhs, TARGET * size, 4, units)
    return jnp.where((missed <= LIMIT * size) & (size < jnp.inf), solution, jnp.nan)
