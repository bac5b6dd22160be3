"""Limits on what a policy may bring about."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from epimacro.definition.entries import selection, stem_of
from epimacro.definition.layout import widened
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError, unknown_name
from epimacro.policy.branching import RARE
from epimacro.policy.instruments import within
from epimacro.policy.totals import total_of, totalled_path
from epimacro.runtime.eager import array_module, needs_values
from epimacro.solver.equilibrium import Outcome
from epimacro.solver.stacked import ROUNDING

Functions = dict[str, Callable[[Any], Any]]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Limit:
    """A limit for `optimize`, on the path or summary figure whose name is its key in `limits`.

    `lower` and `upper` are numbers, or arrays by period or by group in which infinity means none.
    With a `window`, the limit holds from its first period or date to its last. With `of`, a JAX
    function of the result, the limit is on that function's value, and the key may be any name.
    The key `total(NAME)` stands for the sum of a path over its groups and the window's periods.
    """

    lower: Any = None
    upper: Any = None
    of: Callable[[Any], Any] | None = None
    window: tuple[Any, Any] | None = None

    def continued(self, scenario: Scenario, longer: Scenario) -> "Limit":
        """The limit of `scenario`, carried over to one with a `longer` horizon.

        Ends that are given by period go on at their last value.
        """

        def continue_end(end: Any) -> Any:
            if np.shape(end)[:1] != (scenario.horizon,):
                return end
            return np.asarray(end)[np.minimum(np.arange(longer.horizon), scenario.horizon - 1)]

        return replace(self, lower=continue_end(self.lower), upper=continue_end(self.upper))


class Limits(NamedTuple):
    """The numbers in a set of limits, and the largest change of each instrument in a period."""

    lower: dict[str, Any]
    upper: dict[str, Any]
    #: For a limit with a window, 1 in the periods in which it holds.
    during: dict[str, Any]
    #: A number, or an array with a row for each move, in which infinity means no limit.
    changes: dict[str, Any]

    @property
    def names(self) -> list[str]:
        return list(self.upper | self.lower)

    def only(self, names: list[str]) -> "Limits":
        lower, upper, during = ({n: x for n, x in d.items() if n in names} for d in self[:3])
        return Limits(lower, upper, during, self.changes)

    def lifted_except(self, name: str) -> "Limits":
        """With the other limits' ends at infinity, so that nothing is compiled again."""
        lower, upper = (
            {n: x if n == name else np.full_like(x, none) for n, x in side.items()}
            for side, none in ((self.lower, -np.inf), (self.upper, np.inf))
        )
        return self._replace(lower=lower, upper=upper)

    def ends(self, name: str, figure: Any) -> dict[float, Any]:
        """The upper end under 1 and the lower under -1, in the figure's shape."""
        xp, ends = array_module(), {}
        for sign, side in ((1.0, self.upper), (-1.0, self.lower)):
            if name in side:
                held = _spread(name, self.during.get(name, 1.0), figure.shape) > 0
                ends[sign] = xp.where(held, _spread(name, side[name], figure.shape), sign * np.inf)
        return ends

    def excess(self, outcome: Any, functions: Functions) -> dict[tuple[str, float], Array]:
        """By how much each end of each limit is passed, relative to its size.

        The keys are a name and a sign: 1 for an upper end, -1 for a lower one, and 0 for the
        largest change of an instrument. Where no limit applies, the excess is -1, which is safely
        slack.
        """
        return in_every_history(partial(self._excess, functions=functions), outcome)

    def _excess(self, outcome: Any, functions: Functions) -> dict[tuple[str, float], Array]:
        xp, found = array_module(), {}
        for name in sorted(self.names):
            figure = figure_of(outcome, name, functions)
            for sign, end in self.ends(name, figure).items():
                passed = sign * (figure - xp.where(xp.isfinite(end), end, 0.0)) / _size_of(end)
                found[name, sign] = xp.where(xp.isfinite(end), passed, -1.0)
        for name, largest in sorted(self.changes.items()):
            moves = xp.diff(outcome.paths[name], axis=0)
            passed = xp.stack([moves, -moves]) - largest
            found[name, 0.0] = xp.where(xp.isfinite(largest), passed, -1.0)
        return found

    def prices(self, outcome: Outcome, functions: Functions, multipliers: Array) -> dict[str, Any]:
        """What one more unit of each limit would add to the objective."""
        prices, start = dict.fromkeys(self.names, 0.0), 0
        for (name, sign), excess in sorted(self.excess(outcome, functions).items()):
            part = multipliers[start : (start := start + excess.size)].reshape(excess.shape)
            part = part.sum(0) if outcome.histories else part
            if sign:
                prices[name] += sign * part / _size_of(self.ends(name, part)[sign])
        return prices


def _size_of(end: Any) -> Any:
    """The unit in which an excess is measured: the size of the limit, or 1 if it has none."""
    xp = array_module()
    return xp.where(xp.isfinite(end) & (end != 0), xp.abs(end), 1.0)


def for_users_code(result: Any) -> Outcome:
    """A result as a user's function sees it during the search: with JAX's arrays, not NumPy's."""
    return jax.tree.map(jnp.asarray, Outcome(*(getattr(result, n) for n in Outcome._fields)))


def over_histories(function: Callable[[Outcome], Any], result: Any) -> Any:
    """`function` of each history of a result under risk, as if that were all there is."""
    whole = for_users_code(result)

    def one(history: Any, unknowns: Array) -> Any:
        own = {name: getattr(history, name) for name in ("welfare", "paths", "summary", "final")}
        return function(whole._replace(**own, unknowns=unknowns, histories=None))

    return jax.vmap(one)(whole.histories, whole.unknowns)


def in_every_history(excess: Callable[[Any], Any], result: Any) -> Any:
    """`excess(result)` or, under risk, that of each history that can come about."""
    if not result.histories:
        return excess(result)
    possible, where = result.histories.chance > 0, array_module().where
    found = over_histories(excess, result)
    return jax.tree.map(lambda part: where(widened(possible, part), part, -1.0), found)


def weights_of(chance: Array, part: Array) -> Array:
    """For each entry of an excess under risk, the chance of its history."""
    return jnp.broadcast_to(widened(jnp.maximum(chance, RARE), part), part.shape)


def without_sum(name: str) -> str:
    """`NAME` for `sum(NAME)`. Any other name stays as it is."""
    summed = re.fullmatch(r"sum\((.*)\)", name)
    return summed[1].strip() if summed else name


def figure_of(outcome: Any, name: str, functions: Functions) -> Any:
    """A path, a summary figure, `sum(NAME)` over a path's groups, or a function of the result."""
    if name in functions:
        return array_module().asarray(functions[name](for_users_code(outcome)), float)
    figures = {**outcome.paths, **outcome.summary}
    stem = name if name in figures else without_sum(name)
    # An objective's `sum` spans the periods, so this would pass for a budget.
    one_a_period = stem in outcome.paths and outcome.paths[stem].ndim == 1
    one_group = stem not in figures and stem_of(stem) in outcome.paths
    if stem != name and (one_a_period or one_group):
        raise InputError(
            f"{name} sums over the groups in each period, but the path {stem} has no groups. Use "
            f"total({stem}) for its sum over the periods, or {stem} for a limit in each period."
        )
    if stem not in figures:
        raise unknown_name("path or summary figure", stem, figures)
    figure = figures[stem]
    if np.issubdtype(figure.dtype, np.integer):
        raise InputError(f"{stem} is a whole number, so it has no slope and cannot be limited.")
    if stem == name:
        return figure
    return figure.reshape(len(figure), -1).sum(1) if stem in outcome.paths else figure.sum()


def _spread(name: str, end: Any, shape: tuple[int, ...]) -> Any:
    """One entry for each group, as NumPy would spread it, or else one for each period."""
    xp, given = array_module(), np.shape(end)
    for option in (given, given + (1,) * (len(shape) - len(given))):
        if len(option) <= len(shape) and all(
            a in (1, b) for a, b in zip(option[::-1], shape[::-1], strict=False)
        ):
            return xp.broadcast_to(xp.reshape(end, option), shape)
    raise InputError(
        f"The limit on {name}, or its window, has the shape {given}, which does not fit {shape}. "
        "Give one number, or one for each period or group."
    )


def range_excess(outcome: Outcome, variables: Mapping[str, Any]) -> list[Array]:
    """By how much each path, with its final state if it has one, passes each end of its range."""
    parts = []
    for name in sorted(outcome.paths.keys() & variables.keys()):
        path = jnp.append(outcome.paths[name], outcome.final.get(name, jnp.zeros(0)))
        for sign, end in zip((-1, 1), variables[name].interval[:2], strict=True):
            if np.isfinite(end):
                parts.append((sign * (path - end) - ROUNDING / 2) / (abs(end) or 1))
    return parts


def as_limit(name: str, given: Any) -> Limit:
    """A bare number or array is an upper limit. Saved runs hold a `Limit` as a mapping."""
    if not isinstance(given, Mapping):
        return given if isinstance(given, Limit) else Limit(upper=given)
    known = [field.name for field in fields(Limit)]
    for key in given.keys() - known:
        raise unknown_name(f"entry of the limit on {name}:", key, known)
    return Limit(**given)


def checked_limits(
    scenario: Scenario, given: Mapping[str, Any], changes: dict[str, Any]
) -> tuple[Limits, Functions]:
    limits = Limits({}, {}, {}, changes)
    functions: Functions = {}
    for name, entry in given.items():
        limit = as_limit(name, entry)
        if limit.lower is None and limit.upper is None:
            raise InputError(f"The limit on {name} needs a lower end, an upper end or both.")
        for side, end in ((limits.lower, limit.lower), (limits.upper, limit.upper)):
            if end is not None:
                side[name] = _numbers(name, end)
        _check_ends(name, limits.lower.get(name), limits.upper.get(name))
        if limit.of is None and (path := totalled_path(name)) is not None:
            if np.ndim(limit.lower) or np.ndim(limit.upper):
                raise InputError(f"{name} is one number, so its limit cannot be an array.")
            functions[name] = total_of(scenario, path, limit.window)  # type: ignore[assignment]
            continue
        if limit.window is not None:
            limits.during[name] = 1.0 * within(scenario, limit.window)
        if limit.of is not None:
            if not callable(limit.of):
                raise InputError(f"`of` in the limit on {name} must be a function of the result.")
            functions[name] = limit.of
        elif callable(entry_of := selection(scenario.model, name)):
            functions[name] = entry_of
    return limits, functions


def _numbers(name: str, end: Any) -> Any:
    try:
        return array_module().asarray(end, float)
    except (TypeError, ValueError):
        raise InputError(f"The limit on {name} must be made of numbers, not {end!r}.") from None


@needs_values
def _check_ends(name: str, lower: Any, upper: Any) -> None:
    for end, none in ((lower, -np.inf), (upper, np.inf)):
        if end is not None and not (np.isfinite(end) | (end == none) & (end.ndim > 0)).all():
            raise InputError(f"The limit on {name} must be a finite number, not {end}.")
    if lower is not None and upper is not None:
        comparable = lower.shape == upper.shape or not (lower.ndim and upper.ndim)
        if comparable and (lower > upper).any():
            raise InputError(f"The lower limit on {name} is above its upper limit.")
