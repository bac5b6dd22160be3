"""Approximate inverses of the Jacobian, each in time and memory linear in the horizon."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from epimacro.definition.economy import Economy
from epimacro.runtime.identity import traced_once
from epimacro.runtime.loops import small_scan
from epimacro.solver.dense import combine, invert, invert_periods, matmul, matvec
from epimacro.solver.jacobians import Blocks, motion_of, period_jacobians, sizes_of
from epimacro.solver.period import Flags, at_bounds
from epimacro.solver.stacked import Packed, Stacked, Trajectory
from epimacro.solver.tree import System

#: From this many values times states, one elimination costs as much as dozens of products.
WIDE = 400
#: The products that a linear solve may then take, with `BlockJacobi`.
WIDE_KRYLOV_SIZE = 24


def is_wide(system: System) -> bool:
    return system.states.size * system.values.size >= WIDE


def operator(
    system: System, method: Callable[..., Packed], built: Any
) -> Callable[[Packed], Packed]:
    """The `method` of a preconditioner that `system.each` has built, as a function of a vector."""
    return lambda rhs: system.each(lambda row, own, part: method(own, row, part), built, rhs)


class BlockJacobi(NamedTuple):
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

        return cls(invert_periods(jax.vmap(column, out_axes=1)(jnp.eye(system.unknowns.size))))

    def apply(self, system: Stacked, residual: Packed) -> Packed:
        return combine(self.inverse, residual)

    def apply_transposed(self, system: Stacked, residual: Packed) -> Packed:
        return combine(self.inverse.swapaxes(0, 1), residual)


class BlockTridiagonal(NamedTuple):
    """Block-tridiagonal elimination from the last period to the first. Exact up to rounding.

    With x the opening states, u the unknowns, v the values and primes for next period, it solves

        x' = A x + B u + rx,    v = C x + D u + E v' + rv,    G x + H u + K v' = ru

    by writing v' = P x' + p', which leaves u = L x + l in each period. In a tree, the trunk's P and
    p' are then averages over the histories that follow it.
    """

    point: Float[Array, "T states_and_unknowns"]
    ahead: Blocks  # P
    feedback: Blocks  # [L; the next P]
    from_condition: Blocks  # d(l, p) / d ru
    from_later: Blocks  # d(l, p) / d(p' + P rx)

    @classmethod
    def empty(cls, system: Stacked) -> Self:
        nx, nv, nu = sizes_of(system)
        shapes = (nx + nu,), (nv, nx), (nu + nv, nx), (nu + nv, nu), (nu + nv, nv)
        return cls(*(jnp.zeros((system.horizon, *shape)) for shape in shapes))

    @classmethod
    def build(cls, system: Stacked, at: Trajectory, bound: Flags) -> "BlockTridiagonal":
        return cls._factorise(system.economy, at, bound, kind=type(system))

    @staticmethod
    @traced_once
    def _factorise(
        economy: Economy, at: Trajectory, bound: Flags, kind: type[Stacked]
    ) -> "BlockTridiagonal":
        system = kind(economy)
        nx, nv, nu = sizes_of(system)

        def eliminate(ahead: Array, period: Any) -> tuple[Array, Any]:
            point, given, blocks = period
            direct, on_later = blocks[:, : nx + nu], blocks[:, nx + nu :]
            pull = jax.vjp(motion_of(system, given), point)[1]
            expected = system.joins.expected_slopes(ahead, given)
            joint = direct + matmul(on_later, jax.vmap(pull)(expected)[0])
            inverse = invert(joint[:nu, nx:])
            from_condition = jnp.concatenate([inverse, matmul(joint[nu:, nx:], inverse)])
            others = jnp.concatenate([joint[:, :nx], on_later], 1)
            reduced = jnp.pad(others[nu:], ((nu, 0), (0, 0))) - matmul(from_condition, others[:nu])
            return reduced[nu:, :nx], (ahead, reduced[:, :nx], from_condition, reduced[:, nx:])

        point, blocks = period_jacobians(system, at, bound)
        periods = point.T, system.given, blocks
        factors = small_scan(eliminate, jnp.zeros((nv, nx)), periods, reverse=True)
        return BlockTridiagonal(point.T, *factors)

    def apply(self, system: Stacked, residual: Packed) -> Packed:
        """The change in the unknowns, when only their conditions have a residual."""
        skipped = system.states.size + system.values.size
        return self.solve(system, jnp.pad(residual, ((skipped, 0), (0, 0))))[skipped:]

    def solve(self, system: Stacked, rhs: Packed) -> Packed:
        nx, nv, nu = sizes_of(system)

        def backward(offset: Array, period: Any) -> tuple[Array, Array]:
            block, given, r = period
            later = system.joins.expected(offset + matvec(block.ahead, r[:nx]), given)
            both = matvec(block.from_later, later)
            both += matvec(block.from_condition, r[nx + nv :]) + jnp.pad(r[nx : nx + nv], (nu, 0))
            return both[nu:], both

        def forward(states: Array, period: Any) -> tuple[Array, Array]:
            block, given, r, both = period
            both += matvec(block.feedback, states)
            change = jnp.concatenate([states, both[:nu]])
            moved = jax.jvp(motion_of(system, given), (block.point,), (change,))[1]
            moved = system.joins.onward(moved, given) + r[:nx]
            return moved, jnp.concatenate([moved, both[nu:], both[:nu]])

        offsets = small_scan(backward, jnp.zeros(nv), (self, system.given, rhs.T), reverse=True)
        return small_scan(forward, jnp.zeros(nx), (self, system.given, rhs.T, offsets)).T

    def solve_transposed(self, system: Stacked, rhs: Packed) -> Packed:
        nx, nv, nu = sizes_of(system)

        def backward(weight: Array, period: Any) -> tuple[Array, Any]:
            block, given, r = period
            moved = weight + r[:nx]
            pull = jax.vjp(motion_of(system, given), block.point)[1]
            (pulled,) = pull(system.joins.onward_transposed(moved, given))
            both = jnp.concatenate([r[nx + nv :] + pulled[nx:], r[nx : nx + nv]])
            return pulled[:nx] + matvec(block.feedback.T, both), (moved, both)

        def forward(weight: Array, period: Any) -> tuple[Array, Array]:
            block, given, (moved, both) = period
            both += jnp.pad(weight, (nu, 0))
            later = system.joins.expected_transposed(matvec(block.from_later.T, both), given)
            states = moved + matvec(block.ahead.T, later)
            return later, jnp.concatenate([states, both[nu:], matvec(block.from_condition.T, both)])

        pulled = small_scan(backward, jnp.zeros(nx), (self, system.given, rhs.T), reverse=True)
        return small_scan(forward, jnp.zeros(nv), (self, system.given, pulled)).T
