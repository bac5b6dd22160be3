"""The sweep for the planner's conditions: an exact inverse of the Hessian in all the rates.

A period's variables are y, its opening states with the policy of the period before; p', the part
of the next values that later policy causes; and a, the rates that are chosen. To first order

    y' = motion [y; p'; a],    p = promise [y; p'; a],

where y starts at 0 and p ends at 0. With n the multiplier of p, which runs forward from 0, what
remains from a period on is a quadratic in s = [y; n]. Each period eliminates d = [p'; a; n'].
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from epimacro.definition.namespace import Named
from epimacro.runtime.loops import small_scan
from epimacro.solver.dense import matmul, matvec
from epimacro.solver.jacobians import Blocks
from epimacro.solver.stacked import Stacked

Rates = Float[Array, "T rates"]


class Stages(NamedTuple):
    """Each period's Hessian and linearised equations in [x; p'; policy], and its rules."""

    hessian: Blocks
    motion: Blocks
    promise: Blocks
    #: Policy is `ties` times the rates, plus `kept` times the policy of the period before.
    ties: Blocks
    kept: Rates
    #: The curvature in the change of policy from the period before.
    of_change: Rates


class PlannerSweep(NamedTuple):
    motion: Blocks
    #: The solution of each period is d = -gain s - inverse (its slope in d).
    gain: Blocks
    inverse: Blocks
    #: Summed over the histories, the number of negative eigenvalues of the Hessian in the rates.
    negatives: Float[Array, ""]

    @classmethod
    def build(cls, system: Stacked, stages: Stages, diagonal: Rates) -> "PlannerSweep":
        """The factors of the Hessian, with `diagonal` added to it."""
        nv, na = system.values.size, diagonal.shape[1]
        ny = system.states.size + na
        ns = ny + nv
        picks_promise = np.eye(nv, ny + nv + na, ny)

        def eliminate(ahead: Array, period: Any) -> tuple[Array, Any]:
            stage, added, given = period
            hessian, motion, promise = _remembering(stage)
            ahead = system.joins.onward_curvature(ahead, given)
            through = ahead[:, :ny] @ motion
            own = hessian + motion.T @ through[:ny]
            own += np.eye(len(own)) * jnp.pad(added, (ns, 0))
            link, none = through[ny:] - picks_promise, jnp.zeros((nv, nv))
            base = jnp.block([[own[:ny, :ny], promise[:, :ny].T], [promise[:, :ny], none]])
            cross = jnp.block([[own[ny:, :ny], promise[:, ny:].T], [link[:, :ny], none]])
            block = jnp.block([[own[ny:, ny:], link[:, ny:].T], [link[:, ny:], ahead[ny:, ny:]]])
            inverse, negatives = _inverted(block, nv, na)
            gain = inverse @ cross
            curvature = base - cross.T @ gain
            return (curvature + curvature.T) / 2, (motion, gain, inverse, negatives)

        periods = stages, diagonal, system.given
        *factors, counts = small_scan(eliminate, jnp.zeros((ns, ns)), periods, reverse=True)
        return cls(*factors, counts.sum())  # type: ignore[call-arg]

    def solve(self, system: Stacked, rhs: Rates) -> Rates:
        ny, nv, na = self.motion.shape[1], system.values.size, rhs.shape[1]
        factors = self.motion, self.gain, self.inverse

        def backward(ahead: Array, period: Any) -> tuple[Array, Array]:
            (motion, gain, inverse), pushed, given = period
            ahead = _joined_slope(system, ahead, given)
            own = matvec(motion.T, ahead[:ny]) - jnp.pad(pushed, (ny + nv, 0))
            slope = jnp.concatenate([own[ny:], ahead[ny:]])
            return jnp.pad(own[:ny], (0, nv)) - matvec(gain.T, slope), matvec(inverse, slope)

        def forward(state: Array, period: Any) -> tuple[Array, Array]:
            (motion, gain, _), offset, given = period
            chosen = -offset - matvec(gain, state)
            moved = matvec(motion, jnp.concatenate([state[:ny], chosen[: nv + na]]))
            onward = _joined_state(system, jnp.concatenate([moved, chosen[nv + na :]]), given)
            return onward, chosen[nv : nv + na]

        rest = jnp.zeros(ny + nv)
        offsets = small_scan(backward, rest, (factors, rhs, system.given), reverse=True)
        return small_scan(forward, rest, (factors, offsets, system.given))


def _joined_state(system: Stacked, state: Array, given: Named) -> Array:
    carried, weights = jnp.split(state, [len(state) - system.values.size])
    joins = system.joins
    return jnp.concatenate(
        [joins.onward(carried, given), joins.expected_transposed(weights, given)]
    )


def _joined_slope(system: Stacked, slope: Array, given: Named) -> Array:
    carried, values = jnp.split(slope, [len(slope) - system.values.size])
    joins = system.joins
    return jnp.concatenate([joins.onward_transposed(carried, given), joins.expected(values, given)])


def _remembering(stage: Stages) -> tuple[Array, Array, Array]:
    """One period's Hessian, motion and promise, in [y; p'; a]."""
    nx, nv, na = len(stage.motion), len(stage.promise), len(stage.kept)

    def spread(block: Array) -> Array:
        states, promises, policy = jnp.split(block, [nx, nx + nv], 1)
        parts = states, policy * stage.kept, promises, matmul(policy, stage.ties)
        return jnp.concatenate(parts, 1)

    policy = spread(jnp.eye(na, nx + nv + na, nx + nv))
    change = policy - np.eye(na, policy.shape[1], nx)
    hessian = spread(spread(stage.hessian).T) + matmul(change.T * stage.of_change, change)
    return hessian, jnp.concatenate([spread(stage.motion), policy]), spread(stage.promise)


# JAX has no symmetric indefinite factorisation, and an LU would not show the inertia.
def _inverted(block: Array, pairs: int, singles: int) -> tuple[Array, Array]:
    """The inverse of the block of d, and the number of its negative pivots beyond one a pair.

    A pair is an entry of p' with its multiplier. Their block is near [0 -1; -1 0] plus a diagonal,
    so Gauss-Jordan elimination needs no search for a pivot.
    """
    places = jnp.arange(len(block))

    def pair(block: Array, i: Array) -> tuple[Array, Array]:
        j = i + pairs + singles
        others = (places != i) & (places != j)
        first, second = (jnp.where(others, block[k], -1.0 * (places == k)) for k in (i, j))
        a, b, c = block[i, i], block[i, j], block[j, j]
        determinant = a * c - b * b
        a, b, c = jnp.stack([a, b, c]) / determinant
        taken = (c * first - b * second)[:, None] * first + (a * second - b * first)[
            :, None
        ] * second
        negative = jnp.where(determinant < 0, 0.0, -jnp.sign(a))
        return jnp.where(others[:, None] & others, block, 0.0) - taken, negative

    def single(block: Array, i: Array) -> tuple[Array, Array]:
        others = places != i
        row = jnp.where(others, block[i], -1.0)
        taken = (row / block[i, i])[:, None] * row
        return jnp.where(others[:, None] & others, block, 0.0) - taken, 1.0 - (block[i, i] > 0)

    block, of_pairs = lax.scan(pair, block, jnp.arange(pairs))
    block, of_singles = lax.scan(single, block, pairs + jnp.arange(singles))
    return -block, of_pairs.sum() + of_singles.sum()
