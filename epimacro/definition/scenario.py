"""A model with its parameter values, exogenous paths, horizon and starting point."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from epimacro.definition.calendar import is_date
from epimacro.definition.declarations import Exogenous, Unknown, Variable
from epimacro.definition.economy import Economy
from epimacro.definition.entries import Entry, label_sets, shapes_in, stem_of, variable_of
from epimacro.definition.fitted import Fitted
from epimacro.definition.layout import dictionary
from epimacro.definition.levers import Lever, base_of, follow_levers, levered_part
from epimacro.definition.listing import scenario_table
from epimacro.definition.methods import AUTO, PARALLEL, checked_method
from epimacro.definition.model import Model
from epimacro.definition.module import with_fields
from epimacro.definition.own_solver import OwnSolver
from epimacro.definition.population import with_states
from epimacro.definition.risk import Risk
from epimacro.definition.risk_checks import (
    checked_risk,
    for_variant,
    replaced_under_risk,
    risk_variable,
)
from epimacro.definition.setting import SETTING, Setting
from epimacro.definition.slips import explained
from epimacro.definition.values import (
    checked_numbers,
    checked_states,
    full_path,
    resized,
    shaped,
    with_entry,
    with_path_entry,
)
from epimacro.definition.variant import declared_defaults
from epimacro.errors import InputError, ModelError
from epimacro.runtime.eager import needs_values, require_double_precision
from epimacro.runtime.identity import shapes_of

MAX_HORIZON = 100_000


class Scenario(Setting):
    """A model with its parameter values, exogenous paths, horizon and first states.

    It is what `solve` and `optimize` take, and it is immutable. It starts from the defaults of
    `model`, with `changes` as for `replace`. `name` titles its tables, and is by default that of
    the model's class.
    """

    #: Every exogenous path, with one row a period.
    paths: dict[str, Any]
    #: The states in the first period. NaN stands for the model's own.
    initial: dict[str, Any]
    #: The date of the first period: 0, except after a surprise.
    first_period: Any
    #: Which states take room in the population, and the paths so far, as in `Economy`.
    census: Any
    past: dict[str, Any]
    #: The event that people know may come, if any: see `anticipate`.
    risk: Risk | None
    horizon: int = eqx.field(static=True)
    #: Whether `solve` and `optimize` lengthen the horizon until the answer settles.
    auto_horizon: bool = eqx.field(static=True)
    #: The paths that were set by hand, and so no longer follow the model's defaults.
    given: frozenset[str] = eqx.field(static=True)
    unknown_count: int = eqx.field(static=True)
    #: The entries of a scenario file that rebuild the model: `model`, and any options for it.
    origin: tuple[tuple[str, Any], ...] = eqx.field(static=True)
    fitted: Fitted | None = eqx.field(static=True)
    #: The route that solves it: see `with_method`. Files do not keep it.
    method: str = eqx.field(static=True, default=AUTO)

    def __init__(self, model: Model, name: str | None = None, **changes: Any) -> None:
        if not isinstance(model, Model):
            raise ModelError(f"A scenario needs an instance of epimacro.Model, not {model!r}.")
        require_double_precision()
        self.name = name or type(model).__name__
        horizon = changes.pop("horizon", model.standard_horizon())
        self.auto_horizon = _is_auto(horizon)
        self.horizon = _checked_horizon(model.standard_horizon() if self.auto_horizon else horizon)
        label_sets(model.group_labels)
        with explained(model, Exception):
            dictionary(model.exogenous(), "exogenous()", Exogenous)
            self.model, self.paths = model, model.default_paths(self.horizon)
            states, guesses = shapes_of(_declared, model)
        self.census, self.past = np.zeros(len(states)), {}
        self.initial = {name: np.full(state.shape, np.nan) for name, state in states.items()}
        self.unknown_count = sum(guess.size for guess in guesses)
        self.first_period, self.given, self.origin = np.float64(0), frozenset(), ()
        self.start_date = self.population = self.fitted = self.risk = None
        self.method = AUTO
        for field, value in self._changed({**model.settings(), **changes}).items():
            setattr(self, field, value)
        _check_parameters(self.model)
        _check_horizon(self.model, self.horizon, 0)
        # This is not a field, so that scenarios which differ only in it share their programs.
        vars(self)["_made_with"] = self.model, self.horizon

    def replace(self, **changes: Any) -> Self:
        """A copy with other parameters, paths or entries of them, by name. Values may be traced.

        A number sets a path in every period; a short array sets its first periods, and the rest
        take the default. Also accepts `horizon`, `name`, `first_period`, `initial={state: x}`,
        `start_date` and `population`. With `horizon="auto"`, `solve` and `optimize` lengthen it
        until the answer settles. A path that is set no longer follows a lever, or a plan.
        """
        if self.risk:
            return replaced_under_risk(self, changes)
        return with_fields(self, **self._changed(changes))

    def with_risk(self, risk: Risk | None) -> Self:
        """A copy with another scenario's `risk`, or with `None` for no foreseen event."""
        plain = with_fields(self, risk=None)
        return with_fields(self, risk=checked_risk(plain, risk)) if risk else plain

    def with_method(self, method: str | None) -> Self:
        """A copy that every tool solves by `method`: `"sequential"`, `"parallel"` or `"auto"`.

        `None` changes nothing.
        """
        same = method is None or checked_method(method) == self.method
        return self if same else with_fields(self, method=method)

    @property
    def parameters(self) -> dict[str, Any]:
        """The value of each parameter, by name."""
        return self.model.parameters()

    @property
    def country(self) -> str | None:
        """The name of the country whose data it was loaded with, if any."""
        return dict(self.origin).get("country")

    def country_notes(self) -> list[str]:
        """Which inputs are not the country's own, and have not been set either."""
        if not self.country:
            return []
        defaults, values = declared_defaults(self.model), self.parameters
        names = [
            n
            for n in self.model.local_inputs
            if n in defaults and np.array_equal(values[n], defaults[n])
        ]
        left = f" These are still general assumptions, for you to set: {', '.join(names)}."
        own = f"The data for {self.country} give only its population, ages, lifespans and contacts."
        return [own + left] if names else []

    @property
    def economy(self) -> Economy:
        """The solver's view, without the labels that would make it compile again."""
        dates = self.first_period + np.arange(self.horizon, dtype=np.float64)
        risk = self.risk and with_fields(self.risk, derived_paths=self.derived_paths)
        parts = self.model, self.paths, self.initial, dates, self.census, self.past or None
        return Economy(*parts, risk=risk, parallel_mark=1.0 if self.method == PARALLEL else None)

    @property
    def levers(self) -> dict[str, Lever]:
        """The levers that a fit added, by name: paths that move other exogenous paths."""
        levered = levered_part(self.model)
        return {lever.name: lever for lever in levered.levers} if levered else {}

    @property
    def moved_paths(self) -> dict[str, str]:
        """The lever that moves each path, for those paths that follow one."""
        return _moved(self.model)

    def with_policy(self, chosen: Mapping[str, Any]) -> Self:
        """Other whole paths, unchecked. Under risk, one may have a column for each history."""
        risk, chosen = self.risk.with_policy(chosen, self.paths) if self.risk else (None, chosen)
        fields = self._path_fields(self.model, {**self.paths, **chosen}, chosen)
        return with_fields(self, **fields, risk=risk)

    def _path_fields(self, model: Model, paths: Any, set_by_hand: Any) -> dict[str, Any]:
        """The fields that change when paths do, with the moved paths brought up to date."""
        model, paths = follow_levers(model, paths, set_by_hand)
        given = self.given.union(set_by_hand).intersection(paths)
        past = {name: path for name, path in self.past.items() if name in paths}
        return {"model": model, "paths": paths, "given": given, "past": past}

    @property
    def made_with(self) -> tuple[Model, int]:
        """The model and the horizon before any `replace`."""
        return vars(self).get("_made_with") or (self.model, self.horizon)

    @property
    def derived_paths(self) -> tuple[str, ...]:
        """The paths that move with the parameters."""
        return tuple(sorted(self.paths.keys() - self.given)) if self.model.parametric_paths else ()

    #: Another name for `derived_paths`, kept because it was released.
    following = derived_paths

    @property
    def cold_start(self) -> np.ndarray:
        """The start of a cold solve, shaped as a warm one so that both share a program."""
        own = self.model.own_start(self.horizon) if isinstance(self.model, OwnSolver) else None
        return np.full(self.unknowns_shape, np.nan) if own is None else own

    @property
    def unknowns_shape(self) -> tuple[int, ...]:
        """The shape of a result's packed `unknowns`: histories if any, unknowns and periods."""
        histories = (1 + self.risk.branch_count,) if self.risk else ()
        return *histories, self.unknown_count, self.horizon

    def with_model(self, model: Model, **origin: Any) -> "Scenario":
        """The same dates, starting point and paths, for `model`, a variant of this one's.

        `origin` is as for `with_origin`.
        """
        variant = Scenario(model, self.name, horizon=self.horizon)
        own, moved = self.given - self.moved_paths.keys(), variant.moved_paths
        kept = {base_of(n) if n in moved else n: self.paths[n] for n in own if n in variant.paths}
        initial = {name: self.initial.get(name, state) for name, state in variant.initial.items()}
        fields = {"initial": initial, "first_period": self.first_period, "origin": self.origin}
        fields |= {
            name: getattr(self, name) for name in ("auto_horizon", "fitted", "method", *SETTING)
        }
        if initial.keys() == self.initial.keys():
            fields["census"] = self.census
        if self.past:
            unseen = model.default_paths(len(next(iter(self.past.values()))))
            unseen |= {base_of(name): self.past[name] for name in moved.keys() & self.past.keys()}
            fields["past"] = {name: self.past.get(name, path) for name, path in unseen.items()}
        variant = with_fields(variant.replace(**kept), **fields).with_origin(**origin)
        return variant.with_risk(self.risk and for_variant(self.risk, self, variant))

    def with_origin(self, **origin: Any) -> Self:
        """A copy whose saved file has these further entries, which rebuild its model."""
        return with_fields(self, origin=tuple({**dict(self.origin), **origin}.items()))

    def variable(self, name: str) -> Variable:
        """The description, unit and range of the parameter, path or summary figure `name`."""
        if self.risk and name in self.economy.risk_names():
            return risk_variable(self.model, name)
        return variable_of(self.model, name)

    def with_initial(self, states: Mapping[str, Any], strict: bool = True) -> Self:
        """`replace(initial=states)`. Unless `strict`, a wrong total only gets a note."""
        return with_fields(self, **_initial_fields(self.economy, states, strict))

    def with_past(self, paths: Mapping[str, Any]) -> Self:
        """A copy with all exogenous `paths` before the first period, for `Model.prepare`."""
        past = {n: checked_numbers(n, path, self.variable(n)) for n, path in paths.items()}
        lengths = {np.shape(path)[:1] for path in past.values()}
        if (
            shapes_in(past, 1) != shapes_in(self.paths, 1)
            or len(lengths - {(), (0,)}) != 1
            or len(lengths) > 1
        ):
            raise InputError(
                f"The past needs the same periods of each path: {', '.join(self.paths)}."
            )
        return with_fields(self, past=past)

    def _changed(self, changes: dict[str, Any]) -> dict[str, Any]:
        """The fields that `changes` lead to, checked. It takes entries out of `changes`."""
        name = changes.pop("name", self.name)
        named = [key for key in SETTING if key in changes and key not in self.economy.settable()]
        setting = self._setting({key: changes.pop(key) for key in named})
        asked = changes.pop("horizon", "auto" if self.auto_horizon else self.horizon)
        # Text such as "auto" also passes `is_date`, so a last date must begin with its year.
        if is_date(asked) and str(asked)[:4].isdecimal() and "-" in str(asked):
            asked = with_fields(self, **setting).period_of(asked) + 1 - int(self.first_period)
        horizon = self.horizon if _is_auto(asked) else _checked_horizon(asked)
        first_period = changes.pop("first_period", self.first_period)
        if first_period is not self.first_period:
            first_period = checked_numbers("first_period", first_period, Variable(valid="[0, inf)"))
        states = changes.pop("initial", {})
        model, new_paths, path_entries = self._with_parameters(changes)
        paths = self.paths
        if horizon != self.horizon:
            _check_horizon(model, horizon, self.first_period)
        if horizon != self.horizon or (model.parametric_paths and model is not self.model):
            paths = {
                path: resized(self.paths[path], horizon) if path in self.given else default
                for path, default in model.default_paths(horizon).items()
            }
        paths = {**paths, **{n: full_path(model, n, v, horizon) for n, v in new_paths.items()}}
        for entry, text in path_entries.items():
            paths[entry.stem] = with_path_entry(
                model, text, entry, paths[entry.stem], changes[text]
            )
        fields = {
            **self._path_fields(
                model, paths, {*new_paths, *(entry.stem for entry in path_entries)}
            ),
            **setting,
            "first_period": first_period,
            "horizon": horizon,
            "auto_horizon": _is_auto(asked),
            "name": name,
        }
        for path, lever in _moved(fields["model"]).items():
            about = model.exogenous()[path]
            checked_numbers(f"Moved by {lever}, {path}", fields["paths"][path], about, is_path=True)
        if isinstance(states, dict) and not states:
            return fields
        return fields | _initial_fields(with_fields(self, **fields).economy, states, True)

    def _with_parameters(self, changes: dict[str, Any]) -> tuple[Model, Any, dict[Entry, str]]:
        """The model with the parameters among `changes`, the whole paths, and paths' entries."""
        declared, values, paths = self.model.parameter_variables(), {}, {}
        entries: dict[Entry, str] = {}
        estimated = dict(self.fitted.estimates) if self.fitted else {}
        for name, value in changes.items():
            if name in self.paths:
                paths[name] = value
            elif name in estimated and stem_of(name) not in self.economy.settable():
                continue  # A draw's rate or lag of reporting concerns the data alone.
            elif name in declared:
                values[name] = checked_numbers(name, value, declared[name])
                values[name] = shaped(name, values[name], self.model.parameter_shape(name))
            elif (other := entries.setdefault(self.economy.entry(name), name)) != name:
                raise InputError(f"{other} and {name} are the same entry. Set it once.")
        for entry in [entry for entry in entries if entry.stem in declared]:
            name, whole = entries.pop(entry), values.get(entry.stem, self.parameters[entry.stem])
            values[entry.stem] = with_entry(self.model, name, entry, whole, changes[name])
        if not values:
            return self.model, paths, entries
        model = self.model.with_parameters(**values)
        _check_parameters(model)
        return model, paths, entries

    def _repr_html_(self) -> str:
        return scenario_table(self).html()


def _moved(model: Model) -> dict[str, str]:
    levered = levered_part(model)
    return levered.moved() if levered else {}


def _initial_fields(economy: Economy, states: Any, strict: bool) -> dict[str, Any]:
    changed = checked_states(economy.model, economy.initial, states)
    moved = with_states(economy, changed, strict) if changed else economy
    return {"initial": moved.initial, "census": moved.census}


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
        raise InputError(
            f"The horizon must be a whole number of periods, a last date or auto, not {horizon!r}."
        )
    if not 1 <= int(horizon) <= MAX_HORIZON:
        raise InputError(f"The horizon must be between 1 and {MAX_HORIZON:,}, not {horizon:,}.")
    return int(horizon)
