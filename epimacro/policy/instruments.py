"""What a policy maker may choose: which paths, within what bounds, when, and how often."""

import math
import operator
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from epimacro.definition.histories import default_instruments_of
from epimacro.definition.layout import widened
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError, unknown_name
from epimacro.runtime.eager import array_module, needs_values

Bounds = tuple[Any, Any]
Paths = dict[str, Any]
#: A first and a last period: each a number, a date, or None for no end.
Window = tuple[Any, Any]
#: Sets of groups, by their numbers or labels, that share one level.
Ties = Sequence[Sequence[int | str]]


class Instruments(NamedTuple):
    """Bounds for each chosen path. Periods where `revised` is 0 keep the last period's choice."""

    lower: Paths
    upper: Paths
    revised: Float[Array, " T"]
    #: For a path with tied groups: in each period, the group whose level each group takes.
    leaders: Paths
    #: Where paths have a column for each history: 1 where one takes the level of the first,
    #: and the chance of each period of each.
    shared: Paths | None = None
    weights: Float[Array, "T histories"] | None = None

    def flat(self, paths: Paths) -> Float[Array, " n"]:
        """These paths as the one vector that a search works on. `named` undoes it."""
        return array_module().concatenate([paths[name] for name in sorted(self.lower)], axis=None)

    def box(self) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
        return self.flat(self.lower), self.flat(self.upper)

    def units(self) -> Float[Array, " n"] | None:
        """Multipliers that make the objective as curved in a rare history as in a likely one."""
        if self.weights is None:
            return None
        roots = jnp.sqrt(self.weights)
        return self.flat(
            {n: jnp.broadcast_to(widened(roots, x), x.shape) for n, x in self.lower.items()}
        )

    def named(self, x: Float[Array, " n"]) -> Paths:
        return ravel_pytree(self.lower)[1](x)

    def tied(self, paths: Paths) -> Paths:
        """The paths, with each group at its leader's level."""
        chosen = dict(paths)
        for name, leaders in self.leaders.items():
            groups = chosen[name].reshape(leaders.shape)
            follows = leaders[:, :, None] == jnp.arange(leaders.shape[1])
            chosen[name] = (follows * groups[:, None]).sum(2).reshape(chosen[name].shape)
        return chosen

    def policy(self, x: Float[Array, " n"], parallel: bool = False) -> Paths:
        """The paths that `x` stands for, once ties, shared histories and blocks are applied."""
        chosen = self.tied(self.named(x))
        for name, flags in (self.shared or {}).items():
            chosen[name] = jnp.where(flags > 0, chosen[name][:, :1], chosen[name])
        return {name: _held(self.revised > 0, path, parallel) for name, path in chosen.items()}

    def clip(self, paths: Mapping[str, Any]) -> Paths:
        """The paths within their bounds, and with a column for each history if those have one."""
        clip = array_module().clip
        given = {
            n: paths[n] if np.ndim(paths[n]) == x.ndim else paths[n][:, None]
            for n, x in self.lower.items()
        }
        return {name: clip(given[name], low, self.upper[name]) for name, low in self.lower.items()}


def _held(revised: Array, path: Array, parallel: bool) -> Array:
    """In each period, the level of the latest one in which it was revised."""

    def latest(earlier: Any, later: Any) -> tuple[Array, Array]:
        return earlier[0] | later[0], jnp.where(widened(later[0], later[1]), later[1], earlier[1])

    if parallel:
        return lax.associative_scan(latest, (revised, path))[1]
    first = revised[0], path[0]
    return lax.scan(lambda *pair: (latest(*pair),) * 2, first, (revised, path))[1][1]


def as_names(instrument: str | Sequence[str] | None) -> list[str]:
    return [instrument] if isinstance(instrument, str) else list(instrument or ())


def default_instruments(scenario: Scenario) -> list[str]:
    return default_instruments_of(scenario.model)


def no_policy(scenario: Scenario, names: Sequence[str] | None = None) -> Scenario:
    """The scenario with its instruments at the model's defaults."""
    away = scenario.given.union(scenario.moved_paths)
    changed = away.intersection(default_instruments(scenario) if names is None else names)
    defaults = scenario.model.default_paths(scenario.horizon) if changed else {}
    return scenario.replace(**{name: defaults[name] for name in changed})


def choose_instruments(
    scenario: Scenario,
    instrument: str | Sequence[str] | None = None,
    bounds: Bounds | Mapping[str, Bounds] | None = None,
    window: Window | None = None,
    block: int = 1,
    uniform: bool = False,
    tied: Ties | Mapping[str, Ties] | None = None,
) -> Instruments:
    """Check a user's choice of instruments. Outside `window`, paths stay as they are."""
    names = as_names(instrument) or default_instruments(scenario)
    if not names:
        advice = (
            "Name an exogenous path as the instrument, with bounds, or use a planner. "
            f"Its paths are: {', '.join(scenario.paths)}."
            if scenario.paths
            else "It has no exogenous path at all. Use `sweep` to compare its parameters' values, "
            "or `optimize` with the planner `direct` if it has households."
        )
        raise InputError(f"{scenario.name} has no default policy instrument. {advice}")
    each = bounds if isinstance(bounds, Mapping) else dict.fromkeys(names, bounds)
    for name in [*names, *each]:
        if name not in scenario.paths or name not in names:
            raise unknown_name(
                "instrument", name, names if name in scenario.paths else scenario.paths
            )
    if not isinstance(block, Integral) or block < 1:
        raise InputError(f"A block must be a whole number of periods, at least 1, not {block!r}.")
    periods = np.arange(scenario.horizon)
    inside = within(scenario, window)
    where = array_module().where
    lower, upper, leaders = {}, {}, {}
    ties = _checked_ties(scenario, names, uniform, tied)
    for name in names:
        path = scenario.paths[name]
        mask = widened(inside, path)
        low, high = _checked_bounds(scenario, name, each.get(name))
        if name in scenario.levers:
            _check_reach(scenario, name, (low, high))
        if name in ties:
            own = np.arange(len(ties[name]))
            leaders[name] = np.where(inside[:, None], ties[name], own).astype(float)
            low, high = _shared_bounds(name, ties[name], low, high, path.shape[1:])
        lower[name], upper[name] = where(mask, low, path), where(mask, high, path)
    revised = ~inside | ((periods - inside.argmax()) % block == 0)
    return Instruments(lower, upper, revised.astype(float), leaders)  # type: ignore[arg-type]


@needs_values
def _check_reach(scenario: Scenario, lever: str, bounds: Bounds) -> None:
    """Refuse a bound at which a lever would drive some path out of its range."""
    for end in filter(np.isfinite, bounds):
        try:
            scenario.replace(**{lever: end})
        except InputError as error:
            raise InputError(f"{lever} cannot go to its bound of {end:g}. {error}") from None


def _checked_ties(scenario: Scenario, names: list[str], uniform: bool, tied: Any) -> Paths:
    """For each instrument with ties, the group whose level each group takes."""
    sizes = {name: math.prod(scenario.paths[name].shape[1:]) for name in names}
    grouped = [name for name in names if sizes[name] > 1]
    if tied is None:
        return {name: np.zeros(sizes[name], int) for name in grouped if uniform}
    if uniform:
        raise InputError("`uniform` ties all the groups, so give either that or the tied groups.")
    if not grouped:
        raise InputError(f"No groups can be tied: {', '.join(names)} has one level a period.")
    leaders = {}
    for name, sets in (tied if isinstance(tied, Mapping) else dict.fromkeys(grouped, tied)).items():
        if name not in grouped:
            raise unknown_name("instrument with groups", name, grouped)
        leaders[name] = np.arange(sizes[name])
        try:
            sets = [[_group_number(scenario, name, group) for group in groups] for groups in sets]
            members = [group for groups in sets for group in groups]
        except TypeError:
            raise InputError(f"Give tied groups as in [[0, 1], [2, 3]], not {sets!r}.") from None
        if len(set(members)) < len(members) or not set(members) <= set(leaders[name]):
            raise InputError(
                f"The groups of {name} are 0 to {sizes[name] - 1}, and each can be in one tie: "
                f"{sets!r} will not do."
            )
        for groups in sets:
            leaders[name][list(groups)] = min(groups, default=0)
    return leaders


def _group_number(scenario: Scenario, name: str, group: Any) -> int:
    if not isinstance(group, str):
        return operator.index(group)
    index = scenario.economy.entry(f"{name}[{group}]").place
    return int(np.ravel_multi_index(index, scenario.paths[name].shape[1:]))


def _shared_bounds(name: str, leaders: Any, low: Any, high: Any, shape: Any) -> Bounds:
    """Tied groups keep to the bounds of every one of them."""
    xp, together = array_module(), leaders[:, None] == leaders
    low = xp.where(together, xp.broadcast_to(low, shape).ravel(), -np.inf).max(1)
    high = xp.where(together, xp.broadcast_to(high, shape).ravel(), np.inf).min(1)
    _check_overlap(name, low, high)
    return low.reshape(shape), high.reshape(shape)


@needs_values
def _check_overlap(name: str, low: Any, high: Any) -> None:
    if (low > high).any():
        raise InputError(f"No one level of {name} lies within the bounds of all the tied groups.")


def within(scenario: Scenario, window: Any) -> Any:
    """Whether each period lies in the window."""
    if window is None:
        return np.ones(scenario.horizon, bool)
    first, last = window_periods(scenario, window)
    periods = int(scenario.first_period) + np.arange(scenario.horizon)
    return (periods >= first) & (periods <= last)


def window_periods(scenario: Scenario, window: Any, what: str = "The window") -> tuple[int, int]:
    """The first and last period of a window. Each end is a period, a date or None."""
    window = window or (None, None)
    begins = int(scenario.first_period)
    ends = begins + scenario.horizon - 1
    first = begins if window[0] is None else scenario.period_of(window[0])
    last = ends if window[1] is None else scenario.period_of(window[1])
    if not begins <= first <= last <= ends:
        asked, known = (
            ":".join(map(scenario.period_text, x)) for x in ((first, last), (begins, ends))
        )
        raise InputError(
            f"{what} {asked} must run forward within the horizon: within periods {known}."
        )
    return first, last


def _checked_bounds(scenario: Scenario, name: str, bounds: Any) -> Bounds:
    declared = scenario.model.exogenous()[name]
    if bounds is None:
        if declared.bounds is None:
            raise InputError(f"{name} has no default bounds. Give them, as in 0:2.")
        return declared.bounds
    ends = list(bounds) if np.iterable(bounds) else []
    if len(ends) != 2 or any(map(np.ndim, ends)):
        raise InputError(f"The bounds of {name} must be two numbers, the lowest and the highest.")
    low, high = np.float64(ends[0]), np.float64(ends[1])
    if not low <= high or low == np.inf or high == -np.inf:
        raise InputError(f"The bounds of {name} must run from low to high, not {low:g}:{high:g}.")
    valid = declared.interval
    if any(valid.excludes(end) and not (np.isinf(end) and end in valid[:2]) for end in (low, high)):
        raise InputError(
            f"The bounds {low:g}:{high:g} leave the range of {name}, {declared.valid}."
        )
    return low, high
