"""What limits and bounds add to a loss: a logarithmic barrier, behind which the limits are soft.

A limit c <= 0 with slack s and price y obeys s y = barrier and c + s = softness (y - estimate), as
in Armand and Omheni (2017). So a trial may miss a limit, and its merit has a closed form.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from epimacro.runtime.branching import choose
from epimacro.solver.dense import Vector

#: For the lower and the upper bound of each variable.
Sides = Float[Array, "2 n"]
#: The share of a step that bounds may cut off, where limits rely on the rest of it.
CLIPPED = 0.5
#: A barrier above this keeps the tilt of this one, which would else outweigh the gradient.
STEEPEST_TILT = 1e-5


class Terms(NamedTuple):
    """What a search holds fixed until it is near their optimum. All but `estimate` fall to 0."""

    barrier: Any
    softness: Any
    estimate: Any
    #: The width over which households' corners are rounded.
    width: Any

    def pressed(self, excess: Vector) -> tuple[Vector, Vector]:
        """The prices and slacks that go with this excess."""
        shifted = excess + self.softness * self.estimate
        given, slack = on_hyperbola(shifted, self.barrier * self.softness)
        return given / self.softness, slack

    def penalty(self, excess: Vector) -> Vector:
        """Its derivative is the price."""
        price, slack = self.pressed(excess)
        return self.softness * (price**2 - self.estimate**2) / 2 - self.barrier * jnp.log(slack)


def on_hyperbola(difference: Array, product: Any) -> tuple[Array, Array]:
    """The two positive numbers with this difference and this product."""
    size = jnp.where(difference > 0, difference, -difference)
    larger = (jnp.sqrt(difference**2 + 4 * product) + size) / 2
    return choose(difference > 0, (larger, product / larger), (product / larger, larger))


class Box(NamedTuple):
    lower: Vector
    upper: Vector

    @property
    def free(self) -> Bool[Array, " n"]:
        return self.lower < self.upper

    @property
    def bounded(self) -> Bool[Array, "2 n"]:
        return jnp.isfinite(jnp.stack(self)) & self.free

    def gaps(self, x: Vector) -> Sides:
        return jnp.stack([x - self.lower, self.upper - x])

    def margin(self, share: Any) -> Vector:
        return share * jnp.minimum(self.upper - self.lower, 1.0)

    def inside(self, x: Vector, share: Any) -> Vector:
        return jnp.clip(x, self.lower + self.margin(share), self.upper - self.margin(share))

    def projected(self, x: Vector, gradient: Vector) -> Vector:
        """The step down the gradient, as far as the bounds allow, with its sign changed."""
        step = jnp.clip(gradient, x - self.upper, x - self.lower)
        return jnp.where(jnp.isfinite(gradient) | ~self.free, step, jnp.nan)

    def tilt(self, centre: Vector, barrier: Any) -> Vector:
        """The slope that moves the barrier's lowest point to `centre`.

        Without it, a rate that does not matter would end halfway between its bounds.
        """
        barrier = jnp.minimum(barrier, STEEPEST_TILT)
        gaps = jnp.maximum(self.gaps(self.inside(centre, 0.0)), jnp.sqrt(barrier))
        return jnp.where(self.free, barrier / gaps[0] - barrier / gaps[1], 0.0)


class Pairs(NamedTuple):
    """Each bound's slack and multiplier. A slack may be too small to show in the variable."""

    slack: Sides
    multiplier: Sides

    @classmethod
    def central(cls, box: Box, x: Vector, barrier: Any) -> "Pairs":
        slack = jnp.where(box.bounded, jnp.maximum(box.gaps(x), barrier), 1.0)
        return cls(slack, box.bounded * barrier / slack)

    def longest(self, box: Box, step: Vector) -> Float[Array, ""]:
        """The share of a step at which the bounds cut off `CLIPPED` of its length.

        Stopping at the first bound, as IPOPT does, takes half as many steps again in the pandemic.
        """
        room = jnp.where(box.bounded, self.slack, jnp.inf)
        room, shares = jnp.where(step > 0, room[1], room[0]), 0.75 ** np.arange(24)
        lost = (jnp.maximum(jnp.abs(step) - room / shares[:, None], 0) ** 2).sum(1)
        return jnp.where(lost <= CLIPPED**2 * (step**2).sum(), shares, shares[-1]).max()

    def bent(
        self, box: Box, x: Vector, step: Vector, length: Any, barrier: Any, curvature: Vector
    ) -> tuple[Vector, "Pairs"]:
        """Newton's step in each pair's difference and product, which keeps both of them positive.

        So each variable stops at its own bound, and does not cut the step of the others. One that
        leaves a bound moves by its gradient over its `curvature`.
        """
        d_slack = jnp.stack([step, -step])
        d_multiplier = (barrier - self.multiplier * d_slack) / self.slack - self.multiplier
        held = (self.multiplier + length * d_multiplier) / curvature
        product = (1 - length) * self.slack * self.multiplier + length * barrier
        slack, held = on_hyperbola(self.slack + length * d_slack - held, product / curvature)
        # The slack of the nearer bound decides where a variable is.
        x = x + length * step
        gaps = box.gaps(x)
        nearer = box.bounded & jnp.stack([gaps[0] < gaps[1], gaps[0] >= gaps[1]])
        slack = jnp.minimum(slack, 0.99 * (box.upper - box.lower))
        x = jnp.where(nearer[0], box.lower + slack[0], x)
        x = jnp.where(nearer[1], box.upper - slack[1], x)
        slack = jnp.where(nearer, slack, box.gaps(x))
        return x, choose(box.bounded, Pairs(slack, held * curvature), self)
