"""Levers: paths in the units of some data, each of which moves other exogenous paths.

A moved path `mu` is worked out from the lever and from `mu_base`, its level without the lever.
"""

import dataclasses
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epimacro.definition.declarations import Exogenous, Variable, as_float
from epimacro.definition.entries import find_entry, shapes_in, stem_of
from epimacro.definition.model import Model
from epimacro.definition.module import with_fields
from epimacro.definition.namespace import Named, Namespace
from epimacro.definition.own_solver import OwnSolver
from epimacro.definition.variant import Variant, forwarded
from epimacro.errors import InputError, unknown_name

FORMS = ("linear", "exponential")


class Link(NamedTuple):
    """A lever x moves `path` to base + effect scale x, or to base exp(-effect scale x)."""

    path: str
    #: A number, or the name of a parameter.
    effect: float | str = 1.0
    form: str = "linear"
    scale: float = 1.0


class Lever(NamedTuple):
    name: str
    links: tuple[Link, ...]
    #: None for a series that is no policy, such as the temperature.
    bounds: tuple[float, float] | None


def base_of(path: str) -> str:
    """The name of a moved path, or of its entry, as it would be without the lever."""
    stem, bracket, entry = path.partition("[")
    return f"{stem}_base{bracket}{entry}"


class Levered(Variant):
    """Its levers are the default instruments, in place of the inner model's own."""

    effects: dict[str, Any]
    levers: tuple[Lever, ...] = eqx.field(static=True)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name.startswith("__") or "inner" not in vars(self):
                raise AttributeError(name)
            return getattr(self.inner, name)

    def moved(self) -> dict[str, str]:
        """The lever behind each moved path."""
        return {link.path: lever.name for lever in self.levers for link in lever.links}

    def moved_paths(self, paths: Any) -> dict[str, Any]:
        moved = {}
        for lever in self.levers:
            for path, effect, form, scale in lever.links:
                base, level = paths[base_of(path)], paths[lever.name]
                push = self._effect(effect) * scale * level.reshape(-1, *[1] * (base.ndim - 1))
                xp = jnp if isinstance(push, jax.Array) else np
                moved[path] = base + push if form == "linear" else base * xp.exp(-push)
        return moved

    def _effect(self, effect: float | str) -> Any:
        if not isinstance(effect, str) or effect in self.effects:
            return self.effects.get(effect, effect)  # type: ignore[arg-type]
        own = self.inner.parameters()
        entry = find_entry(self.inner, effect, shapes_in(own), "parameter to be an effect")
        return entry.of(own[entry.stem])

    def prepare(self, paths: Namespace) -> Named:
        moved = self.moved_paths(paths)
        return {**moved, **self.inner.prepare(Namespace(vars(paths), moved))}

    def exogenous(self) -> dict[str, Exogenous]:
        paths = dict(self.inner.exogenous())
        if any(lever.bounds for lever in self.levers):
            paths = {n: dataclasses.replace(p, optional=bool(p.bounds)) for n, p in paths.items()}
        for lever in self.levers:
            paths[lever.name] = Exogenous(lever.name, "as in the data", bounds=lever.bounds)
            for link in lever.links:
                about = f"{paths[link.path].description or link.path}, without {lever.name}"
                paths[base_of(link.path)] = dataclasses.replace(
                    paths[link.path], description=about, bounds=None, optional=False
                )
        return paths

    def default_paths(self, horizon: int) -> dict[str, Any]:
        paths = self.inner.default_paths(horizon)
        bases = {base_of(path): paths[path] for path in self.moved()}
        return {**paths, **bases, **{lever.name: np.zeros(horizon) for lever in self.levers}}

    def parameter_variables(self) -> dict[str, Variable]:
        effects = dict.fromkeys(self.effects, Variable("Effect of a lever"))
        for lever in self.levers:
            for link in (link for link in lever.links if link.effect in effects):
                effects[str(link.effect)] = Variable(f"Effect of {lever.name} on {link.path}")
        return {**self.inner.parameter_variables(), **effects}

    def parameters(self) -> dict[str, Any]:
        return {**self.inner.parameters(), **self.effects}

    def settings(self) -> dict[str, Any]:
        used = {link.effect for lever in self.levers for link in lever.links}
        return {**self.inner.settings(), **{n: x for n, x in self.effects.items() if n in used}}

    def parameter_shape(self, name: str) -> tuple[int, ...]:
        return () if name in self.effects else self.inner.parameter_shape(name)

    def with_parameters(self, **values: Any) -> Self:
        effects = {name: values.pop(name, effect) for name, effect in self.effects.items()}
        inner = self.inner.with_parameters(**values) if values else self.inner
        return with_fields(self, inner=inner, effects=effects)

    @property
    def panels(self) -> tuple[str, ...]:  # type: ignore[override]
        own = self.inner.panels
        return (*own, *(lever.name for lever in self.levers if lever.bounds)) if own else ()

    def planners(self) -> dict[str, Model]:
        """A planner has no use for the levers, so they stay as they are."""
        idle = tuple(lever._replace(bounds=None) for lever in self.levers)
        return {name: self._around(model, idle) for name, model in self.inner.planners().items()}

    def mechanical(self) -> Any:
        return self._around(self.inner.mechanical(), self.levers)

    def with_objective(self, expression: str) -> Any:
        return self._around(self.inner.with_objective(expression), self.levers)

    def _around(self, model: Any, levers: tuple[Lever, ...]) -> Any:
        if model is None:
            return None
        absent = self.moved().keys() - model.exogenous().keys()
        return _kind_for(model)(model, self.effects, _without(levers, absent))


class _LeveredWithSolver(Levered, OwnSolver):
    """Hands the inner model's solver the moved paths."""

    inner: Any

    def _inner_economy(self, economy: Any) -> Any:
        paths = {**economy.paths, **self.moved_paths(economy.paths)}
        own = {name: paths[name] for name in self.inner.exogenous()}
        return economy._replace(model=self.inner, paths=own)

    def own_solution(self, economy: Any, start: np.ndarray) -> tuple[np.ndarray | None, int]:
        return self.inner.own_solution(self._inner_economy(economy), start)

    def diagnosis(self, economy: Any) -> str:
        return self.inner.diagnosis(self._inner_economy(economy))

    def fingerprint(self) -> str:
        return f"{self.inner.fingerprint()} {self.levers}"


for _name in ("solver_order", "is_plausible", "own_start", "as_unknowns"):
    setattr(_LeveredWithSolver, _name, forwarded(_name))


def _kind_for(model: Model) -> type[Levered]:
    return _LeveredWithSolver if isinstance(model, OwnSolver) else Levered


def _without(levers: tuple[Lever, ...], paths: Collection[str]) -> tuple[Lever, ...]:
    return tuple(
        lever._replace(links=tuple(link for link in lever.links if link.path not in paths))
        for lever in levers
    )


def with_levers(model: Model, levers: Collection[Lever]) -> Levered:
    """The model with further levers. An effect that is no parameter of it yet becomes one, at 0."""
    known = model if isinstance(model, Levered) else _kind_for(model)(model, {}, ())
    paths, parameters, moved = dict(model.exogenous()), model.parameters(), known.moved()
    taken, effects = {*paths, *parameters, *model.variables(), "t"}, dict(known.effects)
    for lever in levers:
        for link in lever.links:
            if link.path not in known.inner.exogenous():
                raise unknown_name("path to drive", link.path, known.inner.exogenous())
            if link.form not in FORMS:
                raise unknown_name(f"form of the driver of {link.path}:", link.form, FORMS)
            if link.path in moved:
                raise InputError(
                    f"The lever {moved[link.path]} already moves {link.path}. To fit its effect "
                    "again, make that a free parameter, with no driver."
                )
            moved[link.path] = lever.name
            if isinstance(link.effect, str) and stem_of(link.effect) not in parameters:
                effects[link.effect] = as_float(0.0)
        for name in (lever.name, *(base_of(link.path) for link in lever.links)):
            if name in taken or name in effects or not name.isidentifier():
                raise InputError(
                    f"A lever cannot use the name {name!r}. It must be one word that the model "
                    "does not have already."
                )
            taken.add(name)
    if both := effects.keys() & paths.keys():
        raise InputError(f"{min(both)} is a path, so it cannot also be the effect of a lever.")
    return type(known)(known.inner, effects, (*known.levers, *levers))


def levered_part(model: Model) -> Levered | None:
    while isinstance(model, Variant):
        if isinstance(model, Levered):
            return model
        model = model.inner
    return None


def own_model(model: Model) -> Model:
    """The model as its author wrote it, without the levers of a fit."""
    return model.inner if isinstance(model, Levered) else model


def follow_levers(
    model: Model, paths: Mapping[str, Any], set_by_hand: Collection[str]
) -> tuple[Model, dict[str, Any]]:
    """Bring the moved paths up to date. Those that are `set_by_hand` stop following their lever."""
    levered = levered_part(model)
    if levered is None:
        return model, dict(paths)
    if freed := levered.moved().keys() & set_by_hand:
        levered = with_fields(levered, levers=_without(levered.levers, freed))
        model = _with_part(model, levered)
        paths = {name: path for name, path in paths.items() if name not in map(base_of, freed)}
    return model, {**paths, **levered.moved_paths(paths)}


def _with_part(model: Any, levered: Levered) -> Model:
    if isinstance(model, Levered):
        return levered
    return with_fields(model, inner=_with_part(model.inner, levered))
