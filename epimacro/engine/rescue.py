"""The search for an equilibrium when the cheap attempt stalls.

One loop runs Newton's method with the exact preconditioner from a series of starts: the one given,
then relaxed forward simulations, then continuation in the paths and in `Model.ease`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from epimacro.engine import relaxation
from epimacro.engine.fusion import choose, only_if
from epimacro.engine.newton import Attempt, newton
from epimacro.engine.preconditioners import Sweep
from epimacro.engine.stacked import Economy, Packed, Stacked, initial_states

#: Rounds of relaxation before each attempt.
ROUNDS = (0, 1, 15, 20, 25, 30, 40, 60, 80, 120, 160, 240)
ALONG_PATHS, ALONG_PARAMETERS, EXHAUSTED = len(ROUNDS), len(ROUNDS) + 1, len(ROUNDS) + 2
SHORTEST_STRIDE = 1e-4
MAX_ATTEMPTS = 300


class _Route(NamedTuple):
    """Progress along a continuation: the last share solved, and the solution's slope there."""

    share: Float[Array, ""]
    stride: Float[Array, ""]
    unknowns: Packed
    slope: Packed


class _Search(NamedTuple):
    best: Attempt
    solved: Bool[Array, ""]
    stage: Int[Array, ""]
    attempts: Int[Array, ""]
    relaxed: relaxation.Relaxed
    route: _Route


def rescue(
    economy: Economy, start: Packed, tolerance: Array, best: Attempt, solved: Array
) -> tuple[Attempt, Bool[Array, ""]]:
    """Improve on `best` unless it is `solved`. Failing that, return the smallest residual seen."""
    target = Stacked(economy)
    zero = jnp.zeros((), int)
    # A share below zero marks a route whose easy end has not been solved yet.
    fresh = _Route(-jnp.ones(()), jnp.ones(()), target.flat_guess(), jnp.zeros_like(start))

    def unfinished(search: _Search) -> Array:
        return ~search.solved & (search.stage < EXHAUSTED) & (search.attempts < MAX_ATTEMPTS)

    def attempt(search: _Search) -> _Search:
        stage, route = search.stage, search.route
        continuing = stage >= ALONG_PATHS
        rounds = (jnp.array(ROUNDS) * (jnp.arange(len(ROUNDS)) == stage)).sum()
        relaxed = only_if(
            rounds > 0, lambda: relaxation.relax(target, search.relaxed, rounds), search.relaxed
        )
        share = jnp.where(continuing, jnp.minimum(route.share + route.stride, 1.0), 1.0)
        predicted = route.unknowns + (share - route.share) * route.slope
        first = jnp.where(continuing, predicted, jnp.where(stage == 0, start, relaxed.unknowns))
        eased = _eased(
            economy,
            jnp.where(stage == ALONG_PATHS, share, 1.0),
            jnp.where(stage == ALONG_PARAMETERS, share, 1.0),
        )
        system = Stacked(eased)
        found = newton(system, first, tolerance, Sweep)

        root = found.residual <= tolerance
        solved = root & (share == 1) & system.admissible(found.at)
        better = solved | ((share == 1) & (found.residual < search.best.residual))
        best = choose(better, found, search.best)._replace(
            steps=search.best.steps + found.steps, products=search.best.products + found.products
        )
        advanced = _advance(route, share, found.at.unknowns, root)
        stuck = (advanced.stride < SHORTEST_STRIDE) | (advanced.share < 0) | (advanced.share == 1)
        stays = continuing & ~stuck
        route = choose(stays, advanced, fresh)
        return _Search(best, solved, stage + ~stays, search.attempts + 1, relaxed, route)

    search = _Search(best, solved, zero, zero, relaxation.begin(target), fresh)
    search = lax.while_loop(unfinished, attempt, search)
    return search.best, search.solved


def _advance(route: _Route, share: Array, unknowns: Packed, root: Array) -> _Route:
    begun = route.share >= 0
    slope = jnp.where(begun, (unknowns - route.unknowns) / (share - route.share), 0.0)
    onward = _Route(share, jnp.where(begun, 1.5 * route.stride, 0.2), unknowns, slope)
    return choose(root, onward, route._replace(stride=(share - route.share) / 3))


def _eased(economy: Economy, of_paths: Array, of_parameters: Array) -> Economy:
    """The economy part of the way from rest, or from an easy model. At shares of 1, itself."""

    def blend(easy: Array, actual: Array) -> Array:
        return actual + (1 - of_paths) * (easy - actual)

    model = choose(of_parameters == 1, economy.model, economy.model.ease(of_parameters).setup())
    calm = {name: path[-1] for name, path in model.default_paths(len(economy.dates)).items()}
    initial = jax.tree.map(blend, dict(model.rest()), initial_states(model, economy.initial))
    return Economy(model, jax.tree.map(blend, calm, economy.paths), initial, economy.dates)
