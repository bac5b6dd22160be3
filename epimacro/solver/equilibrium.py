"""The equilibrium as a differentiable function of the economy."""

from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from epimacro.definition.economy import Economy
from epimacro.definition.layout import dictionary
from epimacro.definition.namespace import Namespace
from epimacro.runtime.branching import only_if
from epimacro.runtime.identity import recomputed, traced_once
from epimacro.solver import relaxation
from epimacro.solver.dense import largest
from epimacro.solver.expectation import Histories, expectation, histories_of
from epimacro.solver.globalization import MAX_ATTEMPTS, globalize
from epimacro.solver.implicit import implicit_solution
from epimacro.solver.maxima import all_maxima
from epimacro.solver.newton import Iterate, initial_iterate, newton
from epimacro.solver.preconditioners import BlockJacobi, BlockTridiagonal
from epimacro.solver.stacked import Arrays, Packed, Stacked, Trajectory, last_row
from epimacro.solver.status import Code, Status, first_that_holds
from epimacro.solver.tree import System, Tree, system_of

_CONVERGED = int(Status.CONVERGED)


class Outcome(NamedTuple):
    """An equilibrium in the model's terms. After a failure, the first four hold no numbers.

    Under risk, `welfare` and `summary` are expectations, and `paths` and `final` the trunk's.
    """

    welfare: Float[Array, ""]
    paths: Arrays
    summary: Arrays
    final: Arrays
    status_code: Code
    residual: Float[Array, ""]
    steps: Int[Array, ""]
    products: Int[Array, ""]
    unknowns: Packed
    histories: Histories | None = None

    @property
    def converged(self) -> Bool[Array, ""]:
        return self.status_code == _CONVERGED


def equilibrium(economy: Economy, start: Packed, tolerance: Any, thorough: bool = True) -> Outcome:
    """Solve, differentiably. Unless `thorough`, give up where Newton's method first stalls.

    `start` holds unknowns in their natural units. NaN entries mean the model's guess.
    """
    economy = economy.ready()
    found, status = search(*lax.stop_gradient((economy, start, tolerance)), thorough)
    return recomputed(outcome_of, economy, found, status)


def judged(economy: Economy, unknowns: Packed, tolerance: Any) -> Outcome:
    """The outcome at unknowns that were found elsewhere, in natural units. Not differentiable."""
    system = system_of(economy)
    at = system.simulate(system.scaled(unknowns))
    residual, none = largest(jnp.abs(system.residual(at)[0])), jnp.zeros((), int)
    found = Iterate(at, residual, none, none)
    return describe(
        system,
        found,
        _status(system, found, (residual <= tolerance) & system.admissible(at), tolerance),
    )


def search(
    economy: Economy, start: Packed, tolerance: Any, thorough: bool, attempts: Any = MAX_ATTEMPTS
) -> tuple[Iterate, Code]:
    """The best attempt at an equilibrium, and how the search ended. Not differentiable.

    A `thorough` search runs Newton's method with the exact preconditioner up to `attempts` times.
    """
    found, solved = _search(economy, start, tolerance, attempts, thorough=thorough)
    return found, _status(system_of(economy), found, solved, tolerance)


def _status(system: System, found: Iterate, solved: Array, tolerance: Any) -> Code:
    return first_that_holds(
        (solved & system.each(_at_maxima, found.at).all(), Status.CONVERGED),
        (solved, Status.NOT_A_MAXIMUM),
        (found.residual <= tolerance, Status.INADMISSIBLE),
        (jnp.isfinite(found.residual), Status.STALLED),
        otherwise=Status.NOT_FINITE,
    )


def _at_maxima(system: Stacked, at: Trajectory) -> Bool[Array, ""]:
    return all_maxima(system, (*system.arguments(at), system.given))


@traced_once
def _search(
    economy: Economy, start: Packed, tolerance: Array, attempts: Array, thorough: bool
) -> tuple[Iterate, Bool[Array, ""]]:
    system = system_of(economy)
    cold = jnp.isnan(start).all()
    start = system.scaled(start)
    globalized = thorough and system.unknowns.size > 0
    if system.model.stiff and globalized:
        found, solved = initial_iterate(system, start), cold & False
    else:
        preconditioner = BlockTridiagonal if system.model.stiff else BlockJacobi
        if system.model.simulate_first and not system.model.stiff and system.unknowns.size:
            start = only_if(cold, lambda: system.each(relaxation.simulated), start)
        found = newton(system, start, tolerance, preconditioner)
        solved = (found.residual <= tolerance) & system.admissible(found.at)
    if globalized:
        return globalize(economy, start, tolerance, found, solved, cold, attempts)
    return found, solved


def outcome_of(economy: Economy, found: Iterate, status: Code, refine: bool = True) -> Outcome:
    """What `search` found, as a differentiable function of the economy.

    Without `refine`, derivatives skip the check of their linear solve.
    """
    system = system_of(economy)
    # With nothing to solve for, differentiating the scans themselves is the cheaper way.
    if system.unknowns.size:
        at = implicit_solution(economy, found.at, refine)
    else:
        at = system.simulate(found.at.unknowns)
    return describe(system, found._replace(at=at), status)


def describe(system: System, found: Iterate, status: Code) -> Outcome:
    solved, histories = status == _CONVERGED, None
    if isinstance(system, Tree):
        histories = histories_of(system, found.at)
        paths, final = jax.tree.map(itemgetter(0), (histories.paths, histories.final))
        expected = partial(expectation, histories.chance)
        welfare, summary = jax.tree.map(expected, (histories.welfare, histories.summary))
    else:
        paths, final = system.paths(found.at), last_row(found.at.states)
        welfare = jnp.asarray(system.model.welfare(system.whole(paths)), float)
        summary = system.model.summary(system.whole(paths), Namespace(final))
        summary = dict(dictionary(summary, "summary()"))
    # A failure multiplies by NaN. Unlike `where`, that makes the derivatives NaN as well.
    mask = jnp.where(solved, 1.0, jnp.nan)

    def masked(value: Any) -> Array:
        whole = jnp.issubdtype(jnp.result_type(value), jnp.integer)
        return jnp.where(solved, value, -1) if whole else value * mask

    welfare, paths, summary, final = jax.tree.map(masked, (welfare, paths, summary, final))
    return Outcome(
        welfare,
        paths,
        summary,
        final,
        status,
        found.residual,
        found.steps,
        found.products,
        system.unscaled(found.at.unknowns),
        histories and jax.tree.map(masked, histories)._replace(chance=histories.chance),
    )
