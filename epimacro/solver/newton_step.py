"""Newton's step on the planner's conditions, with the sweep's pivots to correct its inertia.

The step solves (W + D + J' S J) step = -gradient, where W is the Lagrangian's Hessian, J the
limits' Jacobian, and D and S the barrier's curvature. The sweep solves that exactly if the loss and
limits go period by period. Conjugate gradients add what does not, such as a total or a free level.
"""

from functools import partial
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import lax

from epimacro.runtime.branching import only_if
from epimacro.solver.conjugate import conjugate_gradients
from epimacro.solver.dense import Vector
from epimacro.solver.interior import Direction, Flag, Scalar
from epimacro.solver.linearised import Multipliers

#: The damping of the diagonal, in units of the scale. The first, and the factors, are Fatrop's.
LEAST_DAMPING, FIRST_DAMPING, MOST_DAMPING = 1e-9, 1e-4, 1e12


class Expansion(Protocol):
    """A problem's derivatives at a point."""

    #: The limits that the sweep leaves out. Each may cost it a positive pivot.
    dense: int

    def gradient(self, of_loss: Scalar, of_excess: Vector) -> tuple[Vector, Multipliers]:
        """That of a weighted sum of the loss and the excess, and all its multipliers."""

    def error(self, weights: Multipliers) -> Scalar:
        """The most that the equilibrium's residual adds to that sum."""

    def product(self, weights: Multipliers, x: Vector) -> tuple[Vector, Any]:
        """The Hessian times `x`, and the changes that `x` makes in the excess and in the path."""

    def stages(self, weights: Multipliers) -> tuple[Any, Vector]:
        """Each period's part of the Hessian, and each variable's own curvature in that part."""

    def factorise(self, stages: Any, diagonal: Vector) -> tuple[Any, Scalar]:
        """The sweep, and the number of its negative pivots."""

    def solve(self, sweep: Any, rhs: Vector) -> Vector: ...


class Quadratic(NamedTuple):
    """The Hessian W + J' S J of a problem at `weights`, with D, on the `free` variables."""

    problem: Expansion
    weights: Multipliers
    stages: Any
    free: Any
    #: D, and what one unit of damping adds to it.
    diagonal: Vector
    unit: Vector

    def step(
        self, rhs: Vector, damping: Scalar, testing: Flag, blank: Direction
    ) -> tuple[Direction, Scalar]:
        """The solution, and its damping. That rises until the pivots are those of a minimum.

        If it is only `testing` the curvature, the damping stays.
        """

        def damped(last: tuple[Flag, Direction, Scalar]) -> tuple[Flag, Direction, Scalar]:
            damping, diagonal = last[2], self.diagonal + last[2] * self.unit
            sweep, negatives = self.problem.factorise(self.stages, diagonal)
            done = (negatives <= self.problem.dense) | testing | (damping > MOST_DAMPING)
            solve = partial(self._solved, sweep, negatives, diagonal, rhs, blank)
            more = jnp.where(damping < FIRST_DAMPING / 8, 100.0, 8.0)
            return done, only_if(done, solve, blank), jnp.where(done, 1.0, more) * damping

        return lax.while_loop(lambda x: ~x[0], damped, (jnp.zeros((), bool), blank, damping))[1:]

    def _solved(
        self, sweep: Any, negatives: Scalar, diagonal: Vector, rhs: Vector, blank: Direction
    ) -> Direction:
        def product(x: Vector) -> tuple[Vector, Any]:
            image, changes = self.problem.product(self.weights, x)
            return jnp.where(self.free, image + diagonal * x, 0.0), changes

        def precondition(residual: Vector) -> Vector:
            return jnp.where(self.free, self.problem.solve(sweep, residual), 0.0)

        changes = [blank.excess, blank.path]
        found = conjugate_gradients(product, precondition, rhs, changes, negatives)
        convex = jnp.where((found.ending > 0) & (found.covered >= negatives), 1.0, jnp.nan)
        convex = jnp.where((found.ending < 0) | (negatives > self.problem.dense), 0.0, convex)
        excess, path = found.more
        return blank._replace(x=found.solution, excess=excess, path=path, convex=convex)
