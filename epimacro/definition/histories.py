"""The parameters and exogenous paths of each history of a tree."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from epimacro.definition.economy import Economy
from epimacro.definition.entries import stem_of
from epimacro.definition.layout import widened
from epimacro.definition.model import Model
from epimacro.definition.risk import Event
from epimacro.runtime.eager import array_module


def default_instruments_of(model: Model) -> list[str]:
    declared = model.exogenous().items()
    return [name for name, path in declared if path.bounds is not None and not path.optional]


def changes_of(model: Model, event: Event, horizon: int) -> dict[str, Any]:
    """All that an event sets. After a discovery none is awaited, and policy is lifted."""
    if not event.arrives:
        return event.changes
    defaults = model.default_paths(horizon)
    lifted = {name: defaults[name] for name in default_instruments_of(model)}
    return {model.discoveries()[event.arrives].probability: 0.0, **lifted, **event.changes}


def whole_paths(economy: Economy, changes: dict[str, Any]) -> dict[str, Any]:
    """The paths among an event's changes, with the trunk's level wherever it leaves them alone."""
    xp = array_module()
    return {
        name: xp.where(xp.isnan(value), economy.value_of(name), value)
        for name, value in changes.items()
        if stem_of(name) in economy.paths
    }


def after_event(economy: Economy, event: Event) -> Economy:
    """The economy with no risk in which the event's changes have always held."""
    plain = economy._replace(risk=None)
    changes = changes_of(economy.model, event, len(economy.dates))
    return plain.with_values(changes | whole_paths(plain, changes), economy.risk.derived_paths)


def outcome_economies(economy: Economy) -> list[Economy]:
    """The economy of the trunk, and that after each outcome."""
    return [economy._replace(risk=None), *(after_event(economy, x) for x in economy.risk.events)]


def history_paths(economy: Economy, outcomes: list[Economy]) -> dict[str, Array]:
    """Each path by period and history: the trunk's, and then the plan's or else the event's."""
    risk, paths = economy.risk, {}
    dormant = risk.dormant(len(economy.dates))
    for name, trunk in economy.paths.items():
        own = by_history([case.paths[name] for case in outcomes], len(risk.offsets), 1)
        if name in risk.plan:
            planned = jnp.concatenate([trunk[:, None], risk.plan[name]], 1)
            own = jnp.where(jnp.isnan(planned), own, planned)
        paths[name] = jnp.where(widened(dormant, own), trunk[:, None], own)
    return paths


def by_history(by_outcome: list[Any], dates: int, axis: int = 0) -> Any:
    """Pytrees for the trunk and each outcome as one, with a new axis for the histories."""

    def joined(*leaves: Any) -> Array:
        shape, parts = np.shape(leaves[0]), []
        for count, leaf in zip([1, *[dates] * len(leaves)], leaves, strict=False):
            spread = (*shape[:axis], count, *shape[axis:])
            parts.append(jnp.broadcast_to(jnp.expand_dims(jnp.asarray(leaf, float), axis), spread))
        return jnp.concatenate(parts, axis)

    return jax.tree.map(joined, *by_outcome)
