"""A scenario as the solver sees it: numbers and a model, with no labels."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from epimacro.definition.entries import Entry, Shape, find_entry, shapes_in, stem_of
from epimacro.definition.layout import dictionary, floats
from epimacro.definition.levers import follow_levers
from epimacro.definition.model import Model
from epimacro.definition.namespace import Named, Namespace
from epimacro.errors import InputError


class Economy(NamedTuple):
    """All that an equilibrium depends on. An initial state of NaN means the model's own."""

    model: Model
    paths: dict[str, Any]
    initial: dict[str, Any]
    dates: Any
    #: For each state in sorted order, 1 if raising it takes room in the population.
    census: Any = None
    #: The exogenous paths before the first period, for a `prepare` that looks back.
    past: Any = None
    #: For optimisers: the width over which the corners of bounded unknowns are rounded off.
    smoothing: Any = None
    #: The `Risk` that people foresee, if any. In one history of its tree, that history's links.
    risk: Any = None
    #: Present on the route that is parallel in time. Being a leaf, it shows in a program's name.
    parallel_mark: Any = None

    @property
    def parallel(self) -> bool:
        return self.parallel_mark is not None

    def settable(self) -> dict[str, Shape]:
        """The shape of each parameter, and of one period of each path."""
        model = self.model
        shapes = {name: model.parameter_shape(name) for name in model.parameter_variables()}
        return (self.risk.settable() if self.risk else {}) | shapes | shapes_in(self.paths, 1)

    def risk_names(self) -> set[str]:
        """The names that set the risk. A model's own `hazard` comes first."""
        if not self.risk:
            return set()
        return self.risk.values().keys() - self.model.parameter_variables().keys() - {*self.paths}

    def entry(self, name: str) -> Entry:
        return find_entry(self.model, name, self.settable(), "parameter or path")

    def value_of(self, name: str) -> Any:
        """A parameter or a path, or an entry of one."""
        entry = self.entry(name)
        known = self.paths if entry.stem in self.paths else self.model.parameters()
        known = self.risk.values() if entry.stem in self.risk_names() else known
        return entry.of(known[entry.stem])

    def with_values(self, values: Named, derived_paths: tuple[str, ...] = ()) -> "Economy":
        """Other parameters, paths or entries. One number fills the whole of an array.

        The `derived_paths` are worked out anew.
        """
        model, paths, shapes = self.model, dict(self.paths), self.settable()
        of_risk = {name: values[name] for name in self.risk_names() & values.keys()}
        # Sorting puts a whole array before its entries, so that they are set on top of it.
        entries = sorted((self.entry(name), name) for name in values if name not in of_risk)
        for entry, name in entries:
            if entry.stem in self.risk_names():
                raise InputError(f"{entry.stem} can only be set as a whole, not as {name}.")
        parameters: dict[str, Any] = {}
        for entry, name in (pair for pair in entries if pair[0].stem not in paths):
            stem, value = entry.stem, values[name]
            if entry.place:
                value = entry.set_in(parameters.get(stem, self.value_of(stem)), value)
            parameters[stem] = jnp.broadcast_to(value, shapes[stem])
        if parameters:
            model = model.with_parameters(**parameters)
            defaults = model.default_paths(len(self.dates)) if derived_paths else {}
            paths.update({name: defaults[name] for name in derived_paths})
        for entry, name in (pair for pair in entries if pair[0].stem in paths):
            path, value = paths[entry.stem], values[name]
            paths[entry.stem] = (
                entry.set_in(path, value) if entry.place else value + jnp.zeros(path.shape)
            )
        stems = [entry.stem for entry, _ in entries]
        model, paths = follow_levers(model, paths, stems)
        risk = self.risk and self.risk.with_values(of_risk).without_derived(stems)
        return self._replace(model=model, paths=paths, risk=risk)

    def with_policy(self, chosen: Named) -> "Economy":
        """Other whole paths. Under risk, one may have a column for each history."""
        risk, chosen = self.risk.with_policy(chosen, self.paths) if self.risk else (None, chosen)
        model, paths = follow_levers(self.model, {**self.paths, **chosen}, chosen)
        return self._replace(model=model, paths=paths, risk=risk)

    def ready(self) -> "Economy":
        """With its model set up. Under risk that must wait until the event has changed it."""
        return self if self.risk else self._replace(model=self.model.setup())

    def given(self, dated: bool = True) -> dict[str, Array]:
        """The exogenous paths, the dates if wanted, and what `prepare` makes of them."""
        paths, dates, before = self.paths, self.dates, 0
        if self.past:
            (before,) = {len(path) for path in self.past.values()}
            paths = {name: jnp.concatenate([self.past[name], paths[name]]) for name in paths}
            dates = jnp.concatenate([dates[0] + np.arange(-before, 0), dates])
        given = {**paths, **({"t": dates} if dated else {})}
        given = floats({**given, **dictionary(self.model.prepare(Namespace(given)), "prepare()")})
        return {name: path[before:] for name, path in given.items()} if before else given

    def first_states(self) -> dict[str, Array]:
        """The states that were set, and the model's own for the rest, less the room made."""
        own, names = floats(self.model.initial()), sorted(self.initial)
        unset = {name: jnp.isnan(self.initial[name]) for name in own}
        states = {name: jnp.where(unset[name], own[name], self.initial[name]) for name in own}
        first = remainder_state(self.model, names)
        if first is None or self.census is None:
            return states
        added = {
            name: self.census[index] * (states[name] - own[name])
            for index, name in enumerate(names)
            if name != first
        }
        room = sum(by_group(change, own[first]) for change in added.values())
        return {**states, first: jnp.where(unset[first], own[first] - room, states[first])}


def remainder_state(model: Model, states: Any) -> str | None:
    """The state that makes room when another part of the population is raised."""
    declared = model.population_states
    first = "S" if declared is None else next(iter(declared), None)
    return first if first in states else None


def by_group(people: Any, groups: Any) -> Any:
    """A state's people, in the shape of `groups`. Those of no group come from all in proportion."""
    have, wanted = np.shape(people), np.shape(groups)
    extra = len(have) - len(wanted)
    if have[: len(wanted)] == wanted:
        return people.sum(tuple(range(len(wanted), len(have))))
    if extra > 0 and have[extra:] == wanted:
        return people.sum(tuple(range(extra)))
    return people.sum() * groups / (groups.sum() + (groups.sum() == 0))


def economy_of(
    economy: Economy, row: Any, names: tuple[str, ...], derived_paths: tuple[str, ...]
) -> Economy:
    """The economy with a row's values."""
    if economy.risk:
        economy = economy._replace(risk=economy.risk.without_plan([*map(stem_of, names)]))
    return economy.with_values(dict(zip(names, row, strict=True)), derived_paths).ready()
