"""The interface that every model implements."""

import dataclasses
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike

from epimacro.engine.declarations import Discovery, Exogenous, Unknown, Variable, as_float
from epimacro.errors import ModelError, unknown_name

Named = Mapping[str, Any]


class Namespace:
    """Named arrays, read as `now.S` or `now["S"]`."""

    def __init__(self, *groups: Named) -> None:
        for group in groups:
            self.__dict__.update(group)

    def __getitem__(self, name: str) -> Array:
        return getattr(self, name)

    def __getattr__(self, name: str) -> Array:
        if name.startswith("__"):
            raise AttributeError(name)
        raise ModelError(f"The model reads a name that is not there. {self._missing(name)}")

    def _missing(self, name: str) -> Exception:
        return unknown_name("variable", name, vars(self))


class Module(eqx.Module):
    """An Equinox module whose methods are plain: Equinox spends 40 us to wrap each one called."""

    if not TYPE_CHECKING:
        __getattribute__ = object.__getattribute__


class Model(Module):
    """An economy with states that run forward, values that run backward, and unknowns.

    Fields are parameters. Methods are pure JAX functions of one period, and return dictionaries.
    `now` holds the period's states, unknowns, exogenous paths and date `t`; `later` holds next
    period's values; `own` holds one household's choices, while those in `now` are everyone else's.
    """

    period: ClassVar[str] = "week"
    default_horizon: ClassVar[int] = 250
    #: The paths that figures show, in order. By default, all of them.
    panels: ClassVar[tuple[str, ...]] = ()
    #: False for a model that really ends at the horizon, whose terminal values are no steady state.
    stationary_terminal: ClassVar[bool] = True
    #: True to skip the cheap first attempt, for unknowns that are tightly linked across periods.
    stiff: ClassVar[bool] = False
    #: True where conditions are not of order 1, so that Newton's method goes on to rounding level.
    unscaled: ClassVar[bool] = False
    #: True where policy drives choices into their corners, so that `optimize` must round these off.
    kinks: ClassVar[bool] = False
    #: True to start from a forward simulation, where a flat guess would mislead Newton's method.
    simulate_first: ClassVar[bool] = False
    #: True where `default_paths` reads parameters.
    parametric_paths: ClassVar[bool] = False

    # The equations

    def initial(self) -> Named:
        """The states in period 0."""
        return {}

    def terminal(self, last: Namespace) -> Named:
        """The values after the last period. `last` holds the exogenous paths in that period."""
        return {}

    def unknowns(self) -> Mapping[str, Unknown]:
        """Each `Choice` and `Unknown` of a period."""
        return {}

    def exogenous(self) -> Mapping[str, Exogenous]:
        """The paths taken as given."""
        return {}

    def transition(self, now: Namespace) -> Named:
        """Next period's states."""
        return {}

    def bellman(self, own: Namespace, now: Namespace, later: Namespace) -> Named:
        """This period's values: the right-hand side of each Bellman equation."""
        return {}

    def conditions(self, now: Namespace, later: Namespace) -> Named:
        """One residual for each unknown that is not a `Choice`, scaled to be of order 1."""
        return {}

    # What is reported

    def report(self, now: Namespace, later: Namespace) -> Named:
        """Further paths. Here `now` also holds this period's values."""
        return {}

    def welfare(self, paths: Namespace) -> ArrayLike:
        """Social welfare, from whole paths. NaN for a model that defines none."""
        return np.nan

    def summary(self, paths: Namespace, final: Namespace) -> Named:
        """Headline figures, from whole paths and the states after the last period."""
        return {}

    def variables(self) -> Mapping[str, Variable]:
        """Descriptions, units and admissible ranges of paths and summary figures."""
        return {}

    def consumption_equivalent(self, gain: Array) -> ArrayLike:
        """The permanent rise in a healthy person's consumption that is worth `gain`."""
        return np.nan

    def notes(self, paths: Named, summary: Named) -> list[str]:
        """What a user should know about where the horizon cuts a solved path."""
        return []

    def condition_names(self) -> list[str] | None:
        """How errors name each condition, where the name of its unknown would mislead."""
        return None

    # Optional help for the solver

    def value_baseline(self) -> ArrayLike:
        """`terminal` and `bellman` give values less this constant, which keeps their precision."""
        return 0.0

    def prepare(self, paths: Namespace) -> Named:
        """Paths that follow from the exogenous ones alone. They join `now`."""
        return {}

    def setup(self) -> Self:
        """The model with whatever it derives from its parameters. A second call does nothing."""
        return self

    def ease(self, share: Array) -> Self:
        """For continuation: a model that is easy at `share` 0 and is this one at 1."""
        return self

    def rest(self) -> Named:
        """The states at which the guesses solve the model, such as those with nobody infected."""
        return self.initial()

    def standard_horizon(self) -> int:
        """The horizon that a scenario starts with."""
        return self.default_horizon

    def check_horizon(self, horizon: int) -> None:
        """Raise `InputError` if the model's own paths do not fit into the horizon."""

    def default_paths(self, horizon: int) -> dict[str, Any]:
        """The exogenous paths that a scenario starts with."""
        return {
            name: as_float(path.default) + np.zeros((horizon, *np.shape(path.default)))
            for name, path in self.exogenous().items()
        }

    # Optional help for the policy tools

    def planners(self) -> Mapping[str, "Model"]:
        """Versions of the model in which allocations are instruments, by name."""
        return {}

    def policy_limits(self) -> Named:
        """Upper limits on summary figures, such as a budget, that bind the default instruments."""
        return {}

    def discoveries(self) -> Mapping[str, Discovery]:
        """The discoveries that people expect, by name."""
        return {}

    def mechanical(self) -> "Model | None":
        """The epidemic without behaviour, where that is more than freezing every choice."""
        return None

    def with_objective(self, expression: str) -> "Model | None":
        """The model whose welfare is `expression`, if it can read one."""
        return None

    # Parameters by name

    def parameter_variables(self) -> Mapping[str, Variable]:
        """The description, unit and range of each parameter."""
        return _parameter_fields(type(self))

    def parameters(self) -> dict[str, Any]:
        """The value of each parameter."""
        return {name: getattr(self, name) for name in self.parameter_variables()}

    def settings(self) -> dict[str, Any]:
        """The parameter values that a saved scenario holds: all but those derived from others."""
        return self.parameters()

    def parameter_shape(self, name: str) -> tuple[int, ...]:
        return np.shape(getattr(self, name))

    def with_parameters(self, **values: Any) -> Self:
        """A copy with other parameter values, unchecked. `Scenario.replace` checks them."""
        return with_fields(self, **values)

    def check(self) -> None:
        """Raise `InputError` if parameters that are each in range do not fit together."""


def with_fields(module: Any, **values: Any) -> Any:
    """A shallow copy of a module. `eqx.tree_at` takes 0.3 ms, half the time of a solve."""
    changed = object.__new__(type(module))
    vars(changed).update(vars(module), **values)
    return changed


@cache
def _parameter_fields(model: type) -> dict[str, Variable]:
    return {
        field.name: field.metadata.get("variable", Variable())
        for field in dataclasses.fields(model)
        if not field.metadata.get("static") and not field.name.startswith("_")
    }
