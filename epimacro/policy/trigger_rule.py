"""A rule that switches policy on and off at thresholds: what it watches, and when it acts.

Its orders are the periods, from the scenario's first, in which it closes and reopens in turn.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from jaxtyping import Float

from epimacro.definition.entries import find_entry, shapes_in
from epimacro.definition.layout import widened
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.policy.limits import without_sum
from epimacro.results.result import Result

Orders = tuple[int, ...]
Signal = Float[np.ndarray, " T"]


@dataclass(frozen=True)
class Trigger:
    """Close when `watch` passes `on`, and reopen when it has come back past `off`.

    `watch` is a path, an entry such as `I[old]`, or a total such as `sum(I)`. With `on` below
    `off`, the rule closes when the path falls. A closure sets the instruments to `level`: one
    number, or values by name. It lasts at least `least` periods, and every order takes `delay`
    periods to act. `best_trigger` finds whatever is left as None.
    """

    watch: str
    on: float | None = None
    off: float | None = None
    level: Any = None
    delay: int = 0
    least: int = 1

    def __post_init__(self) -> None:
        if not isinstance(self.watch, str):
            raise InputError(f"A trigger watches a path by its name, not {self.watch!r}.")
        for name, value in (("on", self.on), ("off", self.off)):
            if value is not None and not (isinstance(value, Real) and np.isfinite(float(value))):
                raise InputError(f"The threshold `{name}` must be a finite number, not {value!r}.")
        for name, value, lowest in (("delay", self.delay, 0), ("least duration", self.least, 1)):
            if isinstance(value, bool) or not isinstance(value, Integral) or value < lowest:
                raise InputError(
                    f"The {name} must be a whole number of periods, at least {lowest}, "
                    f"not {value!r}."
                )

    @property
    def falls(self) -> bool:
        """Whether the rule closes when the path falls, and not when it rises."""
        return self.on is not None and self.off is not None and self.on < self.off

    @property
    def watched(self) -> str:
        """The path or the entry, without any `sum`."""
        return without_sum(self.watch)

    def signal(self, result: Result) -> Signal:
        """What the rule watches in `result`, as one number for each period."""
        name, total = self.watched, self.watched != self.watch
        entry = find_entry(result.scenario.model, name, shapes_in(result.paths, 1), "path to watch")
        path = np.asarray(entry.of(result.paths[entry.stem]))
        if path.ndim > 1 and not total:
            raise InputError(
                f"{name} has an entry for each group. Watch their total, sum({name}), or one of "
                f"them, such as {name}[{','.join('0' * (path.ndim - 1))}]."
            )
        return path.reshape(len(path), -1).sum(1)

    def next_order(self, signal: Signal, earlier: Orders) -> int:
        """When the rule gives its next order. `never(len(signal))` if too late to act."""
        reopening, first = len(earlier) % 2 == 1, self.earliest(earlier)
        threshold = self.off if reopening else self.on
        passed = signal < threshold if reopening != self.falls else signal > threshold
        due = np.flatnonzero(passed[first : self.never(len(signal))])
        return first + int(due[0]) if len(due) else self.never(len(signal))

    def earliest(self, earlier: Orders) -> int:
        """The first period in which an order may follow the `earlier` ones."""
        return earlier[-1] + (self.least if len(earlier) % 2 else 1) if earlier else 0

    def never(self, horizon: int) -> int:
        """The first period in which an order is too late to act within `horizon` periods."""
        return max(horizon - self.delay, 0)

    def continued(self, signal: Signal, orders: Orders = ()) -> Orders:
        """The orders, and all that the signal calls for after them."""
        while (order := self.next_order(signal, orders)) < self.never(len(signal)):
            orders = (*orders, order)
        return orders

    def applied(self, scenario: Scenario, orders: Orders) -> Scenario:
        """The scenario with the levels, which are by name, in force after each order to close."""
        given = np.searchsorted(orders, np.arange(scenario.horizon) - self.delay, "right")
        closed, own = given % 2 == 1, scenario.paths
        return scenario.with_policy(
            {
                name: np.where(widened(closed, own[name]), level, own[name])
                for name, level in self.level.items()
            }
        )


def named_levels(scenario: Scenario, level: Any, names: list[str]) -> dict[str, Any]:
    """The level of each instrument that has one, checked. One number serves all of `names`."""
    if level is None:
        return {}
    if not isinstance(level, Mapping) and not names:
        raise InputError(
            f"{scenario.name} has no default policy instrument, so name the path that the rule "
            f"sets. Its paths are: {', '.join(scenario.paths) or 'none'}."
        )
    levels: dict[str, Any] = {}
    given = level if isinstance(level, Mapping) else dict.fromkeys(names, level)
    for name, value in given.items():
        entry = find_entry(scenario.model, name, shapes_in(scenario.paths, 1), "instrument")
        shape = scenario.paths[name].shape[1:] if name in scenario.paths else ()
        if entry.place or np.shape(value) not in ((), shape):
            by_group = ", or a list with one for each group" if entry.place or shape else ""
            alone = f" A trigger cannot set {name} alone." if entry.place else ""
            raise InputError(f"Give the level of {entry.stem} as one number{by_group}.{alone}")
        whole = np.full((scenario.horizon, *shape), value)
        levels[name] = scenario.replace(**{name: whole}).paths[name][0].tolist()
    return levels
