"""Between dictionaries of named arrays and the packed arrays that the solver works on."""

import math
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from epimacro.definition.namespace import Named
from epimacro.definition.slips import ReturnError

_DECLARED_IN = {
    "transition()": " The states are those of initial().",
    "bellman()": " The values are those of terminal().",
    "conditions()": " Each Unknown that is not a Choice needs a condition.",
}


class Layout:
    """The names and shapes of a group of variables, in order."""

    def __init__(self, example: Named) -> None:
        self.shapes = {name: jnp.shape(value) for name, value in example.items()}
        self.size = sum(math.prod(shape) for shape in self.shapes.values())

    def pack(self, named: Named) -> Float[Array, " size"]:
        """One period's variables as a vector. A number fills the whole of an array's shape."""
        parts = [
            jnp.broadcast_to(jnp.asarray(named[name], float), shape or (1,)).reshape(-1)
            for name, shape in self.shapes.items()
        ]
        return jnp.concatenate(parts) if parts else jnp.zeros(0)

    def unpack(self, packed: Float[Array, " size"]) -> dict[str, Array]:
        return {
            name: lax.reshape(lax.slice_in_dim(packed, start, stop), shape)
            for name, shape, start, stop in self._rows()
        }

    # Time is the last axis of packed paths: rows are then contiguous, and their loops vectorise.
    def pack_paths(self, named: Named, periods: int) -> Float[Array, "size T"]:
        parts = self.as_rows(named, periods)
        return lax.concatenate(parts, 0) if parts else jnp.zeros((0, periods))

    def as_rows(self, named: Named, periods: int) -> list[Float[Array, "_ T"]]:
        """Each variable's rows of the packed paths."""
        return [
            lax.reshape(named[name], (periods, stop - start)).T
            if shape
            else lax.reshape(named[name], (1, periods))
            for name, shape, start, stop in self._rows()
        ]

    def unpack_paths(self, packed: Float[Array, "size T"]) -> dict[str, Array]:
        named = {}
        for name, shape, start, stop in self._rows():
            rows = lax.slice_in_dim(packed, start, stop)
            named[name] = lax.reshape(rows.T if shape else rows, (packed.shape[1], *shape))
        return named

    def _rows(self) -> Iterator[tuple[str, tuple[int, ...], int, int]]:
        start = 0
        for name, shape in self.shapes.items():
            yield name, shape, start, (start := start + math.prod(shape))

    def checked(self, returned: Any, source: str) -> dict[str, Array]:
        """What the model's method `source` returned, as floats, if its names and shapes fit."""
        named = dictionary(returned, source)
        missing = [name for name in self.shapes if name not in named]
        extra = [name for name in named if name not in self.shapes]
        if missing or extra:
            faults = [f"missing {', '.join(missing)}"] * bool(missing)
            faults += [f"unexpected {', '.join(extra)}"] * bool(extra)
            raise ReturnError(
                source,
                f"returns {len(named)} entries but needs {len(self.shapes)}, one for each "
                f"of ({', '.join(self.shapes)}): {'; '.join(faults)}."
                + _DECLARED_IN.get(source, ""),
            )
        for name, shape in self.shapes.items():
            if named[name] is None or isinstance(named[name], str | tuple | list):
                kind = type(named[name]).__name__
                raise ReturnError(source, f"gives {name} as a {kind}, not as a number or an array.")
            if jnp.shape(named[name]) != shape:
                raise ReturnError(
                    source,
                    f"gives {name} the shape {jnp.shape(named[name])}, "
                    f"but it is declared with the shape {shape}.",
                )
        return floats(named)


def dictionary(returned: Any, source: str, kind: type = object) -> Named:
    """What the model's method `source` returned, if it is a dictionary of `kind`."""
    if not hasattr(returned, "keys"):
        raise ReturnError(source, f"must return a dictionary, not {type(returned).__name__}.")
    for name, entry in returned.items():
        if not isinstance(entry, kind):
            raise ReturnError(source, f"must declare {name} with epimacro.{kind.__name__}.")
    return returned


def floats(named: Named) -> dict[str, Array]:
    return {name: lax.convert_element_type(value, np.float64) for name, value in named.items()}


def widened(leading: Any, array: Any) -> Any:
    """`leading`, with axes added so that it spreads over the rest of `array`."""
    return leading.reshape(*leading.shape, *[1] * (np.ndim(array) - leading.ndim))
