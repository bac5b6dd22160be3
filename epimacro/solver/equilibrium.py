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
from epimacro.definition.methods import BY_PARALLEL, BY_SEQUENTIAL, FELL_BACK
from epimacro.definition.namespace import Namespace
from epimacro.runtime.branching import only_if
from epimacro.runtime.eager import array_module
from epimacro.runtime.identity import recomputed, traced_once
from epimacro.solver import relaxation
from epimacro.solver.dense import largest
from epimacro.solver.expectation import Histories, expectation, histories_of
from epimacro.solver.forms import Parallel, Sequential, linked_rows, unknowns_in
from epimacro.solver.globalization import MAX_ATTEMPTS, WARM_ATTEMPTS, globalize, with_linked_rows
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
    #: The packed states and values, with which a warm start needs no simulation.
    linked: Packed
    method_code: Int[Array, ""]
    histories: Histories | None = None

    @property
    def converged(self) -> Bool[Array, ""]:
        return self.status_code == _CONVERGED


def equilibrium(
    economy: Economy,
    start: Packed,
    tolerance: Any,
    thorough: bool = True,
    attempts: int = MAX_ATTEMPTS,
) -> Outcome:
    """Solve, differentiably.

    `start` holds unknowns in their natural units. NaN entries mean the model's guess. On the
    parallel route, rows of states and values may come before them. Unless `thorough`, it gives up
    where Newton's method first stalls or, on the parallel route, where the sequential search would
    take over.
    """
    economy = economy.ready()
    found, status = search(*lax.stop_gradient((economy, start, tolerance)), thorough, attempts)
    return recomputed(partial(outcome_of, thorough=thorough), economy, found, status)


def continued(economy: Economy, start: Packed, tolerance: Any) -> Outcome:
    """The parallel route from given states, values and unknowns, with no loop over the periods."""
    economy = economy.ready()
    fixed, start, tolerance = lax.stop_gradient((economy, start, tolerance))
    system = system_of(fixed)
    point = _scaled_point(system, start)
    found = newton(Parallel.around(system, point), point, tolerance)
    solved = (found.residual <= tolerance) & system.admissible(found.at)
    return recomputed(outcome_of, economy, found, _status(system, found, solved, tolerance))


def restart_of(economy: Economy, outcome: Any) -> Packed:
    """The warm start that an outcome gives."""
    if not economy.parallel:
        return outcome.unknowns
    return array_module().concatenate([outcome.linked, outcome.unknowns], -2)


def judged(economy: Economy, unknowns: Packed, tolerance: Any) -> Outcome:
    """The outcome at unknowns that were found elsewhere, in natural units. Not differentiable."""
    system = system_of(economy)
    at = system.simulate(system.scaled(unknowns))
    residual, none = largest(jnp.abs(system.residual(at)[0])), jnp.zeros((), int)
    found = Iterate(at, residual, none, none, none > 0)
    solved = (residual <= tolerance) & system.admissible(at)
    return describe(system, found, _status(system, found, solved, tolerance))


def search(
    economy: Economy, start: Packed, tolerance: Any, thorough: bool, attempts: Any = MAX_ATTEMPTS
) -> tuple[Iterate, Code]:
    """The best attempt at an equilibrium, and how the search ended. Not differentiable.

    A `thorough` search runs Newton's method with the exact preconditioner up to `attempts` times.
    The parallel route always does, and if `thorough` the sequential search follows a failure.
    """
    route = _search_in_parallel if economy.parallel else _search
    found, solved = route(economy, start, tolerance, attempts, thorough=thorough)
    return found, _status(system_of(economy), found, solved, tolerance)


def nearby(
    economy: Economy, start: Packed, tolerance: Any, thorough: bool, far: Any
) -> tuple[Iterate, Code]:
    """As `search`, from a warm start. If `thorough`, the preconditioner is the exact one.

    A stiff model has that anyway, so it gets the other starts if the warm one may be `far` off.
    """
    if economy.parallel or (thorough and economy.model.stiff):
        return search(economy, start, tolerance, thorough, jnp.where(far, MAX_ATTEMPTS, 1))
    system = system_of(economy)
    preconditioner = BlockTridiagonal if thorough or system.model.stiff else BlockJacobi
    found = newton(Sequential(system, preconditioner), system.scaled(start), tolerance)
    solved = (found.residual <= tolerance) & system.admissible(found.at)
    return found, _status(system, found, solved, tolerance)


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
        found = newton(Sequential(system, preconditioner), start, tolerance)
        solved = (found.residual <= tolerance) & system.admissible(found.at)
    if globalized:
        return globalize(economy, start, tolerance, found, solved, cold, attempts)
    return found, solved


@traced_once
def _search_in_parallel(
    economy: Economy, start: Packed, tolerance: Array, attempts: Array, thorough: bool
) -> tuple[Iterate, Bool[Array, ""]]:
    system = system_of(economy)
    cold, point = jnp.isnan(start).all(), _scaled_point(system, start)
    # A step that the sequential route takes at once may need a cold start here.
    most = jnp.maximum(attempts, WARM_ATTEMPTS + 1)
    unsolved = initial_iterate(system, unknowns_in(system, point)), cold & False
    found, solved = globalize(economy, point, tolerance, *unsolved, cold, most, parallel=True)
    if not thorough:
        return found, solved

    def sequentially() -> tuple[Iterate, Bool[Array, ""]]:
        given = unknowns_in(system, start)
        last, solved = _search(economy, given, tolerance, attempts, thorough=True)
        work = found.steps + last.steps, found.products + last.products
        return Iterate(last.at, last.residual, *work, jnp.ones((), bool)), solved

    return only_if(~solved, sequentially, (found, solved))


def _scaled_point(system: System, start: Packed) -> Packed:
    linked, unknowns = jnp.split(with_linked_rows(system, start), [linked_rows(system)], -2)
    return jnp.concatenate([linked, system.scaled(unknowns)], -2)


def outcome_of(
    economy: Economy, found: Iterate, status: Code, refine: bool = True, thorough: bool = False
) -> Outcome:
    """What `search` found, as a differentiable function of the economy.

    Without `refine`, the sequential route's derivatives skip the check of their linear solve.
    Unless `thorough`, the parallel route's are NaN if they fail theirs.
    """
    system = system_of(economy)
    # With nothing to solve for, differentiating the scans themselves is the cheaper way.
    if system.unknowns.size or economy.parallel:
        at = implicit_solution(economy, found.at, refine, thorough)
    else:
        at = system.simulate(found.at.unknowns)
    return describe(system, found._replace(at=at), status)


def describe(system: System, found: Iterate, status: Code) -> Outcome:
    """A trajectory in the model's terms, with NaN in place of its figures unless it converged."""
    solved, histories, parallel = status == _CONVERGED, None, system.economy.parallel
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
        system.pack(found.at)[..., : linked_rows(system), :],
        jnp.where(found.fell_back, FELL_BACK, BY_PARALLEL if parallel else BY_SEQUENTIAL),
        histories and jax.tree.map(masked, histories)._replace(chance=histories.chance),
    )
