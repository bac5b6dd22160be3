"""Approximate inverses of the Jacobian, each in time and memory linear in the horizon."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from epimacro.engine.dense import invert, matmul, matvec
from epimacro.engine.stacked import Flags, Packed, Stacked, Trajectory, at_bounds

Blocks = Float[Array, "T rows columns"]


class PeriodBlocks(NamedTuple):
    """Inverts each period's conditions in its own unknowns, and ignores links across periods."""

    inverse: Float[Array, "n n T"]

    @classmethod
    def empty(cls, system: Stacked) -> Self:
        return cls(jnp.zeros((system.unknowns.size, system.unknowns.size, system.horizon)))

    @classmethod
    def build(cls, system: Stacked, at: Trajectory, bound: Flags) -> Self:
        opening, later, _ = system.arguments(at)

        def conditions(unknowns: Packed) -> Packed:
            return system.all_conditions(opening, later, system.unknowns.unpack_paths(unknowns))

        def column(unit: Array) -> Packed:
            change = jnp.broadcast_to(unit[:, None], at.unknowns.shape)
            return at_bounds(bound, change, jax.jvp(conditions, (at.unknowns,), (change,))[1])

        return cls(invert(jax.vmap(column, out_axes=1)(jnp.eye(system.unknowns.size))))

    def apply(self, residual: Packed) -> Packed:
        return (self.inverse * residual).sum(1)


class Sweep(NamedTuple):
    """Block-tridiagonal elimination from the last period to the first. Exact up to rounding.

    With x the opening states, u the unknowns, v the values and primes for next period, it solves

        x' = A x + B u + rx,    v = C x + D u + E v' + rv,    G x + H u + K v' = ru

    by writing v' = P x' + p', which leaves u = L x + l in each period.
    """

    motion: Blocks  # [A B]
    ahead: Blocks  # P
    feedback: Blocks  # [L; the next P]
    from_condition: Blocks  # d(l, p) / d ru
    from_later: Blocks  # d(l, p) / d(p' + P rx)

    @classmethod
    def empty(cls, system: Stacked) -> Self:
        nx, nv, nu = system.states.size, system.values.size, system.unknowns.size
        shapes = (nx, nx + nu), (nv, nx), (nu + nv, nx), (nu + nv, nu), (nu + nv, nv)
        return cls(*(jnp.zeros((system.horizon, *shape)) for shape in shapes))

    @classmethod
    def build(cls, system: Stacked, at: Trajectory, bound: Flags) -> Self:
        nx, nv, nu = system.states.size, system.values.size, system.unknowns.size

        def eliminate(ahead: Array, blocks: Any) -> tuple[Array, Any]:
            motion, rest = blocks
            direct, on_later = rest[:, : nx + nu], rest[:, nx + nu :]
            joint = direct + matmul(on_later, matmul(ahead, motion))
            inverse = invert(joint[:nu, nx:])
            from_condition = jnp.concatenate([inverse, matmul(joint[nu:, nx:], inverse)])
            others = jnp.concatenate([joint[:, :nx], on_later], 1)
            reduced = jnp.pad(others[nu:], ((nu, 0), (0, 0))) - matmul(from_condition, others[:nu])
            return reduced[nu:, :nx], (ahead, reduced[:, :nx], from_condition, reduced[:, nx:])

        blocks = _period_jacobians(system, at, bound)
        return cls(blocks[0], *lax.scan(eliminate, jnp.zeros((nv, nx)), blocks, reverse=True)[1])

    def apply(self, residual: Packed) -> Packed:
        """The change in the unknowns, when only their conditions have a residual."""
        skipped = sum(self.ahead.shape[1:])
        return self.solve(jnp.pad(residual, ((skipped, 0), (0, 0))))[skipped:]

    def solve(self, rhs: Packed) -> Packed:
        _, nv, nx = self.ahead.shape
        nu = len(rhs) - nx - nv

        def backward(offset: Array, period: Any) -> tuple[Array, Array]:
            block, r = period
            both = matvec(block.from_later, offset + matvec(block.ahead, r[:nx]))
            both += matvec(block.from_condition, r[nx + nv :]) + jnp.pad(r[nx : nx + nv], (nu, 0))
            return both[nu:], both

        def forward(states: Array, period: Any) -> tuple[Array, Array]:
            block, r, both = period
            both += matvec(block.feedback, states)
            moved = matvec(block.motion, jnp.concatenate([states, both[:nu]])) + r[:nx]
            return moved, jnp.concatenate([moved, both[nu:], both[:nu]])

        offsets = lax.scan(backward, jnp.zeros(nv), (self, rhs.T), reverse=True)[1]
        return lax.scan(forward, jnp.zeros(nx), (self, rhs.T, offsets))[1].T

    def solve_transposed(self, rhs: Packed) -> Packed:
        _, nv, nx = self.ahead.shape
        nu = len(rhs) - nx - nv

        def backward(weight: Array, period: Any) -> tuple[Array, Any]:
            block, r = period
            moved = weight + r[:nx]
            pulled = matvec(block.motion.T, moved)
            both = jnp.concatenate([r[nx + nv :] + pulled[nx:], r[nx : nx + nv]])
            return pulled[:nx] + matvec(block.feedback.T, both), (moved, both)

        def forward(weight: Array, period: Any) -> tuple[Array, Array]:
            block, (moved, both) = period
            both += jnp.pad(weight, (nu, 0))
            later = matvec(block.from_later.T, both)
            states = moved + matvec(block.ahead.T, later)
            return later, jnp.concatenate([states, both[nu:], matvec(block.from_condition.T, both)])

        pulled = lax.scan(backward, jnp.zeros(nx), (self, rhs.T), reverse=True)[1]
        return lax.scan(forward, jnp.zeros(nv), (self, pulled))[1].T


def _period_jacobians(system: Stacked, at: Trajectory, bound: Flags) -> tuple[Blocks, Blocks]:
    """[A B] and [G H K; C D E] for every period. A binding bound replaces its condition's row."""
    nx, nv, nu = system.states.size, system.values.size, system.unknowns.size
    opening, later, _ = system.arguments(at)
    states = system.states.pack_paths(opening, system.horizon)
    point = jnp.concatenate([states, at.unknowns, system.values.pack_paths(later, system.horizon)])

    def equations(point: Packed) -> Packed:
        x = system.states.unpack_paths(point[:nx])
        u = system.unknowns.unpack_paths(point[nx : nx + nu])
        v = system.values.unpack_paths(point[nx + nu :])
        moved = jax.vmap(system.next_states)(x, u, system.given)
        values = jax.vmap(system.values_now)(x, v, u, system.given)
        rows = (
            system.states.pack_paths(moved, system.horizon),
            at_bounds(bound, point[nx : nx + nu], system.all_conditions(x, v, u)),
            system.values.pack_paths(values, system.horizon),
        )
        return jnp.concatenate(rows)

    def column(unit: Array) -> Packed:
        return jax.jvp(equations, (point,), (jnp.broadcast_to(unit[:, None], point.shape),))[1]

    blocks = jax.vmap(column)(jnp.eye(nx + nu + nv)).T
    return blocks[:, :nx, : nx + nu], blocks[:, nx:]
