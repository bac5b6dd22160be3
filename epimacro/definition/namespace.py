"""Named arrays, as a model's methods receive and return them."""

from collections.abc import Mapping
from typing import Any

from jaxtyping import Array

from epimacro.errors import ModelError, unknown_name

Named = Mapping[str, Any]


class Namespace:
    """Named arrays, read as `now.S` or `now["S"]`. A name that is not there raises `ModelError`.

    It is made from `groups`, which are dictionaries. Where they share a name, the last one counts.
    """

    def __init__(self, *groups: Named) -> None:
        for group in groups:
            self.__dict__.update(group)

    def __getitem__(self, name: str) -> Array:
        return getattr(self, name)

    def plus(self, **changes: Any) -> dict[str, Array]:
        """The arrays named in `changes`, each with its change added, as `transition` returns them.

        So `now.plus(S=-new, I=new)` is `{"S": now.S - new, "I": now.I + new}`.
        """
        return {name: self[name] + change for name, change in changes.items()}

    def __getattr__(self, name: str) -> Array:
        if name.startswith("__"):
            raise AttributeError(name)
        raise ModelError(f"The model reads a name that is not there. {self._missing(name)}")

    def _missing(self, name: str) -> Exception:
        return unknown_name("variable", name, vars(self))
