"""A named scenario of a built-in model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from epimacro import Model, Scenario


@dataclass(frozen=True)
class Preset:
    """A model's class, a line that describes the scenario, and its changes from the defaults."""

    model: type[Model]
    description: str
    changes: Mapping[str, Any] = field(default_factory=dict)

    def scenario(self, name: str) -> Scenario:
        return Scenario(self.model(), name, **self.changes)


def step_path(level: float, first: int, last: int, before: float = 0.0) -> list[float]:
    """A path at `level` from `first` to `last`. Later periods take the model's default."""
    return [before] * first + [level] * (last - first + 1)
