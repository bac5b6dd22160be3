"""What a search minimises and what it must keep below 0, as functions of a trajectory."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from epimacro.errors import InputError, unknown_name
from epimacro.policy.limits import (
    Functions,
    Limits,
    for_users_code,
    in_every_history,
    over_histories,
    range_excess,
    weights_of,
)
from epimacro.policy.peaks import Peaked
from epimacro.runtime.eager import array_module
from epimacro.solver.dense import Vector
from epimacro.solver.equilibrium import Outcome, describe
from epimacro.solver.expectation import expectation
from epimacro.solver.interior import Scalar
from epimacro.solver.newton import initial_iterate
from epimacro.solver.stacked import Trajectory
from epimacro.solver.status import Status
from epimacro.solver.tree import System, Tree

Objective = str | Callable[[Any], Any]
#: The names under which the rows of peaks and of ranges stand beside those of limits.
PEAK, RANGE = "<peak>", "<range>"


def objective_value(outcome: Any, objective: Objective) -> Any:
    """`welfare`, a summary figure, a figure with a minus sign, or a function of the result.

    Under risk it is the expectation.
    """
    xp = array_module()
    if callable(objective) and outcome.histories:
        each = over_histories(lambda one: objective_value(one, objective), outcome)
        return expectation(outcome.histories.chance, xp.asarray(each))[()]
    if callable(objective):
        value = xp.asarray(objective(for_users_code(outcome)), float)
        if value.shape:
            raise InputError(f"The objective must be one number, not of the shape {value.shape}.")
        return value[()]
    name = objective.removeprefix("-")
    figures = {"welfare": outcome.welfare, **outcome.summary}
    if name not in figures:
        raise unknown_name("objective", name, figures)
    return xp.sum(figures[name]) * (1.0 if name == objective else -1.0)


def objective_value_or(default: Any, outcome: Any, objective: Objective) -> Any:
    """`default` where the objective cannot be read, as a planner's may not be in the market."""
    try:
        return objective_value(outcome, objective)
    except (InputError, KeyError):
        return default


def with_paths(system: System, at: Trajectory) -> Trajectory:
    return at._replace(paths=system.each(lambda row, own: row.paths(own), at))


def joined(parts: Any) -> Vector:
    return jnp.concatenate([jnp.zeros(0), *parts], axis=None)


class Rules(NamedTuple):
    """Which of the rows count in one attempt. Each flag is 0 or 1."""

    #: The size of each peak that is a free level, and 0 for one that is not.
    peak_units: Any
    #: Whether the ranges that the model declares are limits.
    ranges: Any = 0.0
    #: Whether the loss is the largest excess over the limits, in place of the objective.
    restoring: Any = 0.0


class Figures:
    """The loss, and the excess over limits, changes, peaks' levels and ranges, in that order.

    The free levels are one for each peak and, if there are limits, one for their largest excess.
    """

    def __init__(
        self, system: System, limits: Limits, objective: Objective, of: Functions, ranges: bool
    ) -> None:
        self.system, self.limits, self.functions = system, limits, of
        variables = system.model.variables() if ranges else {}

        def read(at: Trajectory) -> tuple[Scalar, dict[Any, Array], list[Array]]:
            outcome = self.outcome(at)
            outside = in_every_history(partial(range_excess, variables=variables), outcome)
            return objective_value(outcome, objective), limits.excess(outcome, of), outside

        blank = jax.eval_shape(lambda: with_paths(system, system.blank(system.flat_guess())))
        self._read = Peaked(read, system.horizon, blank)
        self.peaks = sum(map(math.prod, self._read.shapes))
        self.levels = self.peaks + bool(limits.names)
        #: The shape of each part of the excess, in order.
        self.shapes: dict[Any, tuple[int, ...]] = {}

        def note_shapes(at: Trajectory) -> None:
            parts = self._parts(Rules(jnp.zeros(self.peaks)), jnp.zeros(self.levels), at)[1]
            self.shapes.update({key: part.shape for key, part in parts.items()})

        jax.eval_shape(note_shapes, blank)

    def outcome(self, at: Trajectory) -> Outcome:
        found = initial_iterate(self.system, at.unknowns)._replace(at=at)
        return describe(self.system, found, jnp.asarray(int(Status.CONVERGED)))

    def __call__(self, rules: Rules, levels: Vector, at: Trajectory) -> tuple[Scalar, Vector]:
        loss, parts = self._parts(rules, levels, at)
        return loss, joined(parts.values())

    def _parts(self, rules: Rules, levels: Vector, at: Trajectory) -> tuple[Scalar, dict[Any, Any]]:
        """The loss, and each part of the excess under a name and a sign, as in `Limits.excess`."""
        entries, units = self._read.entries(at), self._shaped(rules.peak_units)
        heights, parts = [], {}
        for k, level in enumerate(self._shaped(levels)):
            free, unit = units[k] > 0, jnp.where(units[k] > 0, units[k], 1.0)
            heights.append(jnp.where(free, level * unit, entries[k].max(-1)))
            above = entries[k] / unit[..., None] - level[..., None]
            parts[PEAK, k] = jnp.where(free[..., None], above, -1.0)
        objective, stated, outside = self._read(at, levels=heights)
        parts |= {(RANGE, k): jnp.where(rules.ranges, x, -1.0) for k, x in enumerate(outside)}
        if not self.limits.names:
            return -objective, stated | parts
        for key, part in stated.items():
            if key[1]:
                stated[key] = jnp.where(rules.restoring, _compressed(part) - levels[-1], part)
        return jnp.where(rules.restoring, levels[-1], -objective), stated | parts

    def exact(self, at: Trajectory) -> tuple[Scalar, Scalar]:
        """The objective and the largest excess over a stated limit, with no level for any peak."""
        objective, stated, _ = self._read(at)
        return objective, joined(stated.values()).max(initial=-1.0)

    def first_levels(self, rules: Rules, at: Trajectory) -> Vector:
        """The lowest levels that nothing passes."""
        heights = joined(x.max(-1) for x in self._read.entries(at))
        levels = heights / jnp.where(rules.peak_units > 0, rules.peak_units, jnp.inf)
        worst = jnp.where(rules.restoring, _compressed(self.exact(at)[1]), 0.0)
        return jnp.append(levels, worst)[: self.levels]

    def peak_units(self, at: Trajectory) -> Vector:
        """A peak may be a free level only if a lower one is better, for the loss and each limit."""
        entries = self._read.entries(at)

        def costs(heights: Vector) -> Vector:
            objective, stated, _ = self._read(at, levels=self._shaped(heights))
            return joined([-objective, *stated.values()])

        slopes = jax.jacfwd(costs)(joined(x.max(-1) for x in entries))
        sizes = joined(jnp.abs(x).max(-1) for x in entries)
        return (slopes >= 0).all(0) * (slopes > 0).any(0) * jnp.where(sizes > 0, sizes, 1.0)

    def split(self, excess: Vector) -> dict[Any, Array]:
        """The parts of anything that has an entry for each entry of the excess."""
        return dict(zip(self.shapes, _cut(excess, self.shapes.values()), strict=True))

    def spanning(self) -> np.ndarray:
        """For each entry of the excess, whether it limits something other than one period."""
        axis, flags = isinstance(self.system, Tree), [np.zeros(0, bool)]
        for (name, sign), shape in self.shapes.items():
            dated = shape[axis:][:1] == (self.system.horizon,)
            flags.append(np.full(shape, name in self.limits.names and sign != 0 and not dated))
        return np.concatenate(flags, axis=None)

    def weights(self) -> tuple[Vector, Vector]:
        """For each entry of the excess and each level, the chance of its history."""
        chance = self.system.risk.chances() if isinstance(self.system, Tree) else jnp.ones(1)

        def weight(shape: tuple[int, ...]) -> Array:
            by_history = shape[:1] == chance.shape
            return weights_of(chance, jnp.ones(shape)) if by_history else jnp.ones(shape)

        levels = [*self._read.shapes, (self.levels - self.peaks,)]
        return joined(map(weight, self.shapes.values())), joined(map(weight, levels))

    def _shaped(self, levels: Vector) -> list[Array]:
        return _cut(levels, self._read.shapes)


def _compressed(excess: Array) -> Array:
    """It makes a limit that is missed a thousandfold little harder to restore than any other."""
    return jnp.where(excess > 0, jnp.log1p(jnp.abs(excess)), excess)


def _cut(vector: Vector, shapes: Any) -> list[Array]:
    ends = pairwise(np.cumsum([0, *map(math.prod, shapes)]))
    return [vector[a:b].reshape(shape) for (a, b), shape in zip(ends, shapes, strict=True)]
