"""One round of a policy search: a descent on the augmented Lagrangian, with its terms held."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from epimacro.definition.economy import Economy
from epimacro.policy.instruments import Instruments
from epimacro.runtime.eager import array_module
from epimacro.solver import descent
from epimacro.solver.descent import Curvature, Descent, Point, Vector
from epimacro.solver.equilibrium import search
from epimacro.solver.forms import unknowns_in
from epimacro.solver.globalization import MAX_ATTEMPTS
from epimacro.solver.gmres import norm_of
from epimacro.solver.newton import Iterate
from epimacro.solver.stacked import Packed
from epimacro.solver.status import Code, Status
from epimacro.solver.tree import system_of

#: The kinds of setback, in the order in which they are counted.
UNSOLVED, OUT_OF_RANGE, KINKED = range(3)
#: Near the optimum, trials are solved more tightly than a result needs, for exact gradients.
TRIAL_TOLERANCE = 1e-10


class Method(NamedTuple):
    """What a round's program can do. Each ability makes it slower to compile and to run."""

    #: Whether it has the exact preconditioner and the other starts, and can round corners.
    thorough: bool = False
    #: Whether the ranges that the model declares are limits, or only a test of each trial.
    ranges: bool = False


class Position(NamedTuple):
    """A policy, a warm start for its equilibrium (NaN if unsolved), and what is known there."""

    x: Any
    unknowns: Any
    curvature: Curvature


class Terms(NamedTuple):
    """What a round is asked: the terms of its augmented Lagrangian, and when to stop."""

    multipliers: Any
    #: What the exact model adds to each limit's excess in the rounded one.
    shifts: Any
    penalty: Any
    #: The width over which corners are rounded, or 0.
    width: Any
    tolerance: Any
    max_evaluations: Any
    #: How many setbacks of each kind end the round.
    patience: Any

    def next_multipliers(self, excess: Any) -> Any:
        return array_module().maximum(self.multipliers + self.penalty * excess, 0)


class Report(NamedTuple):
    """Where a round ended."""

    position: Position
    #: Whether the policy's equilibrium was found, and is admissible.
    status_code: Any
    residual: Any
    objective: Any
    excess: Any
    optimality: Any
    gradient_length: Any
    stalled: Any
    evaluations: Any
    setbacks: Any
    #: Whatever else the caller wants of the last policy.
    findings: Any
    #: Whether any unknown is near a bound. If none is, failed trials are no sign of a corner.
    near_bound: Any = True
    #: Whether the sequential search found any equilibrium that a parallel round moved to.
    fell_back: Any = False


def solve_trial(
    economy: Economy, start: Packed, first: Array, method: Method, tolerance: Any = TRIAL_TOLERANCE
) -> tuple[Iterate, Code, Float[Array, " 3"]]:
    """A trial's equilibrium from the best one's unknowns, how that ended, and its setbacks.

    Only a round's `first` trial may try other starts. After that, a shorter step is cheaper.
    """
    thorough = method.thorough or (economy.model.stiff and not economy.parallel)
    found, status = search(economy, start, tolerance, thorough, jnp.where(first, MAX_ATTEMPTS, 1))
    system = system_of(economy)
    before = system.slack(unknowns_in(system, start))
    now = system.slack(system.unscaled(found.at.unknowns))
    crossed = ((jnp.minimum(before, now) < 1e-10) & (jnp.maximum(before, now) > 1e-7)).any()
    solved, outside = status == Status.CONVERGED, status == Status.INADMISSIBLE
    return found, status, jnp.stack([~solved & ~outside, outside, solved & crossed]).astype(float)


def run_round(
    evaluate: Callable[[Vector, Descent, Array], Point],
    details: Any,
    position: Position,
    terms: Terms,
    instruments: Instruments,
) -> tuple[Report, Any]:
    """The report as far as the descent can fill it in, and the details of its best point.

    `evaluate` gets a trial, the descent so far, and the projected gradient at its best point.
    """
    limits = terms.tolerance, terms.max_evaluations, terms.patience
    (low, high), units = instruments.box(), instruments.units()

    def inward(x: Vector) -> Vector:
        return x if units is None else x * units

    def outward(z: Vector) -> Vector:
        return z if units is None else jnp.clip(z / units, low, high)

    def in_units(z: Vector, state: Descent) -> Point:
        slope = descent.projected_gradient(state.best, state.curvature.scale, *box)
        found = evaluate(outward(z), state, slope)
        return found._replace(x=z, gradient=found.gradient / (1.0 if units is None else units))

    box, start = (inward(low), inward(high)), (inward(position.x), details)
    reached = descent.descend(in_units, start, position.curvature, box, *limits)
    best, curvature = reached.best, reached.curvature
    report = Report(
        position=Position(outward(best.x), None, curvature),
        status_code=None,
        residual=jnp.zeros(()),
        objective=None,
        excess=jnp.zeros(0),
        optimality=descent.projected_gradient(best, curvature.scale, *box),
        gradient_length=norm_of(best.gradient),
        stalled=reached.stalled,
        evaluations=reached.evaluations,
        setbacks=reached.setbacks,
        findings=None,
    )
    return report, best.details
