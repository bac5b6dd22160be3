"""A policy problem's derivatives in the vector that a search works on, for Newton's step."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from epimacro.definition.economy import Economy
from epimacro.definition.layout import widened
from epimacro.policy.figures import Figures, Rules, joined, with_paths
from epimacro.policy.instruments import Instruments
from epimacro.solver.dense import Vector
from epimacro.solver.hessians import RateLayout, period_blocks
from epimacro.solver.interior import Point, Scalar
from epimacro.solver.linearised import Decision, Linearised, Multipliers
from epimacro.solver.planner_sweep import PlannerSweep, Stages
from epimacro.solver.tree import system_of


class Expansion:
    def __init__(
        self,
        economy_at: Callable[[Vector, Scalar], Economy],
        instruments: Instruments,
        figures: Figures,
        rules: Rules,
        point: Point,
        width: Scalar,
    ) -> None:
        self.instruments, self.figures, self.rules = instruments, figures, rules
        self.system, self.size = figures.system, len(point.x) - figures.levels
        self.layout = RateLayout(self.system, instruments.lower)
        self.dense = int(figures.spanning().sum())
        economy = economy_at(point.x, width)
        at = point.details.iterate(system_of(economy)).at
        decision, self._to_x = jax.vjp(self._decision, point.x)
        self.model = Linearised(economy, partial(figures, rules), decision, at)

    def _decision(self, x: Vector) -> Decision:
        return Decision(self.instruments.policy(x[: self.size]), x[self.size :])

    def _rates(self, x: Vector) -> Array:
        return self.layout.pack(self.instruments.named(x[: self.size]))

    def _flat(self, rates: Array) -> Vector:
        return self.instruments.flat(self.layout.unpack(rates))

    def gradient(self, of_loss: Scalar, of_excess: Vector) -> tuple[Vector, Multipliers]:
        slope, of_equations = self.model.gradient(of_loss, of_excess)
        return self._to_x(slope)[0], Multipliers(of_loss, of_excess, of_equations, None)

    def error(self, weights: Multipliers) -> Scalar:
        return self.model.error(weights.equations)

    def product(self, weights: Multipliers, x: Vector) -> tuple[Vector, Any]:
        image, *changes = self.model.product(weights, self._decision(x))
        return self._to_x(image)[0], changes

    def stages(self, weights: Multipliers) -> tuple[Any, Vector]:
        model, stiffness = self.model, weights.stiffness
        by_period = weights._replace(stiffness=stiffness * ~self.figures.spanning())
        blocks = period_blocks(model, by_period)
        stages = Stages(*blocks, *self._rules_of_shape(), self._of_change(stiffness))
        rates = self.layout.size
        own = self._flat((stages.hessian[..., -rates:, -rates:] * np.eye(rates)).sum(-1))
        of_levels = levels = model.decision.levels
        if len(levels):
            excess = partial(self.figures, self.rules, at=with_paths(model.system, model.at))
            moved = jax.jvp(excess, (levels,), (1 + 0 * levels,))[1][1]
            of_levels = jnp.abs(jax.vjp(excess, levels)[1]((0.0, stiffness * moved))[0])
        return (stages, of_levels), joined([own, 0 * levels])

    def _rules_of_shape(self) -> tuple[Array, Array]:
        """How each period's policy follows from its rates, and from the policy before."""
        instruments, layout = self.instruments, self.layout
        lower, upper = instruments[:2]
        held = {n: widened(instruments.revised == 0, x) & (x < upper[n]) for n, x in lower.items()}
        kept = 1.0 * layout.pack(held)

        def tied(unit: Array) -> Array:
            return (1 - kept) * layout.pack(instruments.tied(layout.unpack(0 * kept + unit)))

        return jax.vmap(tied, out_axes=-1)(jnp.eye(layout.size)), kept

    def _of_change(self, stiffness: Vector) -> Array:
        parts, axis = self.figures.split(stiffness), int(self.layout.branched)
        found = jax.tree.map(jnp.zeros_like, self.instruments.lower)
        for name in self.figures.limits.changes:
            up_and_down = parts[name, 0.0].sum(axis).swapaxes(0, axis)
            found[name] = jnp.concatenate([found[name][:1], up_and_down])
        return self.layout.pack(found)

    def factorise(self, stages: Any, diagonal: Vector) -> Any:
        sweep = self.system.each(PlannerSweep.build, stages[0], self._rates(diagonal))
        return (sweep, stages[1] + diagonal[self.size :]), sweep.negatives.sum()

    def solve(self, factors: Any, rhs: Vector) -> Vector:
        rates = self.system.each(
            lambda row, own, part: own.solve(row, part), factors[0], self._rates(rhs)
        )
        return joined([self._flat(rates), rhs[self.size :] / factors[1]])
