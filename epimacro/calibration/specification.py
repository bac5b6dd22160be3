"""What a calibration is made of: free parameters, observed series and driven paths."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epimacro.calibration.likelihood import KINDS
from epimacro.definition.entries import stem_of
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError, unknown_name

MEASURES = ("change", "flow", "level")
#: A number, or the name of a free parameter.
Setting = float | str


@dataclass(frozen=True)
class Free:
    """A parameter to calibrate between `low` and `high`.

    The search begins at `start`: by default the scenario's value, moved within the bounds, or their
    middle for an effect, rate or lag.
    """

    low: float
    high: float
    start: float | None = None


@dataclass(frozen=True)
class Observed:
    """Data on a `path` of the model, for `fit`.

    `values[k]` covers the span from `begins[k]` to `ends[k]`, in periods: by default, period k. NaN
    is a missing value.

    `measure` names the model's counterpart over a span: the `"change"` in a state, the sum of a
    `"flow"`, or the mean `"level"`. That is taken `lag` periods earlier, and multiplied by `scale`
    (a population, say) and by the reporting `rate`. `rate` and `lag` are numbers, or the names of
    free parameters. `errors` is `"gaussian"` or `"negative-binomial"`.
    """

    path: str
    values: Any
    measure: str = "level"
    scale: float = 1.0
    rate: Setting = 1.0
    lag: Setting = 0.0
    errors: str = "gaussian"
    begins: Any = None
    ends: Any = None

    def checked(self, name: str) -> "Observed":
        """The same series as arrays, without its missing values. Errors call it `name`."""
        for value, known, what in (
            (self.measure, MEASURES, "measure"),
            (self.errors, tuple(KINDS), "kind of errors"),
        ):
            if value not in known:
                raise unknown_name(f"{what} for {name}:", value, known)
        values = np.asarray(self.values, float)
        begins = (
            np.arange(values.size, dtype=float)
            if self.begins is None
            else np.asarray(self.begins, float)
        )
        ends = begins + 1 if self.ends is None else np.asarray(self.ends, float)
        if (
            not values.shape == begins.shape == ends.shape == (values.size,)
            or np.isinf(values).any()
        ):
            raise InputError(f"The series {name} needs one finite value for each span.")
        if not isinstance(self.lag, str) and not self.lag >= 0:
            raise InputError(f"The lag of {name} must be at least 0, not {self.lag}.")
        if self.errors == "negative-binomial" and (values < 0).any():
            raise InputError(
                f"{name} is negative in period {begins[values < 0][0]:g}, which negative-binomial "
                "errors do not allow. Use Gaussian errors, or a window without that revision."
            )
        kept = ~np.isnan(values)
        return Observed(
            **{**vars(self), "values": values[kept], "begins": begins[kept], "ends": ends[kept]}
        )


@dataclass(frozen=True)
class Driver:
    """A series that moves an exogenous path during a `fit`, such as an index of closures.

    `values` has one entry a period, and the last holds until the horizon. With x for `scale` times
    them, the `"linear"` `form` gives `path + effect * x`, and the `"exponential"` one
    `path * exp(-effect * x)`. `effect` is a number, or the name of a free parameter.

    The fitted scenario has the values as a path called `lever`. With `policy`, that is an
    instrument, bounded by the lowest and highest of the values. Drivers with the same values share
    one lever.
    """

    values: Any
    effect: Setting = 1.0
    form: str = "linear"
    scale: float = field(default=1.0, kw_only=True)
    lever: str | None = field(default=None, kw_only=True)
    policy: bool = field(default=True, kw_only=True)


class Box:
    """Free parameters on the unit cube, in logarithms where the bounds span two powers of ten."""

    def __init__(
        self, scenario: Scenario, free: Mapping[str, Any], auxiliary: Sequence[str] = ()
    ) -> None:
        if not free:
            raise InputError("Nothing is free to calibrate: name at least one parameter.")
        self.names = tuple(free)
        checked = [_checked(scenario, name, bounds, auxiliary) for name, bounds in free.items()]
        self.low, self.high, start = np.array(checked).T
        self.logarithmic = (self.low > 0) & (self.high >= 100 * self.low)
        self.origin, self.width = self._warp(self.low), self._warp(self.high) - self._warp(self.low)
        self.start = (self._warp(start) - self.origin) / self.width
        self.start[np.isnan(self.start)] = 0.5

    def _warp(self, values: np.ndarray) -> np.ndarray:
        return np.log(values, out=np.array(values), where=self.logarithmic)

    def values(self, point: np.ndarray) -> np.ndarray:
        warped = self.origin + point * self.width
        return np.clip(np.exp(warped, out=warped, where=self.logarithmic), self.low, self.high)

    def slopes(self, point: np.ndarray) -> np.ndarray:
        return self.width * np.where(self.logarithmic, self.values(point), 1.0)

    def named(self, point: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, self.values(point).tolist(), strict=True))

    def on_bound(self, point: np.ndarray) -> np.ndarray:
        return np.minimum(point, 1 - point) < 1e-5


def _checked(
    scenario: Scenario, name: str, bounds: Any, auxiliary: Sequence[str]
) -> tuple[float, ...]:
    own = {**scenario.parameters, **{path: values[0] for path, values in scenario.paths.items()}}
    stem = stem_of(name)
    if stem not in own and name not in auxiliary:
        raise unknown_name("free parameter", name, [*own, *auxiliary])
    held = scenario.economy.entry(name).of(own[stem]) if stem in own else math.nan
    try:
        free = bounds if isinstance(bounds, Free) else Free(*bounds)
        low, high = float(free.low), float(free.high)
        current = float(held)
        start = float(np.clip(current, low, high) if free.start is None else free.start)
    except (TypeError, ValueError, IndexError):
        raise InputError(
            f"{name} must be one number, such as chi or chi[0], with bounds [low, high]."
        ) from None
    if not -math.inf < low < high < math.inf or start < low or start > high:
        raise InputError(f"{name} needs finite bounds from low to high, and a start between them.")
    about = scenario.variable(name)
    if stem in own and (
        about.interval.ends_only or about.interval.excludes(np.array([low, high])).any()
    ):
        raise InputError(
            f"The bounds [{low:g}, {high:g}] of {name} leave its range, {about.valid}."
        )
    return low, high, start
