"""What a policy maker may choose: which paths, within what bounds, when, and how often."""

import operator
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from epimacro.definition.entries import stem_of
from epimacro.definition.histories import default_instruments_of
from epimacro.definition.layout import widened
from epimacro.definition.module import with_fields
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError, unknown_name
from epimacro.policy.bounds import (
    Bounds,
    Groups,
    block_bounds,
    checked_bounds,
    group_names,
    instrument_entry,
    tied_bounds,
)
from epimacro.runtime.eager import array_module

#: Paths such as `mu`, or groups of them such as `mu[north]`. None stands for the model's own.
Names = str | Sequence[str] | None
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

    def free_box(self) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
        """The box, with entries that only follow others held at 0."""
        xp, used = array_module(), {}
        for name, low in self.lower.items():
            used[name] = xp.broadcast_to(widened(self.revised > 0, low), low.shape)
            if name in self.leaders:
                leads = self.leaders[name] == np.arange(self.leaders[name].shape[1])
                used[name] = used[name] & leads.reshape(low.shape)
        lower, upper = self.box()
        idle = ~self.flat(used) & (lower < upper)
        return xp.where(idle, 0.0, lower), xp.where(idle, 0.0, upper)

    def flat_weights(self) -> Float[Array, " n"]:
        """For each entry, the chance of being there."""
        xp, weights = array_module(), np.ones(1) if self.weights is None else self.weights
        return self.flat(
            {n: xp.broadcast_to(widened(weights, x), x.shape) for n, x in self.lower.items()}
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
        chosen, policy = self._with_trunk(self.tied(self.named(x))), {}
        lower, upper = self._with_trunk(self.lower), self._with_trunk(self.upper)
        for name, path in chosen.items():
            # A group that is not chosen keeps its own level in each period of a block.
            fixed = lower[name] == upper[name]
            policy[name] = jnp.where(fixed, path, _held(self.revised > 0, path, parallel))
        return policy

    def _with_trunk(self, paths: Paths) -> Paths:
        """The paths, with the first history's level wherever another shares it."""
        joined = dict(paths)
        for name, flags in (self.shared or {}).items():
            joined[name] = jnp.where(flags > 0, paths[name][:, :1], paths[name])
        return joined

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


def as_names(instrument: Names) -> list[str]:
    return [instrument] if isinstance(instrument, str) else list(instrument or ())


def default_instruments(scenario: Scenario) -> list[str]:
    return default_instruments_of(scenario.model)


def no_policy(scenario: Scenario, names: Sequence[str] | None = None) -> Scenario:
    """The scenario with its instruments at the model's defaults. Other groups keep their levels."""
    names = default_instruments(scenario) if names is None else names
    away = scenario.given.union(scenario.moved_paths)
    changed = [name for name in names if stem_of(name) in away]
    defaults = scenario.model.default_paths(scenario.horizon) if changed else {}
    return with_levels(scenario, {stem: defaults[stem] for stem in map(stem_of, changed)}, changed)


def with_levels(scenario: Scenario, paths: Paths, instrument: Names) -> Scenario:
    """`scenario.replace(**paths)`, in the groups that are chosen and in no others."""
    changed, where = scenario.replace(**paths), array_module().where
    groups = chosen_groups(scenario, instrument) if paths else {}
    partly = {name: chosen for name, chosen in groups.items() if not chosen.all()}
    if not partly:
        return changed
    changed = changed.replace(
        **{n: where(chosen, changed.paths[n], scenario.paths[n]) for n, chosen in partly.items()}
    )
    if not (scenario.risk and changed.risk):
        return changed
    plan = scenario.risk.plan
    kept = {name: where(partly[name], np.nan, plan[name]) for name in partly if name in plan}
    return with_fields(changed, risk=with_fields(changed.risk, plan=changed.risk.plan | kept))


def chosen_groups(scenario: Scenario, instrument: Names) -> Groups:
    """For each path that is an instrument, which of its groups are chosen."""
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
    groups: Groups = {}
    for name in names:
        stem, place = instrument_entry(scenario, name)
        groups.setdefault(stem, np.zeros(scenario.paths[stem].shape[1:], bool))[place] = True
    return groups


def require_whole_paths(scenario: Scenario, instrument: Names, tool: str) -> None:
    """Refuse one group's instrument, for a tool that cannot leave the other groups alone."""
    for name in as_names(instrument):
        if instrument_entry(scenario, name).place:
            raise InputError(
                f"{tool} sets whole paths, so {name} cannot be its instrument. Name "
                f"{stem_of(name)}, or use `optimize` to choose one group's level."
            )


def choose_instruments(
    scenario: Scenario,
    instrument: Names = None,
    bounds: Bounds | Mapping[str, Bounds] | None = None,
    window: Window | None = None,
    block: int = 1,
    uniform: bool = False,
    tied: Ties | Mapping[str, Ties] | None = None,
) -> Instruments:
    """Check a user's choice of instruments. Other groups and periods stay as they are."""
    groups = chosen_groups(scenario, instrument)
    given = checked_bounds(scenario, groups, bounds)
    if not isinstance(block, Integral) or block < 1:
        raise InputError(f"A block must be a whole number of periods, at least 1, not {block!r}.")
    inside = within(scenario, window)
    revised = revisions(inside, block)
    where = array_module().where
    lower, upper, leaders = {}, {}, {}
    ties = _checked_ties(scenario, groups, uniform, tied)
    for name, ends in given.items():
        path = scenario.paths[name]
        free = widened(inside, path) & groups[name]
        if name in ties:
            own = np.arange(len(ties[name]))
            leaders[name] = np.where(inside[:, None], ties[name], own).astype(float)
            ends = tied_bounds(name, ties[name], ends, free)
        if block > 1:
            ends = block_bounds(name, revised, ends, free)
        lower[name], upper[name] = (where(free, end, path) for end in ends)
    return Instruments(lower, upper, revised.astype(float), leaders)  # type: ignore[arg-type]


def revisions(inside: np.ndarray, block: int) -> np.ndarray:
    """Whether each period has a level of its own, if blocks begin where the window does."""
    return ~inside | ((np.arange(len(inside)) - inside.argmax()) % block == 0)


def largest_changes(
    scenario: Scenario, instrument: Names, window: Window | None, max_change: float | None
) -> Paths:
    """`max_change` for each instrument, and infinity for the moves that policy has no part in.

    It is one number if it holds throughout, and otherwise has a row for each move between periods.
    """
    if max_change is None:
        return {}
    inside, changes = within(scenario, window), {}
    for name, chosen in chosen_groups(scenario, instrument).items():
        limited = np.logical_and.outer(inside[:-1] | inside[1:], chosen)
        by_move = array_module().where(limited, max_change, np.inf)
        changes[name] = max_change if limited.all() else by_move
    return changes


def _checked_ties(scenario: Scenario, chosen: Groups, uniform: bool, tied: Any) -> Paths:
    """For each instrument with ties, the group whose level each group takes."""
    names, sizes = list(chosen), {name: flags.size for name, flags in chosen.items()}
    grouped = [name for name in names if sizes[name] > 1]
    if tied is None:
        return {
            name: np.where(chosen[name].ravel(), chosen[name].argmax(), np.arange(sizes[name]))
            for name in grouped
            if uniform
        }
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
        in_ties = np.isin(leaders[name], members).reshape(chosen[name].shape)
        for other in group_names(scenario, name, in_ties & ~chosen[name]):
            raise InputError(f"{other} cannot be tied, since it is not among the instruments.")
        for groups in sets:
            leaders[name][list(groups)] = min(groups, default=0)
    return leaders


def _group_number(scenario: Scenario, name: str, group: Any) -> int:
    if not isinstance(group, str):
        return operator.index(group)
    index = scenario.economy.entry(f"{name}[{group}]").place
    return int(np.ravel_multi_index(index, scenario.paths[name].shape[1:]))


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
