"""The equilibrium under a trial policy, and the obstacles that it meets."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from epimacro.definition.economy import Economy
from epimacro.results.solve import TOLERANCE
from epimacro.solver.dense import Vector
from epimacro.solver.equilibrium import nearby
from epimacro.solver.forms import linked_rows, unknowns_in
from epimacro.solver.globalization import with_linked_rows
from epimacro.solver.interior import Scalar, Trial
from epimacro.solver.newton import Iterate
from epimacro.solver.stacked import Packed
from epimacro.solver.status import Status
from epimacro.solver.tree import System, system_of

#: The kinds of obstacle, in the order in which they are counted.
UNSOLVED, OUT_OF_RANGE, CORNER = range(3)
#: Trials are solved to a tolerance between these. The first keeps gradients exact to 1e-6.
TIGHTEST, LOOSEST = 1e-10, 1e-5


class Method(NamedTuple):
    """What a search's program holds. Each part makes it slower to compile."""

    #: Whether its steps are Newton's, by the sweep, or those of L-BFGS.
    sweep: bool
    #: Whether equilibria have the exact preconditioner, and corners can be rounded.
    thorough: bool
    #: Whether the ranges that the model declares can be limits.
    ranges: bool


class Solved(NamedTuple):
    """An `Iterate` and its status, all in floats, as they pass between programs."""

    path: Packed
    roots: Any
    residual: Scalar
    steps: Scalar
    products: Scalar
    fell_back: Scalar
    status: Scalar
    #: For a problem that reports it by draw.
    welfare: Any = None

    @classmethod
    def near(cls, system: System, start: Packed) -> "Solved":
        """From a warm start as `solve` takes it."""
        linked, natural = jnp.split(with_linked_rows(system, start), [linked_rows(system)], -2)
        scaled, zero = jnp.where(jnp.isnan(natural), jnp.nan, system.scaled(natural)), jnp.zeros(())
        roots = system.blank(scaled).roots
        return cls(jnp.concatenate([linked, scaled], -2), roots, zero, zero, zero, zero, zero)

    def unknowns(self, system: System) -> Packed:
        return system.unscaled(unknowns_in(system, self.path))

    def iterate(self, system: System) -> Iterate:
        at = system.unpack(self.path)._replace(roots=self.roots)
        steps, products = self.steps.astype(int), self.products.astype(int)
        return Iterate(at, self.residual, steps, products, self.fell_back > 0)

    def is_exact(self, width: Scalar) -> Scalar:
        return 1.0 * ((width == 0) & (self.residual <= TOLERANCE))


def solve_trial(economy: Economy, trial: Trial, method: Method) -> tuple[Solved, Vector, Scalar]:
    """The equilibrium, 1 for each obstacle that it met, and the tolerance that it was solved to."""
    system, near = system_of(economy), trial.near
    predicted = near._replace(path=near.path + trial.change)
    start, tolerance = predicted.unknowns(system), jnp.clip(trial.roughness, TIGHTEST, LOOSEST)
    if economy.parallel:
        start = jnp.concatenate([predicted.path[..., : linked_rows(system), :], start], -2)
    found, status = nearby(economy, start, tolerance, method.thorough, trial.far)
    work = found.steps, found.products, found.fell_back | (near.fell_back > 0), status
    solved = Solved(system.pack(found.at), found.at.roots, found.residual, *(1.0 * x for x in work))
    before, now = (system.slack(x.unknowns(system)) for x in (near, solved))
    crossed = ((jnp.minimum(before, now) < 1e-10) & (jnp.maximum(before, now) > 1e-7)).any()
    done, outside = status == Status.CONVERGED, status == Status.INADMISSIBLE
    return solved, 1.0 * jnp.stack([~done & ~outside, outside, done & crossed]), tolerance
