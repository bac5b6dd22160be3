"""The bounds of instruments: checked, and spread over periods and groups."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool

from epimacro.definition.entries import Entry, Shape, entry_names, find_entry, shapes_in
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError, unknown_name
from epimacro.runtime.eager import array_module, needs_values
from epimacro.runtime.flow import has_values

#: The lowest and the highest level: each a number, or an array by period, by group or by both.
Bounds = tuple[Any, Any]
#: For each path that is an instrument, which of its groups are chosen.
Groups = dict[str, Bool[np.ndarray, "*groups"]]


class DisjointBounds(InputError):
    """One level must serve periods or groups whose bounds have none in common."""


def instrument_entry(scenario: Scenario, name: str) -> Entry:
    """The path, or the one group of a path, that `name` stands for."""
    return find_entry(scenario.model, str(name), shapes_in(scenario.paths, 1), "instrument")


def group_names(scenario: Scenario, name: str, groups: Bool[np.ndarray, "*groups"]) -> list[str]:
    """The entries of a path at which `groups` is true, such as `mu[north]`."""
    names = entry_names(scenario.model, name, groups.shape)
    return [entry for entry, among in zip(names, groups.flat, strict=True) if among]


def bounds_by_entry(
    scenario: Scenario, groups: Groups, bounds: Bounds | Mapping[str, Bounds] | None, horizon: int
) -> dict[Entry, tuple[str, Bounds]]:
    """Each pair that is given, with its name: checked, and with a row for each of the periods."""
    each = bounds if isinstance(bounds, Mapping) else dict.fromkeys(groups, bounds)
    found: dict[Entry, tuple[str, Bounds]] = {}
    for name, pair in each.items():
        entry = instrument_entry(scenario, name)
        if entry.stem not in groups:
            raise unknown_name("instrument", name, groups)
        if not groups[entry.stem][entry.place].any():
            chosen = ", ".join(group_names(scenario, entry.stem, groups[entry.stem]))
            raise InputError(f"{name} has bounds, but is not among the instruments: {chosen}.")
        if entry in found:
            raise InputError(f"{found[entry][0]} and {name} are the same group. Bound it once.")
        if pair is not None:
            shape = () if entry.place else groups[entry.stem].shape
            ends = _spread_pair(name, pair, horizon, shape)
            _check_pair(scenario, name, *ends)
            found[entry] = name, ends
    return found


def checked_bounds(
    scenario: Scenario, groups: Groups, bounds: Bounds | Mapping[str, Bounds] | None
) -> dict[str, Bounds]:
    """The bounds of each path, in its shape. A group's own take the place of the path's."""
    given = bounds_by_entry(scenario, groups, bounds, scenario.horizon)
    declared, found = scenario.model.exogenous(), {}
    for name, chosen in groups.items():
        own = {entry: ends for entry, (_, ends) in given.items() if entry.stem == name}
        whole = own.pop(Entry(name), declared[name].bounds)
        if whole is None:
            _require_bounds(scenario, name, chosen, list(own))
            whole = -np.inf, np.inf
        shape = scenario.paths[name].shape
        low, high = (array_module().broadcast_to(end, shape) for end in whole)
        for entry, ends in own.items():
            low, high = entry.set_in(low, ends[0]), entry.set_in(high, ends[1])
        if name in scenario.levers:
            _check_reach(scenario, name, low, high)
        found[name] = low, high
    return found


def _require_bounds(
    scenario: Scenario, name: str, chosen: Bool[np.ndarray, "*groups"], bounded: list[Entry]
) -> None:
    missing = chosen.copy()
    for entry in bounded:
        missing[entry.place] = False
    if missing.any():
        which = name if missing.all() else group_names(scenario, name, missing)[0]
        raise InputError(f"{which} has no default bounds. Give them, as in 0:2.")


def _spread_pair(name: str, pair: Bounds, horizon: int, groups: Shape) -> Bounds:
    ends = list(pair) if np.iterable(pair) and not isinstance(pair, str) else []
    if len(ends) != 2:
        raise InputError(
            f"The bounds of {name} must be two numbers or arrays, the lowest and the highest."
        )
    return _spread(name, ends[0], horizon, groups), _spread(name, ends[1], horizon, groups)


def _spread(name: str, end: ArrayLike, horizon: int, groups: Shape) -> np.ndarray:
    """One end of the bounds, by period and group."""
    try:
        array = np.array(end, float)
    except (TypeError, ValueError):
        raise InputError(f"The bounds of {name} must be made of numbers, not {end!r}.") from None
    full = horizon, *groups
    if array.shape == (horizon,):
        if array.shape == groups and horizon > 1:
            raise InputError(
                f"The bounds of {name} are ambiguous: it has {horizon} periods and {horizon} "
                "groups. Give one row, as in [[0.1, 0.2]], for bounds by group, or one column, as "
                "in [[0.1], [0.2]], for bounds by period."
            )
        array = array.reshape(horizon, *[1] * len(groups))
    fits = array.ndim == len(full) and all(
        length in (1, wanted) for length, wanted in zip(array.shape, full, strict=True)
    )
    if array.shape in ((), groups) or fits:
        return np.broadcast_to(array, full)
    by_group = f", one for each group {groups}, or one for both {full}" if groups else ""
    raise InputError(
        f"A bound of {name} has the shape {array.shape}, which does not fit. Give one number, or "
        f"one for each of the {horizon:,} periods{by_group}."
    )


def _check_pair(scenario: Scenario, name: str, low: np.ndarray, high: np.ndarray) -> None:
    def first(wrong: np.ndarray) -> str:
        place = tuple(np.argwhere(wrong)[0])
        text = f"{low[place]:g}:{high[place]:g}"
        if (wrong == wrong[0]).all():
            return text
        return f"{text} in period {int(scenario.first_period) + place[0]}"

    disordered = ~(low <= high) | (low == np.inf) | (high == -np.inf)
    if disordered.any():
        raise InputError(
            f"The bounds of {name} must run from low to high, not {first(disordered)}."
        )
    declared = scenario.variable(name)
    valid = declared.interval
    for end in (low, high):
        unbounded = np.isinf(end) & np.isin(end, valid[:2])
        outside = valid.excludes(end) & ~unbounded
        if outside.any():
            raise InputError(
                f"The bounds {first(outside)} leave the range of {name}, {declared.valid}."
            )


@needs_values
def _check_reach(scenario: Scenario, lever: str, low: np.ndarray, high: np.ndarray) -> None:
    """Refuse a bound at which a lever would drive some path out of its range."""
    for end in (low, high):
        finite = np.isfinite(end)
        if not finite.any():
            continue
        try:
            scenario.replace(**{lever: np.where(finite, end, scenario.paths[lever])})
        except InputError as error:
            level = f" of {end.flat[0]:g}" if (end == end.flat[0]).all() else ""
            raise InputError(f"{lever} cannot go to its bound{level}. {error}") from None


def tied_bounds(name: str, leaders: np.ndarray, bounds: Bounds, free: ArrayLike) -> Bounds:
    """Where they are `free`, tied groups keep to the bounds of every one of them."""
    shape = bounds[0].shape
    levels = np.arange(shape[0])[:, None] * len(leaders) + leaders
    return _common(name, levels.reshape(shape), bounds, free, "the tied groups")


def block_bounds(name: str, revised: np.ndarray, bounds: Bounds, free: ArrayLike) -> Bounds:
    """Where it is `free`, a level keeps to the bounds of every period until the next revision."""
    shape = bounds[0].shape
    blocks = np.cumsum(revised > 0, 0) - 1
    blocks = blocks.reshape(blocks.shape + (1,) * (len(shape) - blocks.ndim))
    columns = np.arange(bounds[0][0].size).reshape(shape[1:])
    return _common(name, blocks * columns.size + columns, bounds, free, "the periods of a block")


def _common(name: str, levels: np.ndarray, bounds: Bounds, free: ArrayLike, whose: str) -> Bounds:
    """The tightest bounds among the free entries that have the same number in `levels`."""
    where = array_module().where
    low = _largest_by(levels, where(free, bounds[0], -np.inf))
    high = -_largest_by(levels, where(free, -bounds[1], -np.inf))
    _check_overlap(name, low, high, whose)
    return where(free, low, bounds[0]), where(free, high, bounds[1])


def _largest_by(labels: np.ndarray, values: Array) -> Any:
    """For each entry, the largest of the values that have its label."""
    largest = np.full(labels.size, -np.inf)
    if not has_values():
        return jnp.asarray(largest).at[labels].max(values)[labels]
    np.maximum.at(largest, labels, values)
    return largest[labels]


@needs_values
def _check_overlap(name: str, low: Array, high: Array, whose: str) -> None:
    if (low > high).any():
        raise DisjointBounds(f"No one level of {name} lies within the bounds of all {whose}.")
