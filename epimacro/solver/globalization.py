"""The search for an equilibrium when the cheap attempt stalls, or the route is parallel.

One loop runs Newton's method with the exact preconditioner from a series of starts: the one given,
then relaxed forward simulations, and continuation in `Model.ease` and in the paths. On the parallel
route, a start that has no states and values gets them from one simulation.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from epimacro.definition.economy import Economy
from epimacro.runtime.branching import choose, only_if
from epimacro.solver import relaxation
from epimacro.solver.continuation import Continuation, homotopy
from epimacro.solver.forms import Form, Parallel, Sequential, linked_rows, unknowns_in
from epimacro.solver.newton import Iterate, newton
from epimacro.solver.preconditioners import BlockTridiagonal
from epimacro.solver.stacked import Packed, Stacked
from epimacro.solver.tree import System, system_of

#: The stages of a plan. A positive number is that many rounds of relaxation.
GIVEN, SIMULATED, FLAT, ALONG_PATHS, ALONG_PARAMETERS = 0, -1, -2, -3, -4
PLAN = (GIVEN, 1, 15, 20, 25, 30, 40, 60, ALONG_PARAMETERS, ALONG_PATHS, 80, 120, 160, 240)
PLAN_SIMULATING_FIRST = (GIVEN, 1, FLAT, ALONG_PATHS, 15, ALONG_PARAMETERS, 30, 60)
#: A flat guess misleads the parallel route, unless the model looks far ahead, as a stiff one does.
PARALLEL_PLAN = (GIVEN, 1, FLAT, 15, ALONG_PARAMETERS, ALONG_PATHS, 30)
PARALLEL_PLAN_IF_STIFF = (GIVEN, FLAT, 1, 15, 20, 25, 30, ALONG_PARAMETERS, ALONG_PATHS)
#: What a warm start may try on that route: as it is, and with its states and values simulated anew.
WARM_ATTEMPTS = 2
#: Enough for the first starts, where a failure is cheaper to take up afterwards.
FEW_ATTEMPTS = 4
MAX_ATTEMPTS = 300
NEGLIGIBLE = 1e-8


class _Search(NamedTuple):
    best: Iterate
    solved: Bool[Array, ""]
    stage: Int[Array, ""]
    attempts: Int[Array, ""]
    relaxed: relaxation.Relaxed
    route: Continuation
    #: Above zero if the root in hand may be spurious, so that one more start is tried.
    sign_changes: Int[Array, ""]


def globalize(
    economy: Economy,
    start: Packed,
    tolerance: Array,
    best: Iterate,
    solved: Array,
    cold: Array,
    max_attempts: Array,
    parallel: bool = False,
) -> tuple[Iterate, Bool[Array, ""]]:
    """Improve on `best` unless it is `solved`. Failing that, return the smallest residual seen."""
    target = system_of(economy)
    zero, simulates = jnp.zeros((), int), economy.model.simulate_first
    plan = _plan(target, parallel)
    # A root that may be spurious is checked against later starts only as far as this stage.
    last_check = plan.index(ALONG_PATHS) if ALONG_PATHS in plan else 0

    def as_point(unknowns: Packed) -> Packed:
        return with_linked_rows(target, unknowns) if parallel else unknowns

    fresh = Continuation.starting_from(as_point(target.flat_guess()))

    def unfinished(search: _Search) -> Array:
        checking = (search.sign_changes > 0) & (search.stage <= last_check)
        return (
            (~search.solved | checking)
            & (search.stage < len(plan))
            & (search.attempts < max_attempts)
        )

    def attempt(search: _Search) -> _Search:
        # This is `plan[search.stage]`, for a traced index.
        stage = (jnp.array(plan) * (jnp.arange(len(plan)) == search.stage)).sum()
        route, continuing, rounds = search.route, stage <= ALONG_PATHS, jnp.maximum(stage, 0)
        relax = partial(relaxation.relax, rounds=rounds)
        relaxed = search.relaxed
        if max(plan) > 0:
            relaxed = only_if(rounds > 0, lambda: target.each(relax, search.relaxed), relaxed)
        share = jnp.where(continuing, route.next_share(), 1.0)
        first = jnp.where(stage > 0, as_point(relaxed.unknowns), route.predicted(share))
        given = (stage == GIVEN) | (stage == SIMULATED)
        first = jnp.where(given, start, first)
        of_paths = jnp.where(stage == ALONG_PATHS, share, 1.0)
        of_parameters = jnp.where(stage == ALONG_PARAMETERS, share, 1.0)
        system = target.changed(partial(homotopy, of_paths=of_paths, of_parameters=of_parameters))
        form: Form = Sequential(system, BlockTridiagonal)
        if parallel:
            anew = (stage == SIMULATED) | jnp.isnan(first).any()
            first = _simulated(system, first, anew)
            form = Parallel.around(system, first, anew)
        found = newton(form, first, tolerance)

        root = found.residual <= tolerance
        solved = root & (share == 1) & system.admissible(found.at)
        closer = (share == 1) & (found.residual < search.best.residual)
        sign_changes = (
            target.each(_sign_changes, found.at.unknowns).sum() * ~given if simulates else zero
        )
        better = jnp.where(
            search.solved, solved & (sign_changes < search.sign_changes), solved | closer
        )
        sign_changes = jnp.where(
            solved, jnp.where(search.solved, 0, sign_changes), search.sign_changes
        )
        best = choose(better, found, search.best)._replace(
            steps=search.best.steps + found.steps, products=search.best.products + found.products
        )
        advanced = route.advanced(share, form.point(found.at), root)
        stays = continuing & ~advanced.has_ended()
        route = choose(stays, advanced, fresh)
        stage, attempts = search.stage + ~stays, search.attempts + 1
        return _Search(best, solved | search.solved, stage, attempts, relaxed, route, sign_changes)

    stage = zero + cold * (WARM_ATTEMPTS if parallel else simulates)
    search = _Search(best, solved, stage, zero, target.each(relaxation.begin), fresh, zero)
    search = lax.while_loop(unfinished, attempt, search)
    return search.best, search.solved


def _plan(system: System, parallel: bool) -> tuple[int, ...]:
    model = system.model
    if not parallel:
        return PLAN_SIMULATING_FIRST if model.simulate_first else PLAN
    plan: tuple[int, ...] = PARALLEL_PLAN_IF_STIFF if model.stiff else PARALLEL_PLAN
    plan = PLAN_SIMULATING_FIRST if model.simulate_first else plan
    return GIVEN, SIMULATED, *(plan[1:] if system.unknowns.size else [FLAT])


def with_linked_rows(system: System, start: Packed) -> Packed:
    """A start with rows for the states and values. Where it had none, they are NaN."""
    missing = linked_rows(system) + system.unknowns.size - start.shape[-2]
    widths = [*[(0, 0)] * (start.ndim - 2), (missing, 0), (0, 0)]
    return jnp.pad(start, widths, constant_values=jnp.nan)


def _simulated(system: System, point: Packed, wanted: Array) -> Packed:
    unknowns = system.clip(unknowns_in(system, point))
    return only_if(wanted, lambda: system.pack(system.simulate(unknowns)), point)


def _sign_changes(system: Stacked, unknowns: Packed) -> Int[Array, ""]:
    """How suspect a root is: `c^-2` has roots with `c` negative, far from its steady state.

    Zero unless a variable crosses zero from its guess. Variables that rest at zero break ties.
    """
    side = jnp.where(jnp.abs(system.guess) > NEGLIGIBLE, jnp.sign(system.guess), 0.0)
    crossed = (side[:, None] * unknowns < -NEGLIGIBLE).any(axis=1).sum()
    two_signed = (unknowns < -NEGLIGIBLE).any(axis=1) & (unknowns > NEGLIGIBLE).any(axis=1)
    return jnp.where(crossed > 0, crossed + two_signed.sum(), 0)
