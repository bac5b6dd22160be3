"""A policy problem with no unknowns and no values, as the program for the barrier method.

Its Newton step takes the objective and the limits to be sums over the periods. Where they are not,
the step is only worse: whatever it reaches, the usual search has the last word.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from epimacro.definition.economy import Economy
from epimacro.definition.layout import Layout
from epimacro.policy.instruments import Instruments
from epimacro.policy.limits import FEASIBILITY, Functions, Limits
from epimacro.policy.problem import Objective, excess_of, objective_value
from epimacro.policy.rounds import Method
from epimacro.solver.descent import Scalar, Vector
from epimacro.solver.equilibrium import describe
from epimacro.solver.interior import interior_point
from epimacro.solver.newton import initial_iterate
from epimacro.solver.stacked import Stacked
from epimacro.solver.stagewise import costates, stagewise_step
from epimacro.solver.status import Status

Rows = Float[Array, "rows T"]
#: An entry this near to a bound, in the end, is put on it.
SNAP = 1e-7
#: Once the barrier's weight is below this, the usual search can finish.
NEAR_ENOUGH = 1e-9


class Reached(NamedTuple):
    x: Vector
    multipliers: Vector
    usable: Any
    steps: Any


def solve_by_barrier(
    economy: Economy,
    instruments: Instruments,
    limits: Limits,
    start: Vector,
    scale: Scalar,
    weight: Scalar,
    objective: Objective,
    functions: Functions,
) -> Reached:
    """An optimum within the limits and the declared ranges, with their multipliers."""
    economy, (lower, upper) = economy.ready(), instruments.box()
    fixed, horizon = Stacked(economy), len(economy.dates)
    controls = Layout({name: instruments.lower[name][0] for name in sorted(instruments.lower)})
    blank, states = initial_iterate(fixed, fixed.flat_guess()), fixed.states

    def as_rows(x: Vector) -> Rows:
        return controls.pack_paths(instruments.named(x), horizon)

    def as_vector(rows: Rows) -> Vector:
        return instruments.flat(controls.unpack_paths(rows))

    def system_at(rows: Rows) -> Stacked:
        chosen = instruments.tied(controls.unpack_paths(rows))
        return Stacked(economy.with_policy(chosen))

    def unpacked(rows: Rows) -> tuple[Stacked, Any]:
        """The system under the controls and, from the rows below them, the closing states."""
        return system_at(rows[: controls.size]), states.unpack_paths(rows[controls.size :])

    def figures(rows: Rows) -> tuple[Scalar, Vector]:
        """The loss and the excess."""
        system, closing = unpacked(rows)
        found = blank._replace(at=blank.at._replace(states=closing))
        outcome = describe(system, found, jnp.asarray(int(Status.CONVERGED)))
        excess = excess_of(economy, outcome, limits, functions, Method(thorough=True, ranges=True))
        return -objective_value(outcome, objective) / scale, jnp.concatenate(excess)

    def motion(rows: Rows) -> Rows:
        """Each period's closing states, as they follow from those of the period before."""
        system, closing = unpacked(rows)
        moved = jax.vmap(system.next_states)(system.opening(closing), {}, system.given)
        return states.pack_paths(moved, horizon)

    def simulated(x: Vector) -> Rows:
        at = system_at(as_rows(x)).simulate(blank.at.unknowns)
        return jnp.concatenate([as_rows(x), states.pack_paths(at.states, horizon)])

    def newton(x: Vector, prices: Vector, bends: Vector, push: Vector) -> Any:
        point = simulated(x)
        # Periods do not interact, so one product with a row moved in all of them gives a column.
        units = jnp.broadcast_to(jnp.eye(len(point))[:, :, None], (len(point), *point.shape))
        motions = jax.vmap(jax.linearize(motion, point)[1])(units).T
        (_, here), pull = jax.vjp(figures, point)
        worth = costates(motions, pull((1.0, prices))[0][controls.size :].T).T

        def lagrangian(rows: Rows) -> Scalar:
            loss, excess = figures(rows)
            penalty = prices @ excess + bends @ (excess - here) ** 2 / 2
            return loss + penalty + (worth * motion(rows)).sum()

        slopes, linear = jax.linearize(jax.grad(lagrangian), point)
        of_controls, of_closing = jnp.split(jax.vmap(linear)(units), [controls.size], 1)
        of_opening = jnp.pad(of_closing[:, :, :-1], ((0, 0), (0, 0), (1, 0)))
        hessians = jnp.concatenate([of_controls, of_opening], 1).T
        gradient = slopes[: controls.size] + as_rows(push)
        final = of_closing[controls.size :, :, -1]

        def step(diagonal: Vector) -> Vector:
            return as_vector(
                stagewise_step(hessians, final, motions, gradient.T, as_rows(diagonal).T).T
            )

        return as_vector(gradient), step

    def problem(x: Vector) -> tuple[Scalar, Vector]:
        return figures(simulated(x))

    found = interior_point(problem, newton, start, (lower, upper), weight)
    prices = found.prices[2 * len(start) :]
    # An entry with no effect has drifted to the middle of its range.
    idle = jax.vjp(problem, found.x)[1]((1.0, prices))[0] == 0
    x = jnp.where(idle, start, found.x)
    snapped = jnp.where(x - lower < SNAP, lower, jnp.where(upper - x < SNAP, upper, x))
    missed = lax.map(lambda x: problem(x)[1].max(initial=0.0), jnp.stack([x, snapped]))
    usable = (found.weight < NEAR_ENOUGH) & (missed[0] <= FEASIBILITY)
    return Reached(
        jnp.where(missed[1] <= missed[0], snapped, x), scale * prices, usable, found.steps
    )
