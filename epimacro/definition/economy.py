"""A scenario as the solver sees it: numbers and a model, with no labels."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from epimacro.definition.model import Model
from epimacro.definition.namespace import Named


class Economy(NamedTuple):
    """All that an equilibrium depends on. An initial state of NaN means the model's own."""

    model: Model
    paths: dict[str, Any]
    initial: dict[str, Any]
    dates: Float[Array, " T"]
    #: For optimisers: the width over which the corners of bounded unknowns are rounded off.
    smoothing: Any = None

    def with_values(self, values: Named, derived_paths: tuple[str, ...] = ()) -> "Economy":
        """Other parameters and levels of paths. The `derived_paths` are worked out anew."""
        model, paths = self.model, dict(self.paths)
        if parameters := {name: value for name, value in values.items() if name not in paths}:
            model = model.with_parameters(**parameters)
            defaults = model.default_paths(len(self.dates)) if derived_paths else {}
            paths.update({name: defaults[name] for name in derived_paths})
        paths.update({n: values[n] + jnp.zeros(paths[n].shape) for n in paths if n in values})
        return self._replace(model=model, paths=paths)

    def ready(self) -> "Economy":
        return self._replace(model=self.model.setup())


def economy_of(
    economy: Economy, row: Any, names: tuple[str, ...], derived_paths: tuple[str, ...]
) -> Economy:
    """The economy with a row's values. One number fills the whole of an array parameter."""
    model = economy.model
    shapes = [() if name in economy.paths else model.parameter_shape(name) for name in names]
    values = {
        name: jnp.full(shape, value) for name, shape, value in zip(names, shapes, row, strict=True)
    }
    return economy.with_values(values, derived_paths).ready()
