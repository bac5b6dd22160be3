"""A model's parameters, read and replaced by name."""

import dataclasses
from collections.abc import Mapping
from functools import cache
from typing import Any, Self

import numpy as np

from epimacro.definition.declarations import Variable
from epimacro.definition.module import Module, with_fields


class Parameterized(Module):
    """By default, every field is a parameter unless it is static or starts with `_`."""

    def parameter_variables(self) -> Mapping[str, Variable]:
        """The description, unit and range of each parameter."""
        return _parameter_fields(type(self))

    def parameters(self) -> dict[str, Any]:
        """The value of each parameter."""
        return {name: getattr(self, name) for name in self.parameter_variables()}

    def settings(self) -> dict[str, Any]:
        """The parameter values that a saved scenario holds: all but those derived from others."""
        return self.parameters()

    def parameter_shape(self, name: str) -> tuple[int, ...]:
        """The shape of the parameter `name`."""
        return np.shape(getattr(self, name))

    def with_parameters(self, **values: Any) -> Self:
        """A copy with other `values` of parameters, unchecked. `Scenario.replace` checks them."""
        return with_fields(self, **values)

    def check(self) -> None:
        """Raise `InputError` if parameters that are each in range do not fit together."""


@cache
def _parameter_fields(model: type) -> dict[str, Variable]:
    return {
        field.name: field.metadata.get("variable", Variable())
        for field in dataclasses.fields(model)
        if not field.metadata.get("static") and not field.name.startswith("_")
    }
