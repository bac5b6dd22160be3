"""A model that wraps another."""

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


def forwarded(name: str) -> property:
    return property(lambda variant: getattr(variant.inner, name))


for _name in {*dir(Model)} - {*vars(Variant), "default_paths", "planners", "mechanical"}:
    if not _name.startswith("_"):
        setattr(Variant, _name, forwarded(_name))
