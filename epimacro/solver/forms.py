"""The two forms that Newton's method works on: what it moves, and how it solves for a step."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from epimacro.solver import parallel_sweep
from epimacro.solver.dense import largest
from epimacro.solver.gmres import Operator
from epimacro.solver.period import Flags
from epimacro.solver.preconditioners import (
    WIDE_KRYLOV_SIZE,
    BlockJacobi,
    BlockTridiagonal,
    is_wide,
    operator,
)
from epimacro.solver.stacked import Packed, Stacked, Trajectory
from epimacro.solver.tree import System

KRYLOV_SIZE = 10


@dataclass(frozen=True)
class Sequential:
    """A point holds the unknowns alone. States and values follow from them, period by period."""

    system: System
    kind: type[BlockJacobi] | type[BlockTridiagonal]
    #: The preconditioner is rebuilt after a linear solve that takes more products than this.
    rebuild_after: ClassVar[int] = 5
    #: The share of the tolerance to aim for.
    margin: ClassVar[float] = 1.0

    @property
    def krylov_size(self) -> int:
        cheap = WIDE_KRYLOV_SIZE if is_wide(self.system) else self.rebuild_after + 1
        return cheap if self.kind is BlockJacobi else KRYLOV_SIZE

    @property
    def loosest(self) -> float:
        """The most that a linear solve may leave of its residual."""
        return 0.1 if self.kind is BlockJacobi else 1e-3

    def blank(self, point: Packed) -> Trajectory:
        return self.system.blank(point)

    def point(self, at: Trajectory) -> Packed:
        return at.unknowns

    def trajectory(self, point: Packed) -> Trajectory:
        return self.system.simulate(self.system.clip(point))

    def residual(self, at: Trajectory) -> tuple[Packed, Flags]:
        return self.system.residual(at)

    def product(self, at: Trajectory, bound: Flags, change: Packed) -> Packed:
        return self.system.product(at, bound, change)

    def empty(self, at: Trajectory) -> Any:
        return self.system.each(self.kind.empty)

    def build(self, at: Trajectory, bound: Flags) -> Any:
        return self.system.each(self.kind.build, at, bound)

    def inverse(self, built: Any) -> Operator:
        return operator(self.system, self.kind.apply, built)


@dataclass(frozen=True)
class Parallel:
    """A point holds the states and values too, so each period's equations stand on their own."""

    system: System
    #: What makes each row of a point, and of its residual, of order 1 at most.
    weights: Float[Array, "n 1"]
    #: Whether the first point's states and values come from a simulation, and so are exact.
    simulated: Any = False
    rebuild_after: ClassVar[int] = 2
    #: The conditions magnify what is left of the error in the states.
    margin: ClassVar[float] = 0.03
    krylov_size: ClassVar[int] = 4
    loosest: ClassVar[float] = 1e-2

    @classmethod
    def around(cls, system: System, point: Packed, simulated: Any = False) -> "Parallel":
        sizes = jnp.abs(point).max(-1, keepdims=True)
        of_unknowns = jnp.arange(sizes.shape[-2])[:, None] >= linked_rows(system)
        return cls(system, jnp.where(of_unknowns, 1.0, 1 / jnp.maximum(sizes, 1.0)), simulated)

    def blank(self, point: Packed) -> Trajectory:
        return self.system.unpack(point)

    def point(self, at: Trajectory) -> Packed:
        return self.system.pack(at)

    def trajectory(self, point: Packed) -> Trajectory:
        return self.system.each(_closed, self.system.unpack(point))

    def residual(self, at: Trajectory) -> tuple[Packed, Flags]:
        return self.weights * self.system.gaps(at), self.system.residual(at)[1]

    def product(self, at: Trajectory, bound: Flags, change: Packed) -> Packed:
        return self.weights * gaps_product(self.system, at, change)

    def empty(self, at: Trajectory) -> Any:
        shapes = jax.eval_shape(lambda: self.build(at, self.system.residual(at)[1]))
        return jax.tree.map(jnp.zeros_like, shapes)

    def build(self, at: Trajectory, bound: Flags) -> Any:
        return parallel_sweep.factorise(self.system, at, bound)

    def inverse(self, built: Any) -> Operator:
        return lambda rhs: built.solve(self.system, rhs / self.weights)

    def size(self, step: Packed) -> Float[Array, ""]:
        return largest(jnp.abs(self.weights * step))


Form = Sequential | Parallel


def linked_rows(system: System) -> int:
    """The rows of states and of values, which come before the unknowns in a packed trajectory."""
    return system.states.size + system.values.size


def unknowns_in(system: System, point: Packed) -> Packed:
    """The rows of the unknowns, whether or not those of the states and values come first."""
    return point[..., point.shape[-2] - system.unknowns.size :, :]


def gaps_product(system: System, at: Trajectory, change: Packed) -> Packed:
    return jax.jvp(system.gaps, (at,), (system.unpack(change),))[1]


def exact_inverse(system: System, at: Trajectory, parallel: bool) -> tuple[Operator, Operator]:
    """The inverse of the Jacobian of `gaps`, and its transpose."""
    bound = system.residual(at)[1]
    if parallel:
        scan = parallel_sweep.factorise(system, at, bound)
        solve = partial(scan.solve, system)
        return solve, lambda rhs: jax.linear_transpose(solve, rhs)(rhs)[0]
    sweep = system.each(BlockTridiagonal.build, at, bound)
    return (
        operator(system, BlockTridiagonal.solve, sweep),
        operator(system, BlockTridiagonal.solve_transposed, sweep),
    )


def _closed(system: Stacked, at: Trajectory) -> Trajectory:
    """Within the bounds, and with the roots of the rules for the terminal values."""
    unknowns = system.clip(at.unknowns)
    roots = system.close(system.opening(at.states), system.unknowns.unpack_paths(unknowns))[1]
    return at._replace(unknowns=unknowns, roots=roots)
