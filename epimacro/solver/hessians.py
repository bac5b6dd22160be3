"""Each period's block of the Hessian of the Lagrangian, as the planner's sweep takes it.

The columns are a period's states, the part of its later values that later policy causes, and its
policy. Periods do not interact, so one product that moves a variable in all of them gives a column
of every block. Where a loss, a limit or `prepare` does link periods, the blocks are approximate.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from epimacro.definition.layout import Layout
from epimacro.runtime.dependence import moving_outputs
from epimacro.runtime.loops import small_scan
from epimacro.solver.dense import matmul, products
from epimacro.solver.equations import Arrays
from epimacro.solver.jacobians import Blocks, motion_of, sizes_of
from epimacro.solver.linearised import (
    Copies,
    Decision,
    Linearised,
    Multipliers,
    lagrangian,
    period,
)
from epimacro.solver.preconditioners import BlockTridiagonal
from epimacro.solver.stacked import Stacked
from epimacro.solver.tree import System, Tree


class RateLayout:
    """Between policy paths and an array of periods by rates, for each history of a tree."""

    def __init__(self, system: System, policy: Arrays) -> None:
        self.branched = isinstance(system, Tree)
        self.layout = Layout({n: np.empty(x.shape[1 + self.branched :]) for n, x in policy.items()})
        self.size = self.layout.size

    def pack(self, policy: Arrays) -> Array:
        pack = jax.vmap(self.layout.pack)
        return (jax.vmap(pack, 1) if self.branched else pack)(policy)

    def unpack(self, rates: Array) -> Arrays:
        unpack = jax.vmap(self.layout.unpack)
        return (jax.vmap(unpack, 0, 1) if self.branched else unpack)(rates)


def period_blocks(model: Linearised, weights: Multipliers) -> tuple[Blocks, Blocks, Blocks]:
    """The Hessian, and how the next states and the period's own promise move."""
    system, (policy, levels) = model.system, model.decision
    layout, linked = RateLayout(system, policy), system.states.size + system.values.size
    rates, leading = layout.pack(policy), 1 + layout.branched
    units = np.eye(layout.size, linked + layout.size, linked)
    d_rates = jnp.broadcast_to(units, (*rates.shape, units.shape[1]))
    effects = _by_column(lambda x: model.direct(Decision(layout.unpack(x), 0 * levels)))
    pushed = effects(d_rates[..., linked:])
    d_copies, motion, promise = system.each(_columns, model.factors, pushed)

    def givens_of(point: tuple[Array, Copies]) -> Any:
        return model.givens(layout.unpack(point[0]), point[1])

    def assessed(outputs: Any) -> Array:
        return lagrangian(weights, *model.assessed(levels, outputs))[0]

    # The weights run back through the three links, and then each adds its own curvature.
    first, d_first = (rates, model.copies), (d_rates, d_copies)
    givens = givens_of(first)
    outputs, pull = jax.vjp(partial(model.outputs, model.copies), givens)
    on_outputs = moving_outputs(lambda one: jax.vjp(assessed, outputs)[1](one)[0], jnp.ones(()))
    (on_givens,) = pull(eqx.combine(on_outputs, jax.tree.map(jnp.zeros_like, outputs)))

    d_givens = _by_column(partial(moving_outputs, _slope(givens_of, first)))(d_first)
    inputs = (model.copies, givens), (d_copies, d_givens), on_outputs
    hessian, d_outputs = system.each(_of_periods, *inputs)
    read, unread = eqx.partition(outputs, _present(on_outputs))
    links = (
        (lambda x: _weighted(givens_of(x), on_givens), first, d_first),
        (lambda x: assessed(eqx.combine(x, unread)), read, d_outputs),
    )
    for function, point, columns in links:
        slope = _slope(jax.grad(function), point)
        moved = _by_column(partial(moving_outputs, slope))(columns)
        for left, right in _pairs(columns, moved, leading):
            hessian += system.each(lambda _, a, b: products(a.swapaxes(1, 2), b), left, right)
    return hessian, motion, promise


# A loop over the periods with the columns side by side takes 0.3 ms for ERT's model. A loop over
# the columns takes 0.8 ms, and three times as long to compile.
def _of_periods(system: Stacked, points: Any, columns: Any, weights: Any) -> tuple[Blocks, Any]:
    def one(_: None, inputs: Any) -> tuple[None, Any]:
        point, columns, weights = inputs
        moving, fixed = eqx.partition(point, _present(columns))

        def weighted(moving: Any) -> tuple[Array, Any]:
            outputs = period(system, *eqx.combine(moving, fixed))
            read = eqx.filter(outputs, _present(weights))
            return _weighted(read, weights), read

        slopes, d_outputs = _by_column(_slope(jax.grad(weighted, has_aux=True), moving))(columns)
        left, right = map(jnp.concatenate, zip(*_pairs(columns, slopes, 0), strict=True))
        return None, (matmul(left.T, right), d_outputs)

    return small_scan(one, None, (points, columns, weights))


def _columns(system: Stacked, factors: BlockTridiagonal, effects: Array) -> tuple[Any, ...]:
    """How a period's copies, its next states and its promise move, by the equilibrium's sweep."""
    nx, nv, nu = sizes_of(system)

    def one(_: None, inputs: Any) -> tuple[None, Any]:
        block, effect, given = inputs
        pushed, felt, conditions = jnp.split(-effect, [nx, nx + nv])
        ahead = system.joins.expected_slopes(block.ahead, given)
        of_rates = matmul(block.from_later, matmul(ahead, pushed))
        of_rates += matmul(block.from_condition, conditions) + jnp.pad(felt, ((nu, 0), (0, 0)))
        of_states = jnp.pad(block.feedback[:nu], ((0, nv), (0, 0)))
        both = jnp.concatenate([of_states, block.from_later, of_rates], 1)
        opening = jnp.eye(nx, both.shape[1])
        moving = _by_column(_slope(motion_of(system, given), block.point))
        motion = moving(jnp.concatenate([opening, both[:nu]]))
        motion += jnp.pad(pushed, ((0, 0), (nx + nv, 0)))
        later = matmul(ahead, motion) + np.eye(nv, both.shape[1], nx)
        layouts = system.states, system.values, system.unknowns
        parts = zip(layouts, (opening, later, both[:nu]), strict=True)
        return None, (Copies(*(_by_column(x.unpack)(part) for x, part in parts)), motion, both[nu:])

    return small_scan(one, None, (factors, effects.swapaxes(0, 1), system.given))


def _by_column(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return jax.vmap(function, -1, -1)


def _slope(function: Callable[[Any], Any], point: Any) -> Callable[[Any], Any]:
    return lambda change: jax.jvp(function, (point,), (change,))[1]


def _present(tree: Any) -> Any:
    return jax.tree.map(lambda x: x is not None, tree, is_leaf=lambda x: x is None)


def _weighted(arrays: Any, weights: Any) -> Array:
    terms = jax.tree.leaves(jax.tree.map(lambda x, w: (x * w).sum(), arrays, weights))
    return sum(terms, jnp.zeros(()))


def _pairs(columns: Any, moved: Any, leading: int) -> list[tuple[Array, Array]]:
    """Each array that has `moved`, beside its columns, as matrices behind the `leading` axes."""
    sides = (jax.tree.leaves(x) for x in (eqx.filter(columns, _present(moved)), moved))
    shaped = ([x.reshape(*x.shape[:leading], -1, x.shape[-1]) for x in side] for side in sides)
    return list(zip(*shaped, strict=True))
