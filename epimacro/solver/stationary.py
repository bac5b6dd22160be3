"""A steady state of any model: its states, unknowns and values, none of which moves.

Epidemic models make the Jacobian singular: the population is conserved, and any share may have
recovered. Along such directions the steady state keeps what it has at an anchor, such as the end
of a path. A state that only counts, such as the dead, may go on growing.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from epimacro.definition.layout import Layout
from epimacro.definition.namespace import Named
from epimacro.runtime.branching import choose
from epimacro.solver.dense import Vector, invert, largest, matmul, matvec
from epimacro.solver.equations import Arrays
from epimacro.solver.period import Period, complementarity
from epimacro.solver.roots import moving_root

#: The longest step, in periods. What has not moved over it counts as conserved.
FOREVER = 1e8
MAX_STEPS = 300
#: The share of the way back to the first states from which the search begins. It revives an
#: epidemic that a policy has all but put out.
REVIVAL = 1e-3
Matrix = Float[Array, "n n"]


class _Search(NamedTuple):
    point: Vector
    previous: Vector
    stride: Float[Array, ""]
    #: The states that have stayed positive so far.
    positive: Bool[Array, " n"]
    #: The projector on the conserved directions, once the search has come to rest.
    conserved: Matrix
    anchored: Bool[Array, ""]
    done: Bool[Array, ""]
    steps: Any


class Stationary:
    """The equations of a period that repeats for ever, with the exogenous paths `given`."""

    def __init__(self, period: Period, given: Named, states: Layout, values: Layout) -> None:
        self.period, self.given, self.states, self.values = period, given, states, values
        self.cuts = states.size, states.size + period.unknowns.size
        self.size = self.cuts[1] + values.size
        self.is_state = np.arange(self.size) < states.size
        self.is_unknown = ~self.is_state & (np.arange(self.size) < self.cuts[1])

    def pack(self, states: Named, unknowns: Named, values: Named) -> Vector:
        layouts = self.states, self.period.unknowns, self.values
        parts = zip(layouts, (states, unknowns, values), strict=True)
        return jnp.concatenate([layout.pack(part) for layout, part in parts])

    def unpack(self, point: Vector) -> tuple[Arrays, Arrays, Arrays]:
        states, unknowns, values = jnp.split(point, self.cuts)
        named = self.period.unknowns.unpack(unknowns)
        return self.states.unpack(states), named, self.values.unpack(values)

    def gaps(self, point: Vector) -> Vector:
        period, (states, unknowns, values) = self.period, self.unpack(point)
        after = self.pack(
            period.next_states(states, unknowns, self.given),
            period.conditions(states, values, unknowns, self.given),
            period.values_now(states, values, unknowns, self.given),
        )
        held = complementarity(point, after, *self._bounds())[0]
        return jnp.where(self.is_unknown, held, point - after)

    def linearised(self, point: Vector) -> tuple[Matrix, Vector]:
        return jax.jacfwd(lambda at: (self.gaps(at),) * 2, has_aux=True)(point)

    def conserved(self, jacobian: Matrix) -> Matrix:
        """The projector on the directions in which the states stay wherever they are put."""
        return self._projector(invert(jacobian + np.diag(self.is_state) / FOREVER))

    def moving(self, root: Vector, anchor: Named) -> Vector:
        """A known steady state, made to move with the model and the anchor when differentiated."""
        conserved = lax.stop_gradient(self.conserved(self.linearised(root)[0]))
        kept = self._padded(anchor)
        return moving_root(lambda point: self.gaps(point) + matvec(conserved, point - kept), root)

    def approached(self, initial: Named, final: Named, unknowns: Named, values: Named) -> Vector:
        """The steady state that a path from `initial` to `final` is heading for, or NaN."""
        revived = {name: x + REVIVAL * (initial[name] - x) for name, x in final.items()}
        return self.search(self.pack(revived, unknowns, values), final, first_stride=1.0)

    def search(self, start: Vector, anchor: Named, first_stride: float) -> Vector:
        """Pseudo-transient continuation: implicit steps through time that grow into Newton's.

        Short first steps leave an unstable steady state, such as one with nobody infected.
        """
        kept, mass = self._padded(anchor), np.diag(self.is_state).astype(float)

        def step(old: _Search) -> _Search:
            jacobian, gaps = self.linearised(old.point)
            inverse = invert(jacobian + jnp.where(old.anchored, old.conserved, mass / old.stride))
            change = -matvec(inverse, gaps + matvec(old.conserved, old.point - kept))
            size = jnp.maximum(jnp.abs(old.point), 1.0)
            reach = jnp.where(self.is_unknown, jnp.abs(change) / size, 0.0).max()
            point = jnp.clip(old.point + change / jnp.maximum(2 * reach, 1.0), *self._bounds())
            flipped = old.positive & (old.point > 1e-14) & (point < -0.1 * old.point)
            too_far = flipped.any() & (old.stride > 1) & ~old.anchored
            conserved = self._projector(inverse)
            resting = largest(jnp.abs(gaps - matvec(conserved, gaps)) / size) < 1e-8
            anchors = resting & (old.stride >= FOREVER) & ~old.anchored
            onward = _Search(
                point,
                old.point,
                jnp.minimum(4 * old.stride, FOREVER),
                old.positive & ~flipped,
                jnp.where(anchors, conserved, old.conserved),
                old.anchored | anchors,
                old.anchored & (largest(jnp.abs(change) / size) < 1e-9),
                old.steps,
            )
            defined = jnp.isfinite(gaps).all()
            back = jnp.where(defined, old.point, (old.point + old.previous) / 2)
            shorter = old._replace(point=back, stride=jnp.maximum(old.stride / 8, 0.1))
            usable = jnp.isfinite(point).all() & ~too_far
            return choose(usable, onward, shorter)._replace(steps=old.steps + 1)

        no, stride = jnp.zeros((), bool), jnp.full((), first_stride, float)
        positive = (start > 0) & self.is_state & (first_stride < FOREVER)
        first = _Search(start, start, stride, positive, jnp.zeros(mass.shape), no, no, 0)
        last = lax.while_loop(lambda now: ~now.done & (now.steps < MAX_STEPS), step, first)
        jacobian, gaps = self.linearised(last.point)
        still = jnp.abs(gaps) <= 1e-9 * jnp.maximum(jnp.abs(last.point), 1.0)
        found = last.done & (still | self.counters(jacobian)).all()
        return jnp.where(found, last.point, jnp.nan)

    def counters(self, jacobian: Matrix) -> Bool[Array, " n"]:
        """The states on which nothing depends, not even their own change."""
        return (jacobian == 0).all(0) & self.is_state

    def _projector(self, inverse: Matrix) -> Matrix:
        # Each squaring takes what decays, however slowly, further towards zero.
        left = inverse * np.outer(self.is_state, self.is_state) / FOREVER
        left = matmul(left, left)
        return matmul(left, left)

    def _padded(self, states: Named) -> Vector:
        return jnp.pad(self.states.pack(states), (0, self.size - self.states.size))

    def _bounds(self) -> tuple[Vector, Vector]:
        around = self.states.size, self.values.size
        lower = jnp.pad(self.period.lower, around, constant_values=-np.inf)
        return lower, jnp.pad(self.period.upper, around, constant_values=np.inf)
