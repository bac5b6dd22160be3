"""The derivatives of each period's equations, in the symbols of `BlockTridiagonal`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from epimacro.definition.namespace import Named
from epimacro.solver.dense import matmul
from epimacro.solver.period import Flags, at_bounds
from epimacro.solver.stacked import Arrays, Packed, Stacked, Trajectory
from epimacro.solver.tree import System

Blocks = Float[Array, "T rows columns"]


def sizes_of(system: System) -> tuple[int, int, int]:
    return system.states.size, system.values.size, system.unknowns.size


def motion_of(system: Stacked, given: Named) -> Callable[[Array], Array]:
    """One period's transition. A and B are only ever applied, so many states cost little."""

    def move(point: Array) -> Array:
        states, unknowns = jnp.split(point, [system.states.size])
        named = system.states.unpack(states), system.unknowns.unpack(unknowns)
        return system.states.pack(system.next_states(*named, given))

    return move


def motion_jacobians(system: Stacked, point: Packed) -> Blocks:
    """[A B] for every period."""

    def jacobian(given: Named, point: Array) -> Array:
        return jax.jacfwd(motion_of(system, given))(point)

    return jax.vmap(jacobian, (0, 1))(system.given, point)


def period_jacobians(system: Stacked, at: Trajectory, bound: Flags) -> tuple[Packed, Blocks]:
    """[x; u] and [G H K; C D E] for every period. A binding bound replaces its condition's row."""
    opening, later, _ = system.arguments(at)
    point = jnp.concatenate([system.states.pack_paths(opening, system.horizon), at.unknowns])
    blocks = _with_values_given(system, point, later, bound)
    if system.closure.fixed:
        return point, blocks
    last = _with_terminal(system, blocks[-1], point[:, -1], at.roots)
    return point, jnp.concatenate([blocks[:-1], last[None]])


def _with_terminal(system: Stacked, block: Array, point: Array, roots: Any) -> Array:
    """The last period's block, with the terminal values as they follow from that period."""

    def terminal(point: Array) -> Array:
        states, unknowns = jnp.split(point, [system.states.size])
        named = system.states.unpack(states), system.unknowns.unpack(unknowns)
        return system.values.pack(system.closure.after(*named, roots)[0])

    # Where values stop changing, an Euler equation fixes the last capital and not consumption.
    # That period's pivot is then zero, so the rule is weakened by a hair.
    slopes = jax.jacfwd(terminal)(point) * (1 - 1e-10 * bool(system.closure.unchanging.size))
    through = matmul(block[:, len(point) :], slopes)
    return block + jnp.pad(through, ((0, 0), (0, system.values.size)))


def _with_values_given(system: Stacked, point: Packed, later: Arrays, bound: Flags) -> Blocks:
    (nx, nv, nu), horizon = sizes_of(system), system.horizon
    if not nu + nv:
        return jnp.zeros((horizon, 0, nx))
    point = jnp.concatenate([point, system.values.pack_paths(later, horizon)])

    def equations(point: Packed) -> Packed:
        x = system.states.unpack_paths(point[:nx])
        u = system.unknowns.unpack_paths(point[nx : nx + nu])
        v = system.values.unpack_paths(point[nx + nu :])
        conditions = jax.vmap(system.conditions)(x, v, u, system.given)
        values = jax.vmap(system.values_now)(x, v, u, system.given)
        rows = system.unknowns.as_rows(conditions, horizon) + system.values.as_rows(values, horizon)
        # Joined end to end, the rows get a loop each. Stacked, they would share a slow one.
        free = jnp.concatenate(rows, axis=None).reshape(nu + nv, horizon)
        return jnp.concatenate([at_bounds(bound, point[nx : nx + nu], free[:nu]), free[nu:]])

    def units(count: int) -> Array:
        return jnp.broadcast_to(jnp.eye(count)[:, :, None], (count, count, horizon))

    if nx > 2 * (nu + nv):
        return jnp.moveaxis(jax.vmap(jax.vjp(equations, point)[1])(units(nu + nv))[0], -1, 0)
    return jax.vmap(lambda unit: jax.jvp(equations, (point,), (unit,))[1])(units(len(point))).T
