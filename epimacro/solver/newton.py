"""Semismooth, inexact Newton-Krylov with a line search, as one loop."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from epimacro.runtime.branching import choose, only_if
from epimacro.solver.forms import Form, Parallel
from epimacro.solver.gmres import Workspace, gmres_in, norm_of, workspace
from epimacro.solver.stacked import Packed, Trajectory
from epimacro.solver.tree import System

MAX_EVALUATIONS = 40
SHORTEST_STEP = 2.0**-6


class Iterate(NamedTuple):
    """Where Newton's method stopped, its largest residual there, and the work it took."""

    at: Trajectory
    residual: Float[Array, ""]
    steps: Int[Array, ""]
    products: Int[Array, ""]
    #: Whether the parallel route has handed over to the sequential search.
    fell_back: Bool[Array, ""]


class _Search(NamedTuple):
    best: Iterate
    norm: Float[Array, ""]
    direction: Packed
    length: Float[Array, ""]
    preconditioner: Any
    #: The bounds that were binding when the preconditioner was built.
    built_for: Bool[Array, "n T"]
    stale: Bool[Array, ""]
    evaluations: Int[Array, ""]
    space: Workspace


def initial_iterate(system: System, unknowns: Packed) -> Iterate:
    """The start, before any equation has been evaluated."""
    zero = jnp.zeros((), int)
    return Iterate(system.blank(unknowns), jnp.full((), jnp.inf, float), zero, zero, zero > 0)


# Optimistix's Newton has no line search or bounds, and passes no preconditioner.
def newton(form: Form, start: Packed, tolerance: Array) -> Iterate:
    """Iterate from `start` until the largest residual is below `tolerance`, or progress stalls."""
    system, blank = form.system, form.blank(start)
    first = initial_iterate(system, blank.unknowns)._replace(at=blank)
    if not start.size:
        return first._replace(at=system.simulate(blank.unknowns), residual=jnp.zeros(()))

    aim = tolerance * (1e-5 if system.model.unscaled else form.margin)

    def unfinished(search: _Search) -> Array:
        alive = (search.length >= SHORTEST_STEP) & (search.evaluations < MAX_EVALUATIONS)
        return alive & (search.best.residual > aim)

    def iterate(search: _Search) -> _Search:
        best = search.best
        at = form.trajectory(form.point(best.at) + search.length * search.direction)
        residual, bound = form.residual(at)
        norm, largest = norm_of(residual), jnp.abs(residual).max()
        accepted = norm < (1 - 1e-4 * search.length) * search.norm
        # Within the tolerance, only a step that gains much is followed by another.
        done = (best.residual <= tolerance) & ~(norm < 0.1 * search.norm)
        wanted, floor = accepted & (largest > aim) & ~done, 0.5 * aim
        if isinstance(form, Parallel):
            # A gap of 1e-10 is no small error in a period with 1e-10 infected. So every point has
            # its step worked out, which must be small too, even where the gaps are all rounding.
            accepted |= (norm <= tolerance) & ~done
            # A simulation has no such error, so one that solves the model needs no step.
            exact = (search.evaluations == 0) & form.simulated & (largest <= aim)
            wanted, floor = accepted & ~exact, 0 * aim

        rebuild = wanted & (search.stale | ((bound > 0.5) != search.built_for).any())
        preconditioner, built_for = only_if(
            rebuild,
            lambda: (form.build(at, bound), bound > 0.5),
            (search.preconditioner, search.built_for),
        )
        # Loose far from the solution, quadratic near it, and no tighter than the last step needs.
        forcing = jnp.where(largest > aim, jnp.minimum(3 * largest, form.loosest), 0.1)
        target = jnp.where(wanted, jnp.maximum(forcing * norm, floor), jnp.inf)
        direction, _, products, space = gmres_in(
            search.space,
            partial(form.product, at, bound),
            form.inverse(preconditioner),
            -residual,
            target,
        )
        if isinstance(form, Parallel):
            largest = jnp.maximum(largest, form.size(direction))
        steps = best.steps + (wanted & (largest > aim) & ~done)
        improved = Iterate(at, largest, steps, best.products + products, best.fell_back)
        shorter = jnp.where(done | (search.evaluations == 0), 0.0, search.length / 2)
        moved = improved, norm, direction, jnp.where(done, 0.0, 1.0)
        kept = best, search.norm, search.direction, shorter
        stale = (products > form.rebuild_after) | (search.length < 1)
        return _Search(
            *choose(accepted, moved, kept),
            preconditioner,
            built_for,
            jnp.where(accepted, stale, search.stale),
            search.evaluations + 1,
            space,
        )

    search = _Search(
        first,
        first.residual,
        jnp.zeros_like(start),
        jnp.ones(()),
        form.empty(blank),
        jnp.zeros(blank.unknowns.shape, bool),
        jnp.ones((), bool),
        first.steps,
        workspace(start, form.krylov_size),
    )
    return lax.while_loop(unfinished, iterate, search).best
