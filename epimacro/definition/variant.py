"""A model that wraps another."""

import dataclasses
from typing import Any, Self

from jaxtyping import Array

from epimacro.definition.declarations import Choice, Unknown
from epimacro.definition.model import Model
from epimacro.definition.module import with_fields


class Variant(Model):
    """A model that is `inner` in everything that a subclass does not override."""

    inner: Model

    def with_parameters(self, **values: Any) -> Self:
        return with_fields(self, inner=self.inner.with_parameters(**values))

    def setup(self) -> Self:
        return with_fields(self, inner=self.inner.setup())

    def ease(self, share: Array) -> Self:
        return with_fields(self, inner=self.inner.ease(share))

    def choices(self) -> dict[str, Unknown]:
        return {n: u for n, u in self.inner.unknowns().items() if isinstance(u, Choice)}


def declared_defaults(model: Model) -> dict[str, Any]:
    """The defaults given to `parameter`, in the model that is inside any variants."""
    if isinstance(model, Variant):
        return declared_defaults(model.inner)
    makers = {field.name: field.default_factory for field in dataclasses.fields(model)}
    return {name: make() for name, make in makers.items() if callable(make)}


def forwarded(name: str) -> property:
    return property(lambda variant: getattr(variant.inner, name))


# `Model` has a default for every member, so `__getattr__` would never be asked for one.
for _name in {*dir(Model)} - {*vars(Variant), "default_paths", "planners", "mechanical"}:
    if not _name.startswith("_"):
        setattr(Variant, _name, forwarded(_name))
