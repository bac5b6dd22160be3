"""One period's equations, with each household's first-order condition derived by JAX."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jaxtyping import Array

from epimacro.definition.layout import Layout
from epimacro.definition.model import Model
from epimacro.definition.namespace import Named, Namespace
from epimacro.runtime.identity import traced_once

Arrays = dict[str, Array]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Equations:
    """Unknowns are in units of their `scales`. Of those named in `declared`, some are `choices`."""

    model: Model
    scales: Named
    choices: tuple[str, ...] = field(metadata={"static": True})
    declared: tuple[str, ...] = field(metadata={"static": True})

    def natural(self, unknowns: Named) -> Arrays:
        return {name: value * self.scales[name] for name, value in unknowns.items()}

    def now(self, states: Named, unknowns: Named, given: Named) -> Namespace:
        return Namespace(states, self.natural(unknowns), given)

    @traced_once
    def next_states(self, states: Named, unknowns: Named, given: Named) -> Arrays:
        moved = self.model.transition(self.now(states, unknowns, given))
        return Layout(states).checked(moved, "transition()")

    @traced_once
    def values(
        self, own: Named, states: Named, later: Named, unknowns: Named, given: Named
    ) -> Arrays:
        """The Bellman equations of those who choose `own`, while all others choose `unknowns`."""
        now = self.now(states, unknowns, given)
        values = self.model.bellman(Namespace(self.natural(own)), now, Namespace(later))
        return Layout(later).checked(values, "bellman()")

    def own(self, unknowns: Named) -> Arrays:
        return {name: unknowns[name] for name in self.choices}

    def values_now(self, states: Named, later: Named, unknowns: Named, given: Named) -> Arrays:
        return self.values(self.own(unknowns), states, later, unknowns, given)

    def stated(self, states: Named, later: Named, unknowns: Named, given: Named) -> Arrays:
        """The conditions that the model states itself."""
        others = Layout({n: unknowns[n] for n in self.declared if n not in self.choices})
        conditions = self.model.conditions(self.now(states, unknowns, given), Namespace(later))
        return others.checked(conditions, "conditions()")

    @traced_once
    def conditions(self, states: Named, later: Named, unknowns: Named, given: Named) -> Arrays:
        # A choice enters only its own household's value, so one gradient of the sum gives them all.
        def loss(own: Named) -> Array:
            values = self.values(own, states, later, unknowns, given)
            return -sum((jnp.sum(value) for value in values.values()), jnp.zeros(()))

        derived = jax.grad(loss)(self.own(unknowns)) if self.choices else {}
        return {**self.stated(states, later, unknowns, given), **derived}
