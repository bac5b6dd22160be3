"""What a model may add to its equations. Everything here has a default that works."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from jaxtyping import Array, ArrayLike

from epimacro.definition.declarations import Discovery, as_float
from epimacro.definition.module import Module
from epimacro.definition.namespace import Named, Namespace


class SolverHints(Module):
    """Help for the solver: where to start, what to compute once, and what to expect."""

    #: False for a model that really ends at the horizon, whose terminal values are no steady state.
    stationary_terminal: ClassVar[bool] = True
    #: True to skip the cheap first attempt, for unknowns that are tightly linked across periods.
    stiff: ClassVar[bool] = False
    #: True where conditions are not of order 1, so that Newton's method goes on to rounding level.
    unscaled: ClassVar[bool] = False
    #: Accepted, and without effect: `optimize` finds for itself where it must round corners.
    kinks: ClassVar[bool] = False
    #: True to start from a forward simulation, where a flat guess would mislead Newton's method.
    simulate_first: ClassVar[bool] = False

    def value_baseline(self) -> ArrayLike:
        """`terminal` and `bellman` give values less this constant, which keeps their precision."""
        return 0.0

    def prepare(self, paths: Namespace) -> Named:
        """Paths that follow from the exogenous ones alone. They join `now`."""
        return {}

    def setup(self) -> Self:
        """The model with whatever it derives from its parameters, worked out once for a solve.

        Calling it on its own result must change nothing.
        """
        return self

    def ease(self, share: Array) -> Self:
        """For continuation: a model that is easy at `share` 0 and is this one at 1."""
        return self

    def rest(self: Any) -> Named:
        """The states at which the guesses solve the model, such as those with nobody infected."""
        return self.initial()


class PathHints(Module):
    """How a scenario gets its horizon, its default paths and its first states."""

    #: True where `default_paths` reads parameters.
    parametric_paths: ClassVar[bool] = False
    #: The states that add up to the population. The first makes room when another is raised.
    #: By default they are `S` and those that `transition` moves its people among.
    population_states: ClassVar[tuple[str, ...] | None] = None
    #: Parameters that differ between countries, but that `in_country` does not set.
    local_inputs: ClassVar[tuple[str, ...]] = ()

    def in_country(self, country: Any) -> Named | None:
        """The parameter values for a `Country`, if the model has any that depend on it."""
        return None

    def standard_horizon(self: Any) -> int:
        """The horizon that a scenario starts with."""
        return self.default_horizon

    def check_horizon(self, horizon: int) -> None:
        """Raise `InputError` if the model's own paths do not fit into the horizon."""

    def default_paths(self: Any, horizon: int) -> dict[str, Any]:
        """The exogenous paths that a scenario starts with."""
        return {
            name: as_float(path.default) + np.zeros((horizon, *np.shape(path.default)))
            for name, path in self.exogenous().items()
        }


class PolicyHints(Module):
    """What the policy tools ask of a model."""

    #: Summary figures that count events, and that a discovery's moves between states do not raise.
    tallies: ClassVar[tuple[str, ...]] = ()
    #: How many starts `optimize` runs, for a model whose optima have been found to agree.
    default_starts: ClassVar[int | None] = None

    def measures(self) -> Mapping[str, Named]:
        """What `preparedness` values by default: under each label, changes of parameters."""
        return {}

    def consumption_equivalent(self, gain: Array) -> ArrayLike:
        """The permanent rise in a healthy person's consumption worth `gain` in welfare, or NaN."""
        return np.nan

    def planners(self) -> Mapping[str, Any]:
        """Versions of the model in which allocations are instruments, by name."""
        return {}

    def policy_limits(self) -> Named:
        """Upper limits on summary figures, such as a budget, that bind the default instruments."""
        return {}

    def discoveries(self) -> Mapping[str, Discovery]:
        """The discoveries that people expect, by name."""
        return {}

    def mechanical(self) -> Any:
        """The epidemic without behaviour, where that is more than freezing every choice."""
        return None

    def externalities(self, paths: Namespace) -> Named:
        """What households leave out of their choices, as paths, from a result's whole paths."""
        return {}

    def with_objective(self, expression: str) -> Any:
        """The model whose welfare is `expression`, or `None` if it cannot read one."""
        return None


class DisplayHints(Module):
    """What figures, notes and errors show."""

    #: What commands and the explorer say beside every result.
    caveat: ClassVar[str] = ""
    #: The unit of welfare in tables.
    welfare_unit: ClassVar[str] = "utils"
    #: The paths that figures show, in order. By default, all of them.
    panels: ClassVar[tuple[str, ...]] = ()
    #: The summary figures that the explorer shows, if not the usual ones.
    headlines: ClassVar[tuple[str, ...]] = ()
    #: Names for the entries along every axis of that length, or several such tuples.
    group_labels: ClassVar[tuple[Any, ...]] = ()

    def notes(self, paths: Named, summary: Named) -> list[str]:
        """What to know about where the horizon cuts a result with these `paths` and `summary`."""
        return []

    def condition_names(self) -> list[str] | None:
        """How errors name each condition, where the name of its unknown would mislead."""
        return None
