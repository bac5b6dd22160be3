"""A model with its parameter values, exogenous paths, horizon and starting point."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epimacro.definition.declarations import Exogenous, Unknown, Variable, as_float
from epimacro.definition.economy import Economy
from epimacro.definition.layout import dictionary
from epimacro.definition.model import Model
from epimacro.definition.module import Module, with_fields
from epimacro.errors import InputError, ModelError, unknown_name
from epimacro.runtime.eager import needs_values, require_double_precision
from epimacro.runtime.identity import shapes_of
from epimacro.table import Table

MAX_HORIZON = 100_000


class Scenario(Module):
    """What `solve` and `optimize` take. `Scenario(model, **changes)` starts from the defaults."""

    model: Model
    #: Every exogenous path, with one row a period.
    paths: dict[str, Any]
    #: The states in the first period. NaN stands for the model's own.
    initial: dict[str, Any]
    #: The date of the first period: 0, except after a surprise.
    first_period: Any
    horizon: int = eqx.field(static=True)
    name: str = eqx.field(static=True)
    #: Whether `solve` and `optimize` lengthen the horizon until the answer settles.
    auto_horizon: bool = eqx.field(static=True)
    #: The paths that were set by hand, and so no longer follow the model's defaults.
    given: frozenset[str] = eqx.field(static=True)
    unknown_count: int = eqx.field(static=True)
    #: The entries of a scenario file that rebuild the model: `model`, and any options for it.
    origin: tuple[tuple[str, Any], ...] = eqx.field(static=True)

    def __init__(self, model: Model, name: str | None = None, **changes: Any) -> None:
        if not isinstance(model, Model):
            raise ModelError(f"A scenario needs an instance of epimacro.Model, not {model!r}.")
        require_double_precision()
        self.name = name or type(model).__name__
        horizon = changes.pop("horizon", model.standard_horizon())
        self.auto_horizon = _is_auto(horizon)
        self.horizon = _checked_horizon(model.standard_horizon() if self.auto_horizon else horizon)
        dictionary(model.exogenous(), "exogenous()", Exogenous)
        self.model, self.paths = model, model.default_paths(self.horizon)
        states, guesses = shapes_of(_declared, model)
        self.initial = {name: np.full(state.shape, np.nan) for name, state in states.items()}
        self.unknown_count = sum(guess.size for guess in guesses)
        self.first_period, self.given, self.origin = np.float64(0), frozenset(), ()
        for field, value in self._changed({**model.settings(), **changes}).items():
            setattr(self, field, value)
        _check_parameters(self.model)
        _check_horizon(self.model, self.horizon, 0)

    def replace(self, **changes: Any) -> Self:
        """A copy with other parameters or paths, by name. Values may be traced.

        A number sets a path in every period; a short array sets its first periods, and the rest
        take the default. Also accepts `horizon`, `name`, `first_period` and `initial={state: x}`.
        With `horizon="auto"`, `solve` and `optimize` lengthen it until the answer settles.
        """
        return with_fields(self, **self._changed(changes))

    @property
    def parameters(self) -> dict[str, Any]:
        return self.model.parameters()

    @property
    def economy(self) -> Economy:
        """The engine's view, without the labels that would make it compile again."""
        dates = self.first_period + np.arange(self.horizon, dtype=np.float64)
        return Economy(self.model, self.paths, self.initial, dates)

    @property
    def derived_paths(self) -> tuple[str, ...]:
        """The paths that move with the parameters."""
        return tuple(sorted(self.paths.keys() - self.given)) if self.model.parametric_paths else ()

    following = derived_paths

    @property
    def cold_start(self) -> np.ndarray:
        """A warm start that holds nothing, so that cold and warm solves share a program."""
        return np.full((self.unknown_count, self.horizon), np.nan)

    def with_model(self, model: Model, **origin: Any) -> "Scenario":
        """The same dates, starting point and paths, for a variant of the model."""
        variant = Scenario(model, self.name, horizon=self.horizon)
        kept = {name: self.paths[name] for name in self.given if name in variant.paths}
        initial = {name: self.initial.get(name, own) for name, own in variant.initial.items()}
        fields = {"initial": initial, "first_period": self.first_period, "origin": self.origin}
        fields["auto_horizon"] = self.auto_horizon
        return with_fields(variant.replace(**kept), **fields).with_origin(**origin)

    def with_origin(self, **origin: Any) -> Self:
        return with_fields(self, origin=tuple({**dict(self.origin), **origin}.items()))

    def variable(self, name: str) -> Variable:
        """The description, unit and range of a parameter, path or summary figure."""
        model, stem = self.model, name.partition("[")[0]
        for group in (model.variables(), model.exogenous(), model.parameter_variables()):
            if stem in group:
                return group[stem]
        return Variable()

    def _changed(self, changes: dict[str, Any]) -> dict[str, Any]:
        name = changes.pop("name", self.name)
        asked = changes.pop("horizon", "auto" if self.auto_horizon else self.horizon)
        horizon = self.horizon if _is_auto(asked) else _checked_horizon(asked)
        first_period = changes.pop("first_period", self.first_period)
        if first_period is not self.first_period:
            first_period = _checked("first_period", first_period, Variable(valid="[0, inf)"))
        states = changes.pop("initial", {})
        model, new_paths = self._with_parameters(changes)
        paths = self.paths
        if horizon != self.horizon:
            _check_horizon(model, horizon, self.first_period)
        if horizon != self.horizon or (model.parametric_paths and model is not self.model):
            paths = {
                path: _resized(self.paths[path], horizon) if path in self.given else default
                for path, default in model.default_paths(horizon).items()
            }
        paths = {**paths, **{n: _full_path(model, n, v, horizon) for n, v in new_paths.items()}}
        return {
            "model": model,
            "paths": paths,
            "initial": {**self.initial, **_checked_states(self, states)},
            "first_period": first_period,
            "horizon": horizon,
            "auto_horizon": _is_auto(asked),
            "name": name,
            "given": self.given.union(new_paths),
        }

    def _with_parameters(self, changes: dict[str, Any]) -> tuple[Model, dict[str, Any]]:
        """The model with the parameters among `changes`, and the changes that are paths."""
        declared, values, paths = self.model.parameter_variables(), {}, {}
        for name, value in changes.items():
            if name in self.paths:
                paths[name] = value
            elif name in declared:
                values[name] = _checked(name, value, declared[name])
                values[name] = _shaped(name, values[name], self.model.parameter_shape(name))
            else:
                raise unknown_name("parameter or path", name, [*declared, *self.paths])
        if not values:
            return self.model, paths
        model = self.model.with_parameters(**values)
        _check_parameters(model)
        return model, paths

    def _repr_html_(self) -> str:
        return scenario_table(self).html()


@needs_values
def _check_parameters(model: Model) -> None:
    model.check()


@needs_values
def _check_horizon(model: Model, horizon: int, first_period: Any) -> None:
    if not first_period:
        model.check_horizon(horizon)


def _declared(model: Model) -> Any:
    ready = model.setup()
    unknowns = dictionary(ready.unknowns(), "unknowns()", Unknown)
    states = dictionary(ready.initial(), "initial()")
    return dict(states), [jnp.asarray(unknown.guess) for unknown in unknowns.values()]


def _is_auto(horizon: Any) -> bool:
    return isinstance(horizon, str) and horizon == "auto"


def _checked_horizon(horizon: Any) -> int:
    if type(horizon) is not int and (
        isinstance(horizon, bool) or not isinstance(horizon, Integral)
    ):
        raise InputError(f"The horizon must be a whole number of periods or auto, not {horizon!r}.")
    if not 1 <= int(horizon) <= MAX_HORIZON:
        raise InputError(f"The horizon must be between 1 and {MAX_HORIZON:,}, not {horizon:,}.")
    return int(horizon)


def _checked(name: str, value: Any, declared: Variable, is_path: bool = False) -> Any:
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


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    if value.shape == shape:
        return value
    if value.shape == ():
        return value + np.zeros(shape)
    wanted = f"an array of shape {shape}" if shape else "a single number"
    raise InputError(f"{name} must be {wanted}, not an array of shape {value.shape}.")


def _full_path(model: Model, name: str, value: Any, horizon: int) -> Any:
    declared = model.exogenous()[name]
    path, shape = _checked(name, value, declared, is_path=True), np.shape(declared.default)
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


def _resized(path: Any, horizon: int) -> Any:
    """A path cut to the horizon, or continued at its last value."""
    added = np.zeros((max(horizon - len(path), 0), *path.shape[1:]))
    return _joined(path[:horizon], path[-1] + added)


def _joined(*parts: Any) -> Any:
    traced = any(isinstance(part, jax.core.Tracer) for part in parts)
    return jnp.concatenate(parts) if traced else np.concatenate(parts)


def _checked_states(scenario: Scenario, states: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(states, Mapping):
        raise InputError("`initial` must map the names of states to values, as in {'I': 0.01}.")
    shapes = scenario.initial
    checked = {}
    for name, value in states.items():
        if name not in shapes:
            raise unknown_name("state", name, shapes)
        declared = scenario.variable(name)
        checked[name] = _shaped(name, _checked(name, value, declared), shapes[name].shape)
    return checked


def scenario_table(scenario: Scenario) -> Table:
    """Every parameter and exogenous path, as `--set` and `replace` take them."""
    model, rows = scenario.model, []
    declared = {**model.parameter_variables(), **model.exogenous()}
    for name, value in {**scenario.parameters, **scenario.paths}.items():
        low, high = np.min(value), np.max(value)
        if name in scenario.paths:
            shown = f"path: {low:.6g}" + (f" to {high:.6g}" if high > low else "")
        else:
            shown = np.array2string(np.asarray(value), formatter={"all": "{:.6g}".format})
        about = declared[name]
        rows.append([name, shown, about.unit, about.valid, about.description])
    title = f"{scenario.name}: {scenario.horizon:,} {model.period}s"
    return Table(title, ["Name", "Value", "Unit", "Range", "Meaning"], rows)
