"""One period's equations, with each household's first-order condition derived by JAX."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jaxtyping import Array

from epimacro.definition.layout import Layout
from epimacro.definition.model import Model
from epimacro.definition.namespace import Named, Namespace
from epimacro.definition.slips import ReturnError
from epimacro.errors import unknown_name
from epimacro.runtime.identity import traced_once

Arrays = dict[str, Array]
_SERVES = 'serves="V", serves={"V0": 0.9, "V1": 0.1} or serves=lambda now: {"Vs": now.S, ...}.'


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

    def weights(self, choice: str, states: Named, unknowns: Named, given: Named) -> Arrays | None:
        """The weight of each value that a choice serves, or None if it names none."""
        serves = getattr(self.model.unknowns()[choice], "serves", None)
        if serves is None:
            return None
        serves = serves(self.now(states, unknowns, given)) if callable(serves) else serves
        serves = {serves: 1.0} if isinstance(serves, str) else serves
        if not isinstance(serves, Mapping) or not serves:
            raise ReturnError("unknowns()", f"must say what {choice} serves: {_SERVES}")
        try:
            weights = {name: jnp.asarray(weight, float) for name, weight in serves.items()}
        except (TypeError, ValueError):
            raise ReturnError("unknowns()", f"needs numbers as weights: {_SERVES}") from None
        # Where nobody is left to choose, any weights will do, but the choice must be defined.
        nobody = sum(weights.values()) == 0
        return {name: jnp.where(nobody, 1.0, weight) for name, weight in weights.items()}

    def aim(self, choice: str | None, own: Named, *point: Named) -> Array:
        """What a choice is made to raise. If it names no values, that is the sum of them all."""
        values, (states, _, unknowns, given) = self.values(own, *point), point
        weights = self.weights(choice, states, unknowns, given) if choice else None
        if weights is None:
            return sum((jnp.sum(value) for value in values.values()), jnp.zeros(()))
        for name, weight in weights.items():
            if name not in values:
                fault = str(unknown_name("value", name, values))
                raise ReturnError(
                    "unknowns()", f"has {choice} serve a value that is not there. {fault}"
                )
            if weight.shape not in ((), values[name].shape):
                fault = f"the shape {weight.shape}, but the value has {values[name].shape}"
                raise ReturnError("unknowns()", f"gives the weight of {name} for {choice} {fault}.")
        return sum((jnp.sum(weights[name] * values[name]) for name in weights), jnp.zeros(()))

    @traced_once
    def first_order(self, own: Named, *point: Named) -> Arrays:
        """The first-order condition of each choice in `own`. `point` is as for `conditions`."""
        derived = {}
        for choice in self.choices:
            if weights := self.weights(choice, point[0], *point[2:]):
                slope = jax.grad(self.aim, 1)(choice, own, *point)[choice]
                # Dividing by the weights' total keeps the condition of order 1.
                total = sum(weights.values(), jnp.zeros(()))
                derived[choice] = -slope / (total if total.shape == slope.shape else total.sum())
        if plain := [choice for choice in self.choices if choice not in derived]:
            # Each enters only its own household's value, so one gradient of the sum gives them all.
            slopes = jax.grad(self.aim, 1)(None, own, *point)
            derived |= {choice: -slopes[choice] for choice in plain}
        return derived

    @traced_once
    def conditions(self, *point: Named) -> Arrays:
        """Every condition, at (states, later, unknowns, given)."""
        return {**self.stated(*point), **self.first_order(self.own(point[2]), *point)}
