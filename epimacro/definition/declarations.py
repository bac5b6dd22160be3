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
        """Where a NumPy or JAX `value` is outside the range, or is NaN.

        `slack` widens the closed ends.
        """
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

    `description` and `unit` label it in tables and figures, which show the units `share`,
    `fraction`, `gap`, `yearly`, `normal` and `gdp` as percentages. `valid` is its range, such as
    `"(0, 1]"`, or `"{0, 1}"` for a switch: a solution is admissible only if each path stays in its
    own. `labels` name the entries of an array, in place of the model's `group_labels`.
    """

    description: str = ""
    unit: str = ""
    valid: str = ANY_NUMBER
    labels: Sequence[Any] | None = field(default=None, kw_only=True)

    @property
    def interval(self) -> Interval:
        """The `valid` range, with its ends as the numbers `low` and `high`."""
        return parse_interval(self.valid)

    @property
    def display_factor(self) -> float:
        """What tables and figures multiply a value by: 100 for a percentage, and otherwise 1."""
        return 100.0 if self.unit in PERCENT_UNITS else 1.0

    @property
    def display_unit(self) -> str:
        """The unit of a value once it is multiplied by `display_factor`."""
        return PERCENT_UNITS.get(self.unit, self.unit)


@dataclass(frozen=True)
class Exogenous(Variable):
    """A path that the model takes as given, described as a `Variable` is.

    `default` is its level in every period, and fixes the shape. With `bounds`, a pair of the lowest
    and highest level, `optimize` chooses it: by default or, if it is `optional`, when it is named.
    """

    default: Any = 0.0
    bounds: tuple[Any, Any] | None = None
    optional: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class Unknown:
    """A value found in each period from the entry of the same name in `Model.conditions`.

    It stays between `lower` and `upper`. Its condition is zero, except that it may be positive at
    `lower` and negative at `upper`. `guess` is any typical value, such as the steady state, and
    fixes the shape. `scale` is the size of a large change: by default that of the guess, but at
    least 1.
    """

    guess: ArrayLike = 0.0
    lower: ArrayLike = -math.inf
    upper: ArrayLike = math.inf
    scale: ArrayLike | None = None


@dataclass(frozen=True)
class Choice(Unknown):
    """A household's choice: an `Unknown` whose condition is the derivative of `Model.bellman`.

    `serves` names the value that it is made to raise, or maps several values to their weights. For
    weights that move, it is a function of `now` that returns that mapping. By default the choice
    raises the sum of all values.
    """

    serves: str | Mapping[str, ArrayLike] | Callable[[Any], Mapping[str, Any]] | None = None


@dataclass(frozen=True)
class TerminalRule:
    """A terminal value that the solver finds. `guess` is a typical one, and fixes the shape."""

    guess: ArrayLike = 0.0


@dataclass(frozen=True)
class Steady(TerminalRule):
    """In `Model.terminal`: the value in the steady state that the last policy leads to.

    `guess` is a typical value, and fixes the shape.
    """


@dataclass(frozen=True)
class Unchanging(TerminalRule):
    """In `Model.terminal`: the value stays what it is in the last period.

    `guess` is a typical value, and fixes the shape.
    """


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
    """Declare a field of a model as a parameter.

    `default` is a number or an array, and fixes the shape. `description`, `unit`, `valid` and
    `labels` are as in `Variable`. A scenario refuses any value outside the `valid` range.
    """
    parse_interval(valid)
    return eqx.field(
        default_factory=lambda: default,
        converter=as_float,
        metadata={"variable": Variable(description, unit, valid, labels=labels)},
    )
