"""Derivatives of an equilibrium, by the implicit function theorem."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from epimacro.definition.economy import Economy
from epimacro.runtime.derivatives import slope_of_moving
from epimacro.solver.gmres import gmres, norm_of
from epimacro.solver.preconditioners import BlockTridiagonal, operator
from epimacro.solver.stacked import Packed, Trajectory
from epimacro.solver.tree import system_of

#: The relative residual that a derivative's linear solve aims for, and the worst it may return.
TARGET, LIMIT = 1e-11, 1e-7


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def implicit_solution(economy: Economy, at: Trajectory, refine: bool) -> Trajectory:
    """`at`, an equilibrium of `economy`, made to move with it under differentiation."""
    return at


def _tangent(refine: bool, primals: Any, tangents: Any) -> tuple[Trajectory, Trajectory]:
    """Linearise all the equations at once, so that no scan of the model is differentiated."""
    economy, at = primals[0], implicit_solution(*primals, refine)
    system = system_of(economy)
    fixed, fixed_at = system_of(lax.stop_gradient(economy)), lax.stop_gradient(at)
    sweep = fixed.each(BlockTridiagonal.build, fixed_at, fixed.residual(fixed_at)[1])
    solve = _refined if refine else _unrefined
    response = lax.custom_linear_solve(
        lambda packed: jax.jvp(system.gaps, (at,), (system.unpack(packed),))[1],
        -slope_of_moving(lambda moved: system_of(moved).gaps(at), economy, tangents[0])[1],
        partial(solve, operator(fixed, BlockTridiagonal.solve, sweep)),
        partial(solve, operator(fixed, BlockTridiagonal.solve_transposed, sweep)),
    )
    return at, system.unpack(response)


implicit_solution.defjvp(_tangent, symbolic_zeros=True)


def _unrefined(sweep: Callable[[Packed], Packed], product: Any, rhs: Packed) -> Packed:
    return sweep(rhs)


def _refined(sweep: Callable[[Packed], Packed], product: Any, rhs: Packed) -> Packed:
    """The sweep pivots only within a period, so GMRES checks and repairs its answer."""
    size = norm_of(rhs)
    solution, missed, _ = gmres(product, sweep, rhs, TARGET * size, 4)
    return jnp.where((missed <= LIMIT * size) & (size < jnp.inf), solution, jnp.nan)
