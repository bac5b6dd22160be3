"""An event that people know may come, as a tree: a trunk without it, and a branch for each date.

The trunk is history 0. The branches follow, outcome by outcome, and date by date within each.
"""

from collections.abc import Collection
from typing import Any, Self

import equinox as eqx
import numpy as np
from jax import lax
from jaxtyping import Float

from epimacro.definition.entries import Shape
from epimacro.definition.layout import widened
from epimacro.definition.module import Module, with_fields
from epimacro.definition.namespace import Named
from epimacro.runtime.eager import array_module

#: The label of an event that has one outcome.
THEN = "then"


class Event(Module):
    """One outcome of a risk: its `chance` if the event comes, and what holds from then on.

    `changes` are parameters, paths or entries, as for `Scenario.replace`. An array for a path has
    an entry for each period of the scenario, and NaN where the event leaves it alone. `arrives`
    names one of the model's discoveries.
    """

    chance: Any
    changes: dict[str, Any]
    arrives: str | None = eqx.field(static=True)

    def __init__(self, chance: Any = 1.0, /, *, arrives: str | None = None, **changes: Any) -> None:
        self.chance, self.changes, self.arrives = chance, changes, arrives


def with_shared(event: Event, changes: dict[str, Any], arrives: str | None) -> Event:
    """An outcome with what all outcomes have in common, wherever it says nothing itself."""
    return with_fields(event, changes=changes | event.changes, arrives=event.arrives or arrives)


class Risk(Module):
    """What `anticipate` adds to a scenario."""

    #: The chance that the event comes at a date, if it has not yet: one for all dates, or one each.
    hazard: Any
    events: tuple[Event, ...]
    #: The policy on each branch, by period and then by branch. NaN means that of the trunk.
    plan: dict[str, Any]
    labels: tuple[str, ...] = eqx.field(static=True)
    #: The periods at whose end the event may come, counted from the scenario's first.
    offsets: tuple[int, ...] = eqx.field(static=True)
    #: The paths that move with the parameters, on a branch as on the trunk.
    derived_paths: tuple[str, ...] = eqx.field(static=True, default=())

    @property
    def branch_count(self) -> int:
        return len(self.offsets) * len(self.events)

    @property
    def begins(self) -> np.ndarray:
        """For each history, the first period that is its own."""
        return np.append(0, np.tile(np.add(self.offsets, 1), len(self.events)))

    @property
    def outcome_numbers(self) -> np.ndarray:
        """For each history, 0 for the trunk, or else the number of its outcome from 1."""
        return np.append(0, np.repeat(1 + np.arange(len(self.events)), len(self.offsets)))

    def dormant(self, horizon: int) -> np.ndarray:
        """By period and history, whether it is still one with the trunk."""
        return np.arange(horizon)[:, None] < self.begins

    def hazards(self, horizon: int) -> Float[np.ndarray, " T"]:
        """The hazard at the end of every period."""
        xp = array_module()
        padded = xp.append(self.hazard + np.zeros(len(self.offsets)), 0.0)
        places = np.full(horizon, len(self.offsets))
        places[list(self.offsets)] = np.arange(len(self.offsets))
        return padded[places]

    def shares(self) -> Float[np.ndarray, " histories"]:
        """For each branch, the chance of its outcome if the event comes. 0 for the trunk."""
        chances = array_module().stack(
            [0 * self.events[0].chance, *(x.chance for x in self.events)]
        )
        return chances[self.outcome_numbers]

    def waiting(self) -> Float[np.ndarray, " dates_and_one"]:
        """The chance that the event has not come before each date, and that it never comes."""
        xp, spared = array_module(), 1 - self.hazard + np.zeros(len(self.offsets))
        if xp is np:
            return np.append(1.0, spared.cumprod())
        # `cumprod` would keep a whole program from its fastest route.
        return xp.append(1.0, lax.associative_scan(xp.multiply, spared))

    def chances(self) -> Float[np.ndarray, " histories"]:
        """The chance of each history."""
        xp, waiting = array_module(), self.waiting()
        by_date = xp.tile(self.hazard * waiting[:-1], len(self.events))
        return xp.concatenate([waiting[-1:], by_date * self.shares()[1:]])

    def settable(self) -> dict[str, Shape]:
        return {name: np.shape(value) for name, value in self.values().items()}

    def values(self) -> dict[str, Any]:
        """The hazard, and each change under a name such as `then.pi_3`."""
        changes = {
            f"{label}.{name}": value
            for label, event in zip(self.labels, self.events, strict=True)
            for name, value in event.changes.items()
        }
        return {"hazard": self.hazard, **changes}

    def with_values(self, values: Named) -> Self:
        """Other `values`, unchecked."""
        events = tuple(
            with_fields(
                event, changes={n: values.get(f"{label}.{n}", x) for n, x in event.changes.items()}
            )
            for label, event in zip(self.labels, self.events, strict=True)
        )
        return with_fields(self, hazard=values.get("hazard", self.hazard), events=events)

    def without_plan(self, names: Collection[str]) -> Self:
        """These paths hold on every branch as they do on the trunk."""
        return with_fields(self, plan={n: x for n, x in self.plan.items() if n not in names})

    def without_derived(self, names: Collection[str]) -> Self:
        """These paths no longer move with the parameters."""
        kept = tuple(name for name in self.derived_paths if name not in names)
        return with_fields(self, derived_paths=kept)

    def with_policy(self, chosen: Named, paths: Named) -> tuple[Self, dict[str, Any]]:
        """The risk and the trunk's paths, under a policy that may have a column a history."""
        wide = {name for name, path in chosen.items() if np.ndim(path) > np.ndim(paths[name])}
        risk = self.without_plan(chosen).without_derived(chosen)
        plan = dict(risk.plan)
        for name in wide:
            shared = widened(self.dormant(len(paths[name])), chosen[name])
            plan[name] = array_module().where(shared, np.nan, chosen[name])[:, 1:]
        trunk = {name: path[:, 0] if name in wide else path for name, path in chosen.items()}
        return with_fields(risk, plan=plan), trunk
