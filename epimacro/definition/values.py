"""Numbers that a user gives for parameters, paths and states, checked and put into shape."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epimacro.definition.declarations import Variable, as_float
from epimacro.definition.entries import Entry, find_entry, shapes_in, variable_of
from epimacro.definition.model import Model
from epimacro.errors import InputError


def checked_numbers(name: str, value: Any, declared: Variable, is_path: bool = False) -> Any:
    """`value` as floats, if it is in the declared range. A traced one cannot be checked."""
    if isinstance(value, list | tuple) and any(hasattr(x, "aval") for x in jax.tree.leaves(value)):
        value = jnp.asarray(value)
    if isinstance(value, jax.core.Tracer):
        return as_float(value)
    try:
        if value is None or isinstance(value, str) or np.iscomplexobj(value):
            raise TypeError(value)
        numbers = np.array(value, np.float64)[()]
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number or an array of them, not {value!r}.") from None
    outside = declared.interval.excludes(numbers)
    if outside.any():
        index = tuple(np.argwhere(outside)[0]) if numbers.ndim else ()
        where = f" in period {index[0]}" if is_path and index else ""
        meaning = f" ({declared.description})" if declared.description else ""
        raise InputError(
            f"{name}{meaning} is {numbers[index]:g}{where}, but must be a finite number "
            f"in {declared.valid}."
        )
    return numbers


def shaped(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    """`value` in this shape. One number fills the whole of an array."""
    if value.shape == shape:
        return value
    if value.shape == ():
        return value + np.zeros(shape)
    wanted = f"an array of shape {shape}" if shape else "a single number"
    raise InputError(f"{name} must be {wanted}, not an array of shape {value.shape}.")


def full_path(model: Model, name: str, value: Any, horizon: int) -> Any:
    """A checked path over the whole horizon. A short one goes on with the default."""
    declared = model.exogenous()[name]
    path, shape = checked_numbers(name, value, declared, is_path=True), np.shape(declared.default)
    if path.shape in ((), shape):
        return path + np.zeros((horizon, *shape))
    if len(path) > horizon:
        raise InputError(
            f"The path {name} has {len(path):,} periods, more than the horizon of {horizon:,}. "
            "Shorten the path or raise the horizon."
        )
    if path.ndim == 1 and shape:
        path = path.reshape(-1, *[1] * len(shape)) + np.zeros(shape)
    if path.shape[1:] != shape:
        raise InputError(f"The path {name} needs the shape {(horizon, *shape)}, not {path.shape}.")
    if len(path) == horizon:
        return path
    return _joined(path, model.default_paths(horizon)[name][len(path) :])


def resized(path: Any, horizon: int) -> Any:
    """A path cut to the horizon, or continued at its last value."""
    added = np.zeros((max(horizon - len(path), 0), *path.shape[1:]))
    return _joined(path[:horizon], path[-1] + added)


def _joined(*parts: Any) -> Any:
    traced = any(isinstance(part, jax.core.Tracer) for part in parts)
    return jnp.concatenate(parts) if traced else np.concatenate(parts)


def with_entry(model: Model, name: str, entry: Entry, array: Any, value: Any) -> Any:
    """A parameter or a state, with one number in the entry that is called `name`."""
    value = checked_numbers(name, value, variable_of(model, name))
    return entry.set_in(array, shaped(name, value, ()))


def with_path_entry(model: Model, name: str, entry: Entry, path: Any, value: Any) -> Any:
    """A path with other values for one group: a number, or one for each of the first periods."""
    value = checked_numbers(name, value, model.exogenous()[entry.stem], is_path=True)
    if value.ndim > 1:
        raise InputError(f"{name} needs one number for each period, not the shape {value.shape}.")
    if value.ndim:
        spread = value.reshape(-1, *[1] * len(entry.place)) + np.zeros(path.shape[1:])
        value = entry.of(full_path(model, entry.stem, spread, len(path)))
    return entry.set_in(path, value)


def checked_states(model: Model, current: Mapping[str, Any], states: Any) -> dict[str, Any]:
    """The whole of each state that `states` names, or names an entry of."""
    if not isinstance(states, Mapping):
        raise InputError("`initial` must map the names of states to values, as in {'I': 0.01}.")
    shapes, checked = shapes_in(current), dict[str, Any]()
    for entry, name in sorted((find_entry(model, str(n), shapes, "state"), n) for n in states):
        stem = entry.stem
        if entry.place:
            whole = checked.get(stem, current[stem])
            checked[stem] = with_entry(model, name, entry, whole, states[name])
        else:
            value = checked_numbers(name, states[name], variable_of(model, name))
            checked[stem] = shaped(name, value, shapes[name])
    return checked
