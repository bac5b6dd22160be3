"""The immutable pytree that models, scenarios and results are built on."""

import dataclasses
from functools import cache
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax


class Module(eqx.Module):
    """An Equinox module whose methods are plain: Equinox spends 40 us to wrap each one called."""

    if not TYPE_CHECKING:
        __getattribute__ = object.__getattribute__

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        _restore_fields(self)


def with_fields(module: Any, **values: Any) -> Any:
    """A shallow copy of a module. `eqx.tree_at` takes 0.3 ms, half the time of a solve."""
    changed = object.__new__(type(module))
    vars(changed).update(vars(module), **values)
    return changed


def _restore_fields(module: Any) -> None:
    """Mend a module whose class came from a notebook to another process, and those inside it.

    Cloudpickle makes such a class empty and fills it in later, by which time Equinox has told JAX
    that it has no fields.
    """
    fields = {field.name for field in dataclasses.fields(module)} & vars(module).keys()
    children, structure = jax.tree.flatten(module, lambda node: node is not module)
    if not fields <= vars(jax.tree.unflatten(structure, children)).keys():
        kind: Any = type(module)
        object.__setattr__(module, "__class__", _registered_again(kind))
    for inner in jax.tree.leaves(vars(module), lambda node: isinstance(node, eqx.Module)):
        if isinstance(inner, eqx.Module):
            _restore_fields(inner)


@cache
def _registered_again(kind: Any) -> type:
    names = {"__module__": kind.__module__, "__qualname__": kind.__qualname__}
    return type(kind)(kind.__name__, (kind,), names)
