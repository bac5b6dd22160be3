"""Whether households' choices are their best. A first-order condition holds at a minimum too."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from epimacro.definition.layout import Layout
from epimacro.runtime.branching import only_if
from epimacro.solver.equations import Arrays
from epimacro.solver.period import Period, complementarity

#: Curvature and gains below this may be rounding, or the solver's tolerance.
FLAT = 1e-8
#: A better choice is sought at this many points, up to `REACH` times its scale or size away.
POINTS, REACH = 65, 4.0
#: The opening states, later values, unknowns and exogenous paths, with one row a period.
Point = tuple[Arrays, Arrays, Arrays, Arrays]
Rows = Float[Array, "choices T"]


class Households:
    """Each household's own problem in every period, with everything else held at `point`."""

    def __init__(self, period: Period, point: Point) -> None:
        self.period, self.point, self.equations = period, point, period.equations
        own = self.equations.own(point[2])
        self.horizon = len(own[period.choices[0]])
        self.layout = Layout({name: path[0] for name, path in own.items()})
        self.chosen: Rows = self.layout.pack_paths(own, self.horizon)
        self.lower, self.upper = (
            self.layout.pack(period.unknowns.unpack(end))[:, None]
            for end in (period.lower, period.upper)
        )
        self.owners = [
            n for n, shape in self.layout.shapes.items() for _ in range(math.prod(shape))
        ]

    def conditions(self, own: Rows) -> Rows:
        named = jax.vmap(self.equations.first_order)(self.layout.unpack_paths(own), *self.point)
        return self.layout.pack_paths(named, self.horizon)

    def aim(self, choice: str, own: Rows) -> Float[Array, " T"]:
        each = jax.vmap(partial(self.equations.aim, choice))
        return each(self.layout.unpack_paths(own), *self.point)

    def at_fault(self) -> Bool[Array, "choices T"]:
        """Where a choice is no local maximum, or one at an end of its range is higher."""
        faults, declared = self._curving_upward(), self.period.model.unknowns()
        for name in self.period.choices:
            ends = declared[name].lower, declared[name].upper
            if not any(isinstance(end, float) and math.isinf(end) for end in ends):
                faults |= self._beaten_at_an_end(name)
        return self.period.in_force(faults, 1)

    def improved(self) -> Arrays:
        """The unknowns, with each choice in a period at fault at the best of a grid of points."""
        reach = REACH * jnp.maximum(jnp.abs(self.chosen), 1.0)
        low = jnp.maximum(self.lower, self.chosen - reach)
        width = jnp.minimum(self.upper, self.chosen + reach) - low
        grid, best = jnp.linspace(0, 1, POINTS), self.chosen

        def best_share(name: str, entry: Array) -> Rows:
            def aim(share: Array) -> Array:
                return self.aim(name, jnp.where(entry, low + share * width, self.chosen))

            heights = jnp.nan_to_num(jax.vmap(aim)(grid), nan=-jnp.inf)
            return entry * heights.argmax(0) / (POINTS - 1)

        for name in self.period.choices:
            entries = self._entries(name)
            shares = jax.vmap(partial(best_share, name))(entries).sum(0)
            best = jnp.where(entries.any(0), low + shares * width, best)
        moved = jnp.where(self.at_fault().any(0), best, self.chosen)
        return {**self.point[2], **self.layout.unpack_paths(moved)}

    def _entries(self, choice: str) -> Any:
        """A mask of the rows for each entry of a choice."""
        return np.eye(len(self.owners), dtype=bool)[np.equal(self.owners, choice), :, None]

    def _curving_upward(self) -> Bool[Array, "choices T"]:
        """Eliminate without pivoting: at a maximum, no pivot of the free choices is negative."""
        size = len(self.chosen)
        conditions, linear = jax.linearize(self.conditions, self.chosen)
        free = ~complementarity(self.chosen, conditions, self.lower, self.upper)[1]
        units = np.eye(size)[:, :, None]
        slopes = jax.vmap(linear, out_axes=1)(jnp.broadcast_to(units, (size, *self.chosen.shape)))
        matrix = jnp.where(free[:, None] & free, slopes, units) + FLAT * units
        rows = jnp.arange(size)[:, None, None]

        def eliminate(k: Array, table: Array) -> Array:
            return table - jnp.where(rows > k, table[:, k, None] * (table[k] / table[k, k]), 0.0)

        reduced = lax.fori_loop(0, size - 1, eliminate, matrix) if size > 1 else matrix
        return jnp.where(units > 0, reduced, 0.0).sum(1) < 0

    def _beaten_at_an_end(self, choice: str) -> Bool[Array, "choices T"]:
        """An end that slopes inward is no maximum, and may lie beyond a pole of the utility."""
        entries = self._entries(choice)

        def rival(entry: Array, end: Array, outward: float) -> Array:
            slope = -outward * self.conditions(jnp.where(entry, end, self.chosen))
            return entry & (slope >= 0) & (jnp.abs(end - self.chosen) > 1e-6)

        def higher(entry: Array, end: Array) -> Array:
            step = jnp.where(entry, end - self.chosen, 0.0)
            here, linear = jax.jvp(partial(self.aim, choice), (self.chosen,), (step,))
            # What the slope here accounts for is within the solver's tolerance.
            gain = self.aim(choice, self.chosen + step) - here - jnp.maximum(linear, 0.0)
            return (gain > FLAT + 1e-12 * jnp.abs(here)) & (gain < jnp.inf)

        ends = jnp.stack([self.lower, self.upper])

        def at_both_ends(entry: Array) -> Array:
            return jnp.stack([rival(entry, ends[0], -1), rival(entry, ends[1], 1)])

        rivals = jax.vmap(at_both_ends)(entries)

        def beaten() -> Array:
            heights = jax.vmap(jax.vmap(higher, (None, 0)), (0, None))(entries, ends)
            return (rivals & heights[:, :, None]).any((0, 1))

        # Values cost far more than slopes, and a concave problem never needs them.
        return only_if(rivals.any(), beaten, jnp.zeros(self.chosen.shape, bool))


def all_maxima(period: Period, point: Point) -> Any:
    return ~Households(period, point).at_fault().any() if period.choices else jnp.ones((), bool)
