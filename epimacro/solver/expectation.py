"""Welfare and summary figures for each history of a tree, and their expectation."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from epimacro.definition.entries import stem_of
from epimacro.definition.histories import changes_of
from epimacro.definition.layout import dictionary, floats, widened
from epimacro.definition.model import Model
from epimacro.definition.namespace import Namespace
from epimacro.errors import EpimacroError
from epimacro.runtime.eager import array_module
from epimacro.solver.stacked import Arrays, Trajectory, last_row
from epimacro.solver.tree import Row, Tree, from_trunk

Figures = Callable[[Model, Arrays], Arrays]


class Histories(NamedTuple):
    """The trunk and then each branch, along the first axis. Paths run from the first period."""

    chance: Float[Array, " histories"]
    welfare: Float[Array, " histories"]
    paths: Arrays
    summary: Arrays
    final: Arrays


def expectation(chance: Any, figure: Any) -> Any:
    """Taken about the trunk's figure, which keeps the precision of a large one."""
    xp, weight = array_module(), widened(chance[1:], figure)
    gaps = 1.0 * figure[1:] - figure[0]
    return figure[0] + (weight * xp.where((weight == 0) & xp.isnan(gaps), 0.0, gaps)).sum(0)


def histories_of(tree: Tree, at: Trajectory) -> Histories:
    model, events = tree.economy.model, tree.risk.events
    changed = {stem_of(n) for event in events for n in changes_of(model, event, tree.horizon)}
    names = sorted(changed & model.parameter_variables().keys())
    return Histories(tree.risk.chances(), *tree.each(partial(_history, tree.model, names), at))


def _history(old: Model, changed: list[str], row: Row, at: Trajectory) -> Any:
    paths, final = row.history(row.paths(at)), last_row(at.states)

    def welfare(model: Model, paths: Arrays) -> Arrays:
        return {"": jnp.asarray(model.welfare(row.whole(paths)), float)}

    def summary(model: Model, paths: Arrays, states: Arrays = final) -> Arrays:
        return dict(dictionary(model.summary(row.whole(paths), Namespace(states)), "summary()"))

    both = (_across_event(figures, old, row, changed, paths) for figures in (welfare, summary))
    (value,), totals = next(both).values(), next(both)
    if row.links.discovered:
        # Those whom a discovery moves are no new cases.
        parting = row.dormant & ~jnp.append(row.dormant[1:], False)
        before = {
            name: jnp.where(widened(parting, path), path, 0.0).sum(0)
            for name, path in from_trunk(at.states).items()
        }
        unmoved, moved = (summary(row.model, paths, x) for x in (before, row.moved(before)))
        for name in totals.keys() & row.model.tallies:
            totals[name] = totals[name] - jnp.where(parting.any(), moved[name] - unmoved[name], 0)
    return value, paths, totals, final


def _across_event(figures: Figures, old: Model, row: Row, changed: list[str], paths: Arrays) -> Any:
    """Figures of a whole history, which may read a parameter that has had two values.

    Each period gets its own value if the figure's code can take a path in place of a number.
    Failing that, one value serves if the periods that it is wrong for play no part. Otherwise the
    figure is NaN.
    """
    after = figures(row.model, paths)
    if not changed:
        return after

    def as_floats(model: Model, paths: Arrays) -> Arrays:
        return floats(figures(model, paths))

    def indifferent(periods: Array) -> Arrays:
        at = lax.stop_gradient(paths)
        push = {name: widened(periods, x) * (1 + jnp.abs(x)) for name, x in at.items()}
        models = lax.stop_gradient((old, row.model))
        slopes = (jax.jvp(partial(as_floats, model), (at,), (push,))[1] for model in models)
        return jax.tree.map(_agree, *slopes)

    def spliced(earlier: Array) -> Arrays:
        first, later = old.parameters(), row.model.parameters()
        values = {
            name: jnp.where(widened(earlier, later[name][None]), first[name], later[name])
            for name in changed
        }
        try:
            return figures(row.model.with_parameters(**values), paths)
        except (TypeError, ValueError, IndexError, EpimacroError):
            return {}

    before, found = figures(old, paths), {}
    early, late = indifferent(row.dormant), indifferent(~row.dormant)
    dated, test = spliced(row.dormant), spliced(jnp.ones_like(row.dormant))
    for name, figure in after.items():
        whole = jnp.issubdtype(jnp.result_type(figure), jnp.integer)
        other = figure if whole else jnp.where(late[name], before[name], jnp.nan)
        found[name] = jnp.where(early[name], figure, other)
        if name in dated and jnp.shape(dated[name]) == jnp.shape(figure):
            found[name] = jnp.where(_agree(test[name], before[name]), dated[name], found[name])
    return found


def _agree(first: Array, second: Array) -> Array:
    both_nan = jnp.isnan(first) & jnp.isnan(second)
    return (first == second) | both_nan | (jnp.abs(first - second) <= 1e-12 * jnp.abs(second))
