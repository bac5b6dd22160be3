"""The search for an equilibrium when the cheap attempt stalls.

One loop runs Newton's method with the exact preconditioner from a series of starts: the one given,
then relaxed forward simulations, and continuation in `Model.ease` and in the paths.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from epimacro.definition.economy import Economy
from epimacro.runtime.branching import choose, only_if
from epimacro.solver import relaxation
from epimacro.solver.newton import Iterate, newton
from epimacro.solver.preconditioners import BlockTridiagonal
from epimacro.solver.stacked import Packed, Stacked
from epimacro.solver.tree import system_of

#: The stages of a plan. A positive number is that many rounds of relaxation.
GIVEN, FLAT, ALONG_PATHS, ALONG_PARAMETERS = 0, -1, -2, -3
PLAN = (GIVEN, 1, 15, 20, 25, 30, 40, 60, ALONG_PARAMETERS, ALONG_PATHS, 80, 120, 160, 240)
PLAN_SIMULATING_FIRST = (GIVEN, 1, FLAT, ALONG_PATHS, 15, ALONG_PARAMETERS, 30, 60)
SHORTEST_STEP = 1e-4
MAX_ATTEMPTS = 300
NEGLIGIBLE = 1e-8


class _Continuation(NamedTuple):
    """Progress along a continuation: the last share solved, and the solution's slope there."""

    share: Float[Array, ""]
    step: Float[Array, ""]
    unknowns: Packed
    slope: Packed


class _Search(NamedTuple):
    best: Iterate
    solved: Bool[Array, ""]
    stage: Int[Array, ""]
    attempts: Int[Array, ""]
    relaxed: relaxation.Relaxed
    route: _Continuation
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
) -> tuple[Iterate, Bool[Array, ""]]:
    """Improve on `best` unless it is `solved`. Failing that, return the smallest residual seen."""
    target = system_of(economy)
    zero, simulates = jnp.zeros((), int), economy.model.simulate_first
    plan = PLAN_SIMULATING_FIRST if simulates else PLAN
    # A share below zero marks a route whose easy end has not been solved yet.
    fresh = _Continuation(-jnp.ones(()), jnp.ones(()), target.flat_guess(), jnp.zeros_like(start))

    def unfinished(search: _Search) -> Array:
        checking = (search.sign_changes > 0) & (search.stage <= plan.index(ALONG_PATHS))
        return (
            (~search.solved | checking)
            & (search.stage < len(plan))
            & (search.attempts < max_attempts)
        )

    def attempt(search: _Search) -> _Search:
        stage = (jnp.array(plan) * (jnp.arange(len(plan)) == search.stage)).sum()
        route, continuing, rounds = search.route, stage <= ALONG_PATHS, jnp.maximum(stage, 0)
        relax = partial(relaxation.relax, rounds=rounds)
        relaxed = only_if(rounds > 0, lambda: target.each(relax, search.relaxed), search.relaxed)
        share = jnp.where(continuing, jnp.minimum(route.share + route.step, 1.0), 1.0)
        predicted = route.unknowns + (share - route.share) * route.slope
        first = jnp.where(stage == GIVEN, start, jnp.where(stage > 0, relaxed.unknowns, predicted))
        of_paths = jnp.where(stage == ALONG_PATHS, share, 1.0)
        of_parameters = jnp.where(stage == ALONG_PARAMETERS, share, 1.0)
        system = target.changed(partial(_homotopy, of_paths=of_paths, of_parameters=of_parameters))
        found = newton(system, first, tolerance, BlockTridiagonal)

        root = found.residual <= tolerance
        solved = root & (share == 1) & system.admissible(found.at)
        closer = (share == 1) & (found.residual < search.best.residual)
        sign_changes = (
            target.each(_sign_changes, found.at.unknowns).sum() * (stage != GIVEN)
            if simulates
            else zero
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
        advanced = _predictor(route, share, found.at.unknowns, root)
        stuck = (advanced.step < SHORTEST_STEP) | (advanced.share < 0) | (advanced.share == 1)
        stays = continuing & ~stuck
        route = choose(stays, advanced, fresh)
        stage, attempts = search.stage + ~stays, search.attempts + 1
        return _Search(best, solved | search.solved, stage, attempts, relaxed, route, sign_changes)

    stage = zero + (cold & simulates)
    search = _Search(best, solved, stage, zero, target.each(relaxation.begin), fresh, zero)
    search = lax.while_loop(unfinished, attempt, search)
    return search.best, search.solved


def _sign_changes(system: Stacked, unknowns: Packed) -> Int[Array, ""]:
    """How suspect a root is: `c^-2` has roots with `c` negative, far from its steady state.

    Zero unless a variable crosses zero from its guess. Variables that rest at zero break ties.
    """
    side = jnp.where(jnp.abs(system.guess) > NEGLIGIBLE, jnp.sign(system.guess), 0.0)
    crossed = (side[:, None] * unknowns < -NEGLIGIBLE).any(axis=1).sum()
    two_signed = (unknowns < -NEGLIGIBLE).any(axis=1) & (unknowns > NEGLIGIBLE).any(axis=1)
    return jnp.where(crossed > 0, crossed + two_signed.sum(), 0)


def _predictor(route: _Continuation, share: Array, unknowns: Packed, root: Array) -> _Continuation:
    begun = route.share >= 0
    slope = jnp.where(begun, (unknowns - route.unknowns) / (share - route.share), 0.0)
    onward = _Continuation(share, jnp.where(begun, 1.5 * route.step, 0.2), unknowns, slope)
    return choose(root, onward, route._replace(step=(share - route.share) / 3))


def _homotopy(economy: Economy, of_paths: Array, of_parameters: Array) -> Economy:
    """The economy part of the way from rest, or from an easy model. At shares of 1, itself."""

    def blend(easy: Array, actual: Array) -> Array:
        return actual + (1 - of_paths) * (easy - actual)

    model = choose(of_parameters == 1, economy.model, economy.model.ease(of_parameters).setup())
    calm = {name: path[-1] for name, path in model.default_paths(len(economy.dates)).items()}
    initial = jax.tree.map(blend, dict(model.rest()), economy._replace(model=model).first_states())
    return economy._replace(
        model=model, paths=jax.tree.map(blend, calm, economy.paths), initial=initial
    )
