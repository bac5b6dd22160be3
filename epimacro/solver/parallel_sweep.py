"""The exact inverse of the Jacobian of `gaps`, with no loop over the periods.

Each period's unknowns are eliminated on their own, which leaves the `stretches` of one period. In a
tree, every branch then answers the trunk's states with its opening values, and the trunk is solved
with those answers in it.
"""

from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from epimacro.definition.economy import Economy
from epimacro.runtime.identity import traced_once
from epimacro.runtime.rows import sharded
from epimacro.solver.dense import inverses, matvec, products, times
from epimacro.solver.jacobians import motion_jacobians, period_jacobians, sizes_of
from epimacro.solver.period import Flags
from epimacro.solver.stacked import Packed, Stacked, Trajectory
from epimacro.solver.stretches import Blocks, Scan, Vectors
from epimacro.solver.tree import Row, System, Tree, system_of


class Chain(NamedTuple):
    """One history, in the symbols of `BlockTridiagonal`. Its unknowns are u = l + L [x; v']."""

    from_condition: Blocks  # the inverse of H
    feedback: Blocks  # L
    effect: Blocks  # [B; D]
    last: Float[Array, "states columns"]  # [a f] of the last period
    scan: Scan

    @classmethod
    def build(cls, blocks: Blocks, motion: Blocks, dormant: Any = None) -> "Chain":
        """From [G H K; C D E] and [A B]. Periods that are `dormant` pass everything through."""
        nx, nu = motion.shape[1], motion.shape[2] - motion.shape[1]
        before, own, after = jnp.split(blocks, [nx, nx + nu], 2)
        others, inverse = jnp.concatenate([before, after], 2), inverses(own[:, :nu])
        feedback = -products(inverse, others[:, :nu])
        forward = jnp.pad(motion[..., :nx], ((0, 0), (0, 0), (0, after.shape[2])))
        forward += products(motion[..., nx:], feedback)
        backward = others[:, nu:] + products(own[:, nu:], feedback)
        if dormant is not None:
            idle = np.eye(forward.shape[2])
            forward = jnp.where(dormant[:, None, None], idle[:nx], forward)
            backward = jnp.where(dormant[:, None, None], idle[nx:], backward)
        effect = jnp.concatenate([motion[..., nx:], own[:, nu:]], 1)
        return cls(inverse, feedback, effect, forward[-1], Scan.build(forward, backward))

    def gather(self, rhs: Packed, live: Any = 1.0) -> "Gathered":
        of_linked, of_conditions = jnp.split(rhs.T, [self.effect.shape[1]], 1)
        alone = times(self.from_condition, of_conditions)
        p, q = jnp.split(live * (of_linked + times(self.effect, alone)), [len(self.last)], 1)
        return Gathered(alone, p[-1], *self.scan.gather(p, q))

    def spread(self, gathered: "Gathered", first: Float[Array, " states"]) -> Packed:
        outer, nx = self.scan.spread(gathered.at_seams, first)[: len(self.effect)], len(first)
        final = gathered.last + matvec(self.last, outer[-1])
        states = jnp.concatenate([outer[1:, :nx], final[None]])
        opening = gathered.opening + matvec(self.scan.opening[:, :nx], first)
        values = jnp.concatenate([opening[None], outer[:-1, nx:]])
        return jnp.concatenate([states, values, gathered.alone + times(self.feedback, outer)], 1).T

    def solve(self, system: System, rhs: Packed) -> Packed:
        return self.spread(self.gather(rhs), jnp.zeros(len(self.last)))


class Gathered(NamedTuple):
    """What a right-hand side does where the first states are 0."""

    alone: Vectors  # l
    last: Float[Array, " states"]  # p of the last period
    at_seams: list[tuple[Vectors, Vectors]]
    opening: Float[Array, " values"]


class Branching(NamedTuple):
    """A tree. All but `trunk` and `on_later` have a first axis for the branches."""

    trunk: Chain
    branches: Chain
    on_later: Blocks  # the trunk's [K; E]
    #: The maps of a discovery: from the trunk's states, and to the trunk's values.
    move: Float[Array, "branches states states"]
    inherit: Float[Array, "branches values values"]

    @classmethod
    def build(cls, tree: Tree, at: Trajectory, bound: Flags) -> "Branching":
        (nx, _, nu), (own, dormant, in_trunk) = sizes_of(tree), _links(tree)
        (blocks, motion), of_branches = _trunk_and_rest(tree.each(_jacobians, at, bound))
        move, inherit = _trunk_and_rest(tree.each(_discovery_maps))[1]
        branches = jax.vmap(Chain.build)(*sharded((*of_branches, dormant)))
        answers = products(products(inherit, branches.scan.opening[..., :nx]), move)
        direct, on_later = jnp.split(blocks, [nx + nu], 2)
        slopes = products(jnp.tensordot(in_trunk.T, answers, 1), motion)
        changed = direct + products(on_later, slopes), own[:, None, None] * on_later
        return cls(
            Chain.build(jnp.concatenate(changed, 2), motion), branches, on_later, move, inherit
        )

    def solve(self, tree: Any, rhs: Packed) -> Packed:
        (nx, nv, nu), (_, dormant, in_trunk) = sizes_of(tree), _links(tree)
        parting = dormant & ~jnp.pad(dormant[:, 1:], ((0, 0), (0, 1)))
        own, others = rhs[0], sharded(rhs[1:])
        gathered = jax.vmap(Chain.gather)(self.branches, others, 1.0 - dormant[..., None])

        def at_parting(paths: Array) -> Array:
            return (parting[:, None] * paths).sum(2)

        slopes = self.branches.scan.opening[..., :nx]
        values = gathered.opening + times(slopes, at_parting(others[:, :nx]))
        later = times(self.on_later, in_trunk.T @ times(self.inherit, values)).T
        added = jnp.concatenate([jnp.zeros_like(own[:nx]), later[nu:], -later[:nu]])
        trunk = self.trunk.solve(tree, own + added)
        # A dormant branch copies the trunk's states, and nothing else moves it.
        copied = self.move @ (trunk[:nx] - own[:nx])
        resting = others + jnp.pad(copied, ((0, 0), (0, nv + nu), (0, 0)))
        live = jax.vmap(Chain.spread)(self.branches, gathered, at_parting(resting[:, :nx]))
        return jnp.concatenate([trunk[None], jnp.where(dormant[:, None], resting, live)])


ParallelSweep = Chain | Branching


def factorise(system: System, at: Trajectory, bound: Flags) -> ParallelSweep:
    return _factorise(system.economy, at, bound)


@traced_once
def _factorise(economy: Economy, at: Trajectory, bound: Flags) -> ParallelSweep:
    system = system_of(economy)
    if isinstance(system, Tree):
        return Branching.build(system, at, bound)
    return Chain.build(*_jacobians(system, at, bound))


def _jacobians(system: Stacked, at: Trajectory, bound: Flags) -> tuple[Blocks, Blocks]:
    point, blocks = period_jacobians(system, at, bound)
    return blocks, motion_jacobians(system, point)


def _discovery_maps(row: Row) -> tuple[Array, Array]:
    joins: Any = row.joins
    maps = (joins.move, row.states.size), (joins.inherit, row.values.size)
    move, inherit = (jax.vmap(linear, 1, 1)(jnp.eye(size)) for linear, size in maps)
    return move, inherit


def _links(tree: Tree) -> tuple[Array, Array, Array]:
    """The weight of the trunk's own next values, when each branch is dormant, and its weight."""
    links = tree.rows.risk.by_period
    return links["_own"][0], links["_dormant"][1:] > 0, links["_in_trunk"][1:]


def _trunk_and_rest(rows: Any) -> tuple[Any, Any]:
    return jax.tree.map(itemgetter(0), rows), jax.tree.map(itemgetter(slice(1, None)), rows)
