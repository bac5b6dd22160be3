"""The equilibrium as a differentiable function of the economy."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from epimacro.definition.economy import Economy
from epimacro.definition.namespace import Namespace
from epimacro.runtime.kernels import inside_kernel, kernel
from epimacro.solver.globalization import globalize
from epimacro.solver.implicit import implicit_solution
from epimacro.solver.newton import Iterate, initial_iterate, newton
from epimacro.solver.preconditioners import BlockJacobi, BlockTridiagonal
from epimacro.solver.stacked import Arrays, Packed, Stacked


class Outcome(NamedTuple):
    """An equilibrium in the model's terms. After a failure, only the last five are numbers."""

    welfare: Float[Array, ""]
    paths: Arrays
    summary: Arrays
    final: Arrays
    converged: Bool[Array, ""]
    residual: Float[Array, ""]
    steps: Int[Array, ""]
    products: Int[Array, ""]
    unknowns: Packed


def equilibrium(economy: Economy, start: Packed, tolerance: Any, thorough: bool = True) -> Outcome:
    """Solve, differentiably. Unless `thorough`, give up where Newton's method first stalls.

    `start` holds unknowns in their natural units. NaN entries mean the model's guess.
    """
    economy = economy.ready()
    fixed = lax.stop_gradient((economy, start, tolerance))
    # Recomputing spares an eager `grad` from passing hundreds of arrays between its two halves.
    return jax.checkpoint(outcome_of, prevent_cse=False)(economy, *search(*fixed, thorough))


def search(
    economy: Economy, start: Packed, tolerance: Any, thorough: bool
) -> tuple[Iterate, Array]:
    """The best attempt at an equilibrium, and whether it is one. Not differentiable."""
    return kernel(lambda: _search(economy, start, tolerance, thorough, inside_kernel()))


# Jitted so that every transformation of a solve reuses one trace. A kernel needs its own.
@partial(jax.jit, static_argnums=(3, 4))
def _search(
    economy: Economy, start: Packed, tolerance: Array, thorough: bool, in_kernel: bool
) -> Any:
    system = Stacked(economy)
    cold = jnp.isnan(start).all()
    start = jnp.where(jnp.isnan(start), system.flat_guess(), start / system.scale[:, None])
    globalized = thorough and system.unknowns.size > 0
    if system.model.stiff and globalized:
        return globalize(
            economy, start, tolerance, initial_iterate(system, start), cold & False, cold
        )
    found = newton(
        system, start, tolerance, BlockTridiagonal if system.model.stiff else BlockJacobi
    )
    solved = (found.residual <= tolerance) & system.admissible(found.at)
    return (
        globalize(economy, start, tolerance, found, solved, cold) if globalized else (found, solved)
    )


def outcome_of(economy: Economy, found: Iterate, solved: Array, refine: bool = True) -> Outcome:
    """What `search` found, as a differentiable function of the economy.

    Without `refine`, derivatives skip the check of their linear solve.
    """
    system = Stacked(economy)
    # With nothing to solve for, differentiating the scans themselves is the cheaper way.
    if system.unknowns.size:
        at = implicit_solution(economy, found.at, refine)
    else:
        at = system.simulate(found.at.unknowns)
    return describe(system, found._replace(at=at), solved)


def describe(system: Stacked, found: Iterate, solved: Array) -> Outcome:
    paths = system.paths(found.at)
    final = {name: path[-1] for name, path in found.at.states.items()}
    welfare = jnp.asarray(system.model.welfare(Namespace(paths)), float)
    summary = dict(system.model.summary(Namespace(paths), Namespace(final)))
    # A failure multiplies by NaN. Unlike `where`, that makes the derivatives NaN as well.
    mask = jnp.where(solved, 1.0, jnp.nan)

    def masked(value: Any) -> Array:
        whole = jnp.issubdtype(jnp.result_type(value), jnp.integer)
        return jnp.where(solved, value, -1) if whole else value * mask

    welfare, paths, summary, final = jax.tree.map(masked, (welfare, paths, summary, final))
    unknowns = found.at.unknowns * system.scale[:, None]
    return Outcome(
        welfare,
        paths,
        summary,
        final,
        solved,
        found.residual,
        found.steps,
        found.products,
        unknowns,
    )
