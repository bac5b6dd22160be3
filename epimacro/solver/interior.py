"""A primal-dual barrier method, for problems whose limits bind in many periods at once.

There a first-order descent needs tens of thousands of steps. The barrier on the limits goes over
into a quadratic penalty, so that a start may miss them, and a limit may leave no room at all.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from epimacro.solver.dense import Vector
from epimacro.solver.descent import Scalar

#: The last weight of the barrier, in units of the loss's scale.
LAST_WEIGHT = 1e-13
#: The weight falls once a step promises less than this many times the weight.
CENTRED = 30
MAX_STEPS, MAX_HALVINGS = 400, 30
Excess = Float[Array, " m"]
#: The loss, in units of its scale, and the excess over each limit.
Problem = Callable[[Vector], tuple[Scalar, Excess]]
#: From a point, the limits' prices and curvatures, and the bounds' gradient: the whole gradient,
#: and Newton's step with a diagonal added to the Hessian. It is NaN unless that is then convex.
NewtonStep = Callable[[Vector, Excess, Excess, Vector], tuple[Vector, Callable[[Vector], Vector]]]


class Interior(NamedTuple):
    x: Vector
    loss: Scalar
    #: The distance from the lower bounds, from the upper ones and from the limits, and its price.
    room: Float[Array, " k"]
    prices: Float[Array, " k"]
    weight: Scalar
    #: What is added to the Hessian's diagonal, to make it convex.
    damping: Scalar
    steps: Any
    converged: Bool[Array, ""]


def _slack(room: Array, blur: Array) -> Array:
    """The room that the barrier sees. It stays positive where the true room does not."""
    root = jnp.sqrt(room**2 + 4 * blur**2)
    return jnp.where(room > 0, (root + room) / 2, 2 * blur**2 / (root - room))


def _convex(solve: Callable[[Vector], Vector], diagonal: Vector, damping: Scalar) -> Any:
    """The step at the first damping, from this one up, that makes the Hessian convex."""

    def concave(state: Any) -> Array:
        return jnp.isnan(state[0]).any() & (state[1] < 1e8)

    def damped(state: Any) -> Any:
        return solve(diagonal + 5 * state[1]), 5 * state[1]

    return lax.while_loop(concave, damped, (jnp.nan * diagonal, damping / 5))


# SciPy's and IPOPT's methods cannot run inside a compiled program, nor use the stagewise step.
def interior_point(
    problem: Problem, newton: NewtonStep, start: Vector, box: tuple[Vector, Vector], weight: Scalar
) -> Interior:
    """Follow the barrier's minimum from `weight` down to nothing."""
    (lower, upper), size = box, len(start)
    free = lower < upper
    bounded = jnp.concatenate([free & jnp.isfinite(lower), free & jnp.isfinite(upper)])

    def blur(weight: Scalar, room: Array) -> Array:
        """The room at which a limit's barrier turns into a penalty. A bound's never does."""
        return 20 * weight**1.25 * (np.arange(len(room)) >= 2 * size)

    def measure(x: Vector) -> tuple[Scalar, Array]:
        loss, excess = problem(x)
        gaps = jnp.where(bounded, jnp.concatenate([x - lower, upper - x]), 1.0)
        return loss, jnp.concatenate([gaps, -excess])

    def merit(loss: Scalar, room: Array, weight: Scalar) -> Scalar:
        slack = _slack(room, soft := blur(weight, room))
        return loss + weight * ((soft / slack) ** 2 / 2 - jnp.log(slack)).sum()

    def step(old: Interior) -> Interior:
        weight, soft = old.weight, blur(old.weight, old.room)
        slack = _slack(old.room, soft)
        pull = weight / slack
        bend = old.prices / (slack + old.prices * soft**2 / weight)
        (push_up, push_down), stiff = (
            x[: 2 * size].reshape(2, size) * bounded.reshape(2, size) for x in (pull, bend)
        )
        gradient, solve = newton(old.x, pull[2 * size :], bend[2 * size :], push_down - push_up)
        direction, damping = _convex(solve, jnp.where(free, stiff.sum(0), jnp.inf), old.damping)
        decrease, level = -jnp.vdot(gradient, direction), merit(old.loss, old.room, weight)
        closing = jnp.concatenate([-direction, direction]) * bounded / old.room[: 2 * size]
        longest = 1 / jnp.maximum(closing.max() / 0.995, 1.0)

        def refused(trial: Any) -> Array:
            length, loss, room, count = trial
            enough = level - 1e-4 * length * decrease + 1e-14 * (1 + jnp.abs(level))
            return ~(merit(loss, room, weight) <= enough) & (count < MAX_HALVINGS)

        def halved(trial: Any) -> Any:
            return trial[0] / 2, *measure(old.x + trial[0] / 2 * direction), trial[3] + 1

        untried = 2 * longest, jnp.full((), jnp.nan, float), old.room, 0
        length, loss, room, count = lax.while_loop(refused, halved, untried)
        taken = count < MAX_HALVINGS
        room, length = jnp.where(taken, room, old.room), jnp.where(taken, length, 0.0)
        prices = (
            old.prices
            + (pull - old.prices)
            - bend * (room - old.room) / jnp.where(taken, length, 1.0)
        )
        central = weight / _slack(room, soft)
        centred = taken & (decrease < CENTRED * weight)
        lighter = jnp.maximum(weight * jnp.clip(100 * weight**0.5, 0.03, 0.2), LAST_WEIGHT)
        return Interior(
            jnp.where(taken, old.x + length * direction, old.x),
            jnp.where(taken, loss, old.loss),
            room,
            jnp.clip(jnp.maximum(prices, 0.1 * old.prices), 1e-4 * central, 1e4 * central),
            jnp.where(centred, lighter, weight),
            jnp.where(count > 4, 4 * damping, jnp.maximum(damping / 4, 0.1 * weight)),
            old.steps + 1,
            taken & (weight == LAST_WEIGHT) & (decrease < 0.1 * weight),
        )

    # The barrier is infinite at a bound, so the start is moved a little way inside.
    share = jnp.minimum(10 * weight**0.5, 0.1)
    margin = share * jnp.minimum(upper - lower, jnp.maximum(jnp.abs(start), 1.0))
    x = jnp.clip(start, lower + margin, upper - margin)
    loss, room = measure(x)
    prices = weight / _slack(room, blur(weight, room))
    first = Interior(x, loss, room, prices, weight, weight, 0, jnp.zeros((), bool))
    return lax.while_loop(
        lambda now: ~now.converged & (now.steps < MAX_STEPS) & (now.damping < 1e6), step, first
    )
