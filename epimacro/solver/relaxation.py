"""Forward simulation under fixed expectations, revised by damped steps."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from epimacro.runtime.loops import scan
from epimacro.solver.roots import dense_newton
from epimacro.solver.stacked import Arrays, Packed, Stacked


class Relaxed(NamedTuple):
    """The unknowns last simulated, the values expected, and how far these missed."""

    unknowns: Packed
    expected: Arrays
    miss: Float[Array, ""]
    damping: Float[Array, ""]


def begin(system: Stacked) -> Relaxed:
    """Expect the terminal values in every period."""
    expected = {
        n: jnp.broadcast_to(jnp.nan_to_num(v, posinf=0.0, neginf=0.0), (system.horizon, *v.shape))
        for n, v in system.terminal.items()
    }
    return Relaxed(
        system.flat_guess(), expected, jnp.full((), jnp.inf, float), jnp.array(0.3, float)
    )


def simulated(system: Stacked) -> Packed:
    """The unknowns of people who expect the terminal values in every period."""
    return _simulate(system, begin(system))[1]


def relax(system: Stacked, relaxed: Relaxed, rounds: Array) -> Relaxed:
    """Simulate and revise `rounds` times. Damp more from now on if that did not help."""

    def revise(_: Array, old: Relaxed) -> Relaxed:
        opening, unknowns = _simulate(system, old)
        named = system.unknowns.unpack_paths(unknowns)
        terminal = system.close(opening, named)[0]
        realised = system.later(system.value(opening, named, terminal), terminal)
        errors = jax.tree.map(lambda a, b: jnp.nan_to_num(a - b), realised, old.expected)
        expected = jax.tree.map(lambda e, d: e + old.damping * d, old.expected, errors)
        miss = sum((jnp.sum(error**2) for error in errors.values()), jnp.zeros(()))
        return Relaxed(unknowns, expected, miss, old.damping)

    revised = lax.fori_loop(0, rounds, revise, relaxed)
    helped = revised.miss < 0.8 * relaxed.miss
    return revised._replace(damping=jnp.where(helped, 1.0, 0.5) * revised.damping)


def _simulate(system: Stacked, relaxed: Relaxed) -> tuple[Arrays, Packed]:
    """Solve each period's conditions in turn, so that unknowns respond to the states reached."""
    layout = system.unknowns

    def advance(carry: Any, period: Any) -> tuple[Any, Any]:
        (states, previous), (start, later, given) = carry, period

        def conditions(unknowns: Array) -> Array:
            return layout.pack(system.conditions(states, later, layout.unpack(unknowns), given))

        start = jnp.where(jnp.isinf(relaxed.miss), previous, start)
        found = dense_newton(conditions, start, (system.lower, system.upper), 1e-10, 30)[0]
        moved = system.onward(system.next_states(states, layout.unpack(found), given), given)
        return (moved, found), (states, found)

    periods = relaxed.unknowns.T, relaxed.expected, system.given
    opening, unknowns = scan(advance, (system.initial, system.guess), periods)
    return opening, unknowns.T
