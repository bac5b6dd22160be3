"""What a model declares about its parameters, paths and unknowns."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike

from epimacro.errors import ModelError

ANY_NUMBER = "(-inf, inf)"
PERCENT_UNITS = {
    "share": "% of initial population",
    "fraction": "%",
    "gap": "% from steady state",
    "yearly": "% of a normal year",
    "normal": "% of normal",
    "gdp": "% of a year's GDP",
}


class Interval(NamedTuple):
    """A valid range. `ends_only` admits just the two ends, as for a switch."""

    low: float
    high: float
    low_open: bool
    high_open: bool
    ends_only: bool = False

    def excludes(self, value: Any, slack: float = 0.0) -> Any:
        """Where `value` is outside the range or is NaN. `slack` widens the closed ends."""
        if self.ends_only:
            return (value != self.low) & (value != self.high)
        above = value > self.low if self.low_open else value >= self.low - slack
        below = value < self.high if self.high_open else value <= self.high + slack
        return ~(above & below)


@cache
def parse_interval(text: str) -> Interval:
    """Read a range written as in mathematics: `(0, 1]`, `[0, inf)` or `{0, 1}`."""
    try:
        low, high = (float(end) for end in text[1:-1].split(","))
        if text[0] not in "([{" or text[-1] not in ")]}":
            raise ValueError(text)
    except ValueError:
        raise ModelError(f"The range {text!r} should look like '(0, 1]' or '[0, inf)'.") from None
    low_open, high_open = text[0] == "(" or math.isinf(low), text[-1] == ")" or math.isinf(high)
    return Interval(low, high, low_open, high_open, text[0] == "{")


@dataclass(frozen=True)
class Variable:
    """The meaning of a parameter, path or summary figure.

    Tables and figures show the units in `PERCENT_UNITS`, such as `share`, as percentages.
    A solution is admissible only if each path stays in its `valid` range. `labels` name the entries
    of an array, in place of the model's `group_labels`.
    """

    description: str = ""
    unit: str = ""
    valid: str = ANY_NUMBER
    labels: Sequence[Any] | None = field(default=None, kw_only=True)

    @property
    def interval(self) -> Interval:
        return parse_interval(self.valid)

    @property
    def display_factor(self) -> float:
        return 100.0 if self.unit in PERCENT_UNITS else 1.0

    @property
    def display_unit(self) -> str:
        return PERCENT_UNITS.get(self.unit, self.unit)


@dataclass(frozen=True)
class Exogenous(Variable):
    """A path that the model takes as given.

    With `bounds`, `optimize` chooses it: by default or, if it is `optional`, when it is named.
    """

    default: Any = 0.0
    bounds: tuple[Any, Any] | None = None
    optional: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class Unknown:
    """A value found in each period from the entry of the same name in `Model.conditions`.

    At `lower` the condition may be positive, and at `upper` negative. `guess` is any typical
    value, such as the steady state, and fixes the shape. `scale` is the size of a large change:
    by default the guess, or 1 if that is smaller.
    """

    guess: ArrayLike = 0.0
    lower: ArrayLike = -math.inf
    upper: ArrayLike = math.inf
    scale: ArrayLike | None = None


@dataclass(frozen=True)
class Choice(Unknown):
    """A household's choice. Its condition is the derivative of `Model.bellman`.

    `serves` names the value that it is made to raise, or maps several values to their weights. For
    weights that move, it is a function of `now` that returns that mapping.
    """

    serves: str | Mapping[str, ArrayLike] | Callable[[Any], Mapping[str, Any]] | None = None


@dataclass(frozen=True)
class TerminalRule:
    """A terminal value that the solver finds. `guess` is a typical one, and fixes the shape."""

    guess: ArrayLike = 0.0


@dataclass(frozen=True)
class Steady(TerminalRule):
    """In `Model.terminal`: the value in the steady state that the last policy leads to."""


@dataclass(frozen=True)
class Unchanging(TerminalRule):
    """In `Model.terminal`: the value stays what it is in the last period."""


@dataclass(frozen=True)
class Discovery:
    """An event that people expect, with the chance per period in the parameter `probability`.

    When it happens, each state in `moves` empties into the state named beside it, and people with
    each value in `values` get the value named beside it.
    """

    probability: str
    moves: Mapping[str, str]
    values: Mapping[str, str]


def as_float(value: Any) -> Any:
    """Concrete numbers become NumPy float64, so that no new value changes a compiled signature."""
    if hasattr(value, "aval"):
        ready = value.dtype == np.float64 and not value.aval.weak_type
        return value if ready else value.astype(np.float64)
    return np.asarray(value, np.float64)[()]


def parameter(
    default: Any,
    description: str = "",
    unit: str = "",
    valid: str = ANY_NUMBER,
    *,
    labels: Sequence[Any] | None = None,
) -> Any:
    """Declare a model field as a parameter: a number or an array, with its valid range."""
    parse_interval(valid)
    return eqx.field(
        default_factory=lambda: default,
        converter=as_float,
        metadata={"variable": Variable(description, unit, valid, labels=labels)},
    )
