"""The immutable pytree that models, scenarios and results are built on."""

from typing import TYPE_CHECKING, Any

import equinox as eqx


class Module(eqx.Module):
    """An Equinox module whose methods are plain: Equinox spends 40 us to wrap each one called."""

    if not TYPE_CHECKING:
        __getattribute__ = object.__getattribute__


def with_fields(module: Any, **values: Any) -> Any:
    """A shallow copy of a module. `eqx.tree_at` takes 0.3 ms, half the time of a solve."""
    changed = object.__new__(type(module))
    vars(changed).update(vars(module), **values)
    return changed
