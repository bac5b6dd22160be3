"""A loss and its limits near an equilibrium, as functions of policy: gradients and curvature.

Each period is given its own copy of what it reads: its opening states, its later values and its
unknowns. All then follows in three links. Policy and the last copies give what each period takes
as given; each period gives its outputs; and the outputs give the loss and the limits.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from epimacro.definition.economy import Economy
from epimacro.solver.dense import Vector
from epimacro.solver.equations import Arrays
from epimacro.solver.forms import unknowns_in
from epimacro.solver.preconditioners import BlockTridiagonal, operator
from epimacro.solver.stacked import Packed, Stacked, Trajectory
from epimacro.solver.tree import system_of

Scalar = Float[Array, ""]


class Decision(NamedTuple):
    """The policy paths, and free levels, which no equation of the model reads."""

    policy: Arrays
    levels: Vector


class Copies(NamedTuple):
    opening: Arrays
    #: Without the terminal values, which depend on the last period.
    later: Arrays
    unknowns: Arrays


class Givens(NamedTuple):
    paths: Arrays
    #: What the terminal values add to `later`.
    terminal: Arrays


class Outputs(NamedTuple):
    states: Arrays
    values: Arrays
    residual: Arrays
    paths: Arrays


class Multipliers(NamedTuple):
    """The weights in a Lagrangian. `stiffness` is that of half the square of each excess's move."""

    loss: Any
    excess: Any
    equations: Any
    stiffness: Any


#: The loss and the excess over each limit, from the levels and a trajectory with its `paths`.
Figures = Callable[[Vector, Trajectory], tuple[Scalar, Vector]]


class Linearised:
    """Around the equilibrium `at`. Its `factors` invert the Jacobian of `gaps` there."""

    def __init__(
        self, economy: Economy, figures: Figures, decision: Decision, at: Trajectory
    ) -> None:
        self.economy, self.figures, self.decision, self.at = economy, figures, decision, at
        self.system = system = system_of(economy.with_policy(decision.policy))
        residual, bound = system.residual(at)
        self._residual: Array = residual
        self.factors = system.each(BlockTridiagonal.build, at, bound)
        self.copies, self._spread = jax.linearize(partial(system.each, _copies), system.pack(at))

        def whole(decision: Decision, copies: Copies) -> tuple[Scalar, Vector, Packed]:
            outputs = self.outputs(copies, self.givens(decision.policy, copies))
            return self.assessed(decision.levels, outputs)

        self._whole = jax.jit(whole, inline=True)

    def givens(self, policy: Arrays, copies: Copies) -> Givens:
        return system_of(self.economy.with_policy(policy)).each(_givens, copies, self.at.roots)

    def outputs(self, copies: Copies, givens: Givens) -> Outputs:
        return self.system.each(
            lambda row, *args: jax.vmap(partial(period, row))(*args), copies, givens
        )

    def assessed(self, levels: Vector, outputs: Outputs) -> tuple[Scalar, Vector, Packed]:
        """The loss, the excess, and the part of `gaps` that is not linear in the trajectory."""
        states, images = self.system.each(_images, outputs)
        return *self.figures(levels, self.at._replace(states=states, paths=outputs.paths)), images

    def gradient(self, of_loss: Any, of_excess: Vector) -> tuple[Decision, Packed]:
        """The gradient of a weighted sum as the equilibrium moves, and the equations' weights."""
        pull = jax.vjp(lambda *point: self._whole(*point)[:2], self.decision, self.copies)[1]
        return self._reduced(*pull((of_loss + jnp.zeros(()), of_excess)))

    def error(self, of_equations: Packed) -> Scalar:
        """The most that the equilibrium's residual adds to the sum with these weights."""
        return jnp.abs(unknowns_in(self.system, of_equations) * self._residual).sum()

    def product(self, weights: Multipliers, change: Decision) -> tuple[Decision, Vector, Packed]:
        """The Hessian times `change`, and the changes that it makes in the excess and the path."""
        path = operator(self.system, BlockTridiagonal.solve, self.factors)(-self.direct(change))
        slopes = jax.grad(lambda *x: lagrangian(weights, *self._whole(*x)), (0, 1), has_aux=True)
        point = self.decision, self.copies
        moved, excess = jax.jvp(slopes, point, (change, self._spread(path)))[1]
        return self._reduced(*moved)[0], excess, path

    def direct(self, change: Decision) -> Packed:
        """What a change of policy does to `gaps`."""
        return jax.jvp(self._gaps, (self.decision,), (change,))[1]

    def _gaps(self, decision: Decision) -> Packed:
        return self._whole(decision, self.copies)[2]

    def _reduced(self, direct: Decision, of_copies: Copies) -> tuple[Decision, Packed]:
        (of_path,) = jax.linear_transpose(self._spread, self.system.pack(self.at))(of_copies)
        weights = -operator(self.system, BlockTridiagonal.solve_transposed, self.factors)(of_path)
        (indirect,) = jax.vjp(self._gaps, self.decision)[1](weights)
        return jax.tree.map(jnp.add, direct, indirect), weights


def lagrangian(weights: Multipliers, loss: Scalar, excess: Vector, images: Packed) -> Any:
    """With the excess beside it. Weights that are `None` leave their terms out."""
    moved = (excess - lax.stop_gradient(excess)) ** 2 / 2
    terms = zip(weights, (loss, excess, images, moved), strict=True)
    return sum((weight * term).sum() for weight, term in terms if weight is not None), excess


def period(system: Stacked, copies: Copies, givens: Givens) -> Outputs:
    (opening, later, unknowns), given, layout = copies, givens.paths, system.unknowns
    later = jax.tree.map(jnp.add, later, givens.terminal)
    values = system.values_now(opening, later, unknowns, given)
    conditions = system.conditions(opening, later, unknowns, given)
    lower, upper = layout.unpack(system.lower), layout.unpack(system.upper)
    residual = jax.tree.map(
        lambda *x: system.complementary(*x)[0], unknowns, conditions, lower, upper
    )
    paths = system.shown(opening, later, unknowns, values, given)
    return Outputs(system.next_states(opening, unknowns, given), values, residual, paths)


def _copies(system: Stacked, path: Packed) -> Copies:
    at, none = system.unpack(path), jax.tree.map(jnp.zeros_like, system.terminal)
    unknowns = system.unknowns.unpack_paths(at.unknowns)
    return Copies(system.opening(at.states), system.later(at.values, none), unknowns)


def _givens(system: Stacked, copies: Copies, roots: Any) -> Givens:
    terminal = system.close(copies.opening, copies.unknowns, roots)[0]
    none, no_end = jax.tree.map(jnp.zeros_like, (copies.later, terminal))
    added = jax.tree.map(jnp.subtract, system.later(none, terminal), system.later(none, no_end))
    return Givens(system.given, added)


def _images(system: Stacked, outputs: Outputs) -> tuple[Arrays, Packed]:
    states = jax.vmap(system.onward)(outputs.states, system.given)
    negated = jax.tree.map(jnp.negative, (states, outputs.values))
    residual = system.unknowns.pack_paths(outputs.residual, system.horizon)
    return states, system.pack(Trajectory(negated[0], negated[1], residual))
