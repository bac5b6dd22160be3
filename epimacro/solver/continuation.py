"""Following an equilibrium from an easy economy to the one asked for."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from epimacro.definition.economy import Economy
from epimacro.runtime.branching import choose
from epimacro.solver.stacked import Packed

SHORTEST_STEP = 1e-4


class Continuation(NamedTuple):
    """The last share of the way that was solved, and the solution and its slope there."""

    #: Below zero until the easy end has been solved.
    share: Float[Array, ""]
    step: Float[Array, ""]
    point: Packed
    slope: Packed

    @classmethod
    def starting_from(cls, guess: Packed) -> "Continuation":
        return cls(-jnp.ones(()), jnp.ones(()), guess, jnp.zeros_like(guess))

    def next_share(self) -> Float[Array, ""]:
        return jnp.minimum(self.share + self.step, 1.0)

    def predicted(self, share: Array) -> Packed:
        return self.point + (share - self.share) * self.slope

    def advanced(self, share: Array, point: Packed, root: Array) -> "Continuation":
        begun = self.share >= 0
        slope = jnp.where(begun, (point - self.point) / (share - self.share), 0.0)
        onward = Continuation(share, jnp.where(begun, 1.5 * self.step, 0.2), point, slope)
        return choose(root, onward, self._replace(step=(share - self.share) / 3))

    def has_ended(self) -> Bool[Array, ""]:
        return (self.step < SHORTEST_STEP) | (self.share < 0) | (self.share == 1)


def homotopy(economy: Economy, of_paths: Array, of_parameters: Array) -> Economy:
    """The economy part of the way from rest, or from an easy model. At shares of 1, itself."""

    def blend(easy: Array, actual: Array) -> Array:
        return actual + (1 - of_paths) * (easy - actual)

    model = choose(of_parameters == 1, economy.model, economy.model.ease(of_parameters).setup())
    calm = {name: path[-1] for name, path in model.default_paths(len(economy.dates)).items()}
    initial = jax.tree.map(blend, dict(model.rest()), economy._replace(model=model).first_states())
    return economy._replace(
        model=model, paths=jax.tree.map(blend, calm, economy.paths), initial=initial
    )
