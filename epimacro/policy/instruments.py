"""What a policy maker may choose: which paths, within what bounds, when, and how often."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError, unknown_name
from epimacro.runtime.eager import array_module

Bounds = tuple[Any, Any]
Paths = dict[str, Any]


class Instruments(NamedTuple):
    """Bounds for each chosen path. Periods where `revised` is 0 keep the last period's choice."""

    lower: Paths
    upper: Paths
    revised: Float[Array, " T"]
    #: 1 if all the entries of an array-valued path must be the same.
    uniform: Any = 0.0

    def flat(self, paths: Paths) -> Float[Array, " n"]:
        return ravel_pytree(paths)[0]

    def policy(self, x: Float[Array, " n"]) -> Paths:
        def hold(previous: Array, period: Any) -> tuple[Array, Array]:
            level = jnp.where(period[0] > 0, period[1], previous)
            return level, level

        def shared(path: Array) -> Array:
            first = path[(slice(None), *[slice(1)] * (path.ndim - 1))]
            return jnp.where(self.uniform > 0, first, path) if path.ndim > 1 else path

        chosen = jax.tree.map(shared, ravel_pytree(self.lower)[1](x))
        return {n: lax.scan(hold, path[0], (self.revised, path))[1] for n, path in chosen.items()}

    def clip(self, paths: Mapping[str, Any]) -> Paths:
        clip = array_module().clip
        return {name: clip(paths[name], low, self.upper[name]) for name, low in self.lower.items()}


def default_instruments(scenario: Scenario) -> list[str]:
    return [name for name, path in scenario.model.exogenous().items() if path.bounds is not None]


def no_policy(scenario: Scenario, names: Sequence[str] | None = None) -> Scenario:
    """The scenario with its instruments at the model's defaults."""
    changed = scenario.given.intersection(default_instruments(scenario) if names is None else names)
    defaults = scenario.model.default_paths(scenario.horizon) if changed else {}
    return scenario.replace(**{name: defaults[name] for name in changed})


def choose_instruments(
    scenario: Scenario,
    instrument: str | Sequence[str] | None = None,
    bounds: Bounds | Mapping[str, Bounds] | None = None,
    window: tuple[int | None, int | None] | None = None,
    block: int = 1,
    uniform: bool = False,
) -> Instruments:
    """Check a user's choice of instruments. Outside `window`, paths stay as they are."""
    names = [instrument] if isinstance(instrument, str) else list(instrument or ())
    names = names or default_instruments(scenario)
    if not names:
        paths = ", ".join(scenario.paths) or "none"
        raise InputError(
            f"{scenario.name} has no default policy instrument. Name an exogenous path as the "
            f"instrument, with bounds, or use a planner. Its paths are: {paths}."
        )
    each = bounds if isinstance(bounds, Mapping) else dict.fromkeys(names, bounds)
    for name in [*names, *each]:
        if name not in scenario.paths or name not in names:
            raise unknown_name(
                "instrument", name, names if name in scenario.paths else scenario.paths
            )
    if not isinstance(block, Integral) or block < 1:
        raise InputError(f"A block must be a whole number of periods, at least 1, not {block!r}.")
    first, last = _checked_window(scenario, window)
    periods = np.arange(scenario.horizon)
    inside = (periods >= first) & (periods <= last)
    where = array_module().where
    lower, upper = {}, {}
    for name in names:
        path = scenario.paths[name]
        mask = inside.reshape(-1, *[1] * (path.ndim - 1))
        low, high = _checked_bounds(scenario, name, each.get(name))
        lower[name], upper[name] = where(mask, low, path), where(mask, high, path)
    revised = ~inside | ((periods - first) % block == 0)
    return Instruments(lower, upper, revised.astype(float), float(uniform))  # type: ignore[arg-type]


def _checked_window(scenario: Scenario, window: Any) -> tuple[int, int]:
    if window is None:
        return 0, scenario.horizon - 1
    begins = int(scenario.first_period)
    ends = begins + scenario.horizon - 1
    first, last = (
        (begins if window[0] is None else window[0]),
        (ends if window[1] is None else window[1]),
    )
    if not begins <= first <= last <= ends:
        raise InputError(
            f"The window {first}:{last} must run forward, within periods {begins}:{ends}."
        )
    return first - begins, last - begins


def _checked_bounds(scenario: Scenario, name: str, bounds: Any) -> Bounds:
    declared = scenario.model.exogenous()[name]
    if bounds is None:
        if declared.bounds is None:
            raise InputError(f"{name} has no default bounds. Give them, as in 0:2.")
        return declared.bounds
    if np.ndim(bounds[0]) or np.ndim(bounds[1]) or len(bounds) != 2:
        raise InputError(f"The bounds of {name} must be two numbers, the lowest and the highest.")
    low, high = np.float64(bounds[0]), np.float64(bounds[1])
    if not low <= high or low == np.inf or high == -np.inf:
        raise InputError(f"The bounds of {name} must run from low to high, not {low:g}:{high:g}.")
    valid = declared.interval
    if any(valid.excludes(end) and not (np.isinf(end) and end in valid[:2]) for end in (low, high)):
        raise InputError(
            f"The bounds {low:g}:{high:g} leave the range of {name}, {declared.valid}."
        )
    return low, high
