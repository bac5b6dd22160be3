"""Semismooth, inexact Newton-Krylov with a line search, as one loop."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from epimacro.runtime.branching import choose, only_if
from epimacro.solver.gmres import Workspace, gmres_in, norm_of, workspace
from epimacro.solver.period import Flags
from epimacro.solver.preconditioners import (
    WIDE_KRYLOV_SIZE,
    BlockJacobi,
    BlockTridiagonal,
    is_wide,
    operator,
)
from epimacro.solver.stacked import Packed, Trajectory
from epimacro.solver.tree import System

MAX_EVALUATIONS = 40
SHORTEST_STEP = 2.0**-6
KRYLOV_SIZE = 10
#: The preconditioner is rebuilt after a linear solve that takes more products than this.
REBUILD_AFTER = 5


class Iterate(NamedTuple):
    """Where Newton's method stopped, its largest residual there, and the work it took."""

    at: Trajectory
    residual: Float[Array, ""]
    steps: Int[Array, ""]
    products: Int[Array, ""]


class _Search(NamedTuple):
    best: Iterate
    norm: Float[Array, ""]
    direction: Packed
    length: Float[Array, ""]
    preconditioner: Any
    built_for: Flags
    stale: Bool[Array, ""]
    evaluations: Int[Array, ""]
    space: Workspace


def initial_iterate(system: System, unknowns: Packed) -> Iterate:
    """The start, before any equation has been evaluated."""
    zero = jnp.zeros((), int)
    return Iterate(system.blank(unknowns), jnp.full((), jnp.inf, float), zero, zero)


# Optimistix's Newton has no line search or bounds, and passes no preconditioner.
def newton(
    system: System,
    start: Packed,
    tolerance: Array,
    kind: type[BlockJacobi] | type[BlockTridiagonal],
) -> Iterate:
    """Iterate from `start` until the largest residual is below `tolerance`, or progress stalls."""
    first = initial_iterate(system, start)
    if not system.unknowns.size:
        return first._replace(at=system.simulate(start), residual=jnp.zeros(()))

    aim = tolerance * (1e-5 if system.model.unscaled else 1.0)

    def unfinished(search: _Search) -> Array:
        alive = (search.length >= SHORTEST_STEP) & (search.evaluations < MAX_EVALUATIONS)
        return alive & (search.best.residual > aim)

    def iterate(search: _Search) -> _Search:
        best = search.best
        at = system.simulate(system.clip(best.at.unknowns + search.length * search.direction))
        residual, bound = system.residual(at)
        norm, largest = norm_of(residual), jnp.abs(residual).max()
        accepted = norm < (1 - 1e-4 * search.length) * search.norm
        # Within the tolerance, only a step that gains much is followed by another.
        done = (best.residual <= tolerance) & ~(norm < 0.1 * search.norm)
        wanted = accepted & (largest > aim) & ~done

        rebuild = wanted & (search.stale | ((bound > 0.5) != search.built_for).any())
        preconditioner, built_for = only_if(
            rebuild,
            lambda: (system.each(kind.build, at, bound), bound > 0.5),
            (search.preconditioner, search.built_for),
        )
        # Loose far from the solution, quadratic near it, and no tighter than the last step needs.
        forcing = jnp.minimum(3 * largest, 0.1 if kind is BlockJacobi else 1e-3)
        target = jnp.where(wanted, jnp.maximum(forcing * norm, 0.5 * aim), jnp.inf)
        direction, _, products, space = gmres_in(
            search.space,
            lambda change: system.product(at, bound, change),
            operator(system, kind.apply, preconditioner),
            -residual,
            target,
        )
        improved = Iterate(at, largest, best.steps + wanted, best.products + products)
        shorter = jnp.where(done | (search.evaluations == 0), 0.0, search.length / 2)
        moved = improved, norm, direction, jnp.where(done, 0.0, 1.0)
        kept = best, search.norm, search.direction, shorter
        return _Search(
            *choose(accepted, moved, kept),
            preconditioner,
            built_for,
            jnp.where(accepted, (products > REBUILD_AFTER) | (search.length < 1), search.stale),
            search.evaluations + 1,
            space,
        )

    cheap_size = WIDE_KRYLOV_SIZE if is_wide(system) else REBUILD_AFTER + 1
    search = _Search(
        first,
        first.residual,
        jnp.zeros_like(start),
        jnp.ones(()),
        system.each(kind.empty),
        jnp.zeros(start.shape, bool),
        jnp.ones((), bool),
        first.steps,
        workspace(start, cheap_size if kind is BlockJacobi else KRYLOV_SIZE),
    )
    return lax.while_loop(unfinished, iterate, search).best
