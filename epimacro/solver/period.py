"""One period's unknowns: their layout, their scales, and their bounds as complementarity."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Shaped

from epimacro.definition.declarations import Choice
from epimacro.definition.entries import entry_names
from epimacro.definition.layout import Layout
from epimacro.definition.model import Model
from epimacro.solver.equations import Equations

#: Where a bound binds: booleans, or weights from 0 to 1 if the corners are rounded.
Flags = Shaped[Array, "n T"]


class Period:
    """One period's equations, and the layout and bounds of its unknowns in units of their scale."""

    def __init__(self, model: Model) -> None:
        self.model = model
        declared = model.unknowns()
        self.unknowns = Layout({name: unknown.guess for name, unknown in declared.items()})
        self.choices = [name for name, unknown in declared.items() if isinstance(unknown, Choice)]
        self.scales = lax.stop_gradient(
            {
                name: jnp.maximum(jnp.abs(u.guess), 1.0) if u.scale is None else u.scale
                for name, u in declared.items()
            }
        )
        self.equations = Equations(model, self.scales, tuple(self.choices), tuple(declared))
        self.next_states, self.values_now = self.equations.next_states, self.equations.values_now
        self.conditions, self.natural = self.equations.conditions, self.equations.natural
        self.scale = self.unknowns.pack(self.scales)
        self.guess, self.lower, self.upper = (
            self._scaled(self.unknowns.pack({n: getattr(u, field) for n, u in declared.items()}))
            for field in ("guess", "lower", "upper")
        )

    def condition_names(self) -> list[str]:
        """How errors name each row of the conditions."""
        return self.model.condition_names() or [
            f"the {'first-order ' * (name in self.choices)}condition for {entry}"
            for name, shape in self.unknowns.shapes.items()
            for entry in entry_names(self.model, name, shape)
        ]

    def in_force(self, flags: Bool[Array, "..."], axis: int = 0) -> Bool[Array, "..."]:
        """Flags along an axis of periods, less those of periods whose equations do not count."""
        return flags

    def _scaled(self, natural: Array) -> Array:
        return natural / self.scale


def complementarity(
    unknowns: Array, conditions: Array, lower: Array, upper: Array
) -> tuple[Array, Bool[Array, "..."]]:
    """The semismooth residual, and where a bound takes the place of the condition."""
    below, above = unknowns - conditions < lower, unknowns - conditions > upper
    nearest = jnp.where(below, lower, jnp.where(above, upper, 0.0))
    return jnp.where(below | above, unknowns - nearest, conditions), below | above


def rounded_complementarity(
    unknowns: Array, conditions: Array, lower: Array, upper: Array, width: Array
) -> tuple[Array, Array]:
    """The same with smooth corners, and the weight from 0 to 1 that the bounds have."""
    under, over = (lower - unknowns + conditions) / width, (unknowns - conditions - upper) / width
    residual = conditions - width * (jax.nn.softplus(under) - jax.nn.softplus(over))
    return residual, jax.nn.sigmoid(under) + jax.nn.sigmoid(over)


def at_bounds(bound: Flags, held: Array, free: Array) -> Array:
    """Rows of a Jacobian: `held` where a bound binds, and `free` elsewhere."""
    return jnp.where(bound, held, free) if bound.dtype == bool else free + bound * (held - free)
