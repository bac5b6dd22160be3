"""The equations of a tree: each history is a row, and all rows move through time side by side.

Until its date a branch is dormant: it copies the trunk's states, and its unknowns rest at their
guess. Rows meet in two linear maps alone, `onward` and `expected`, so the work grows in proportion
to their number.
"""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from epimacro.definition.economy import Economy
from epimacro.definition.histories import by_history, history_paths, outcome_economies
from epimacro.definition.layout import Layout, widened
from epimacro.definition.namespace import Named
from epimacro.errors import InputError
from epimacro.runtime.branching import choose
from epimacro.solver.stacked import Arrays, Joins, Stacked, Trajectory

ROWS = "histories"


class Links(NamedTuple):
    """How one history is tied to the others."""

    is_trunk: Float[Array, ""]
    #: In each period, 1 if it is `_dormant`, the weight that it gives its `_own` next values, and
    #: the weight that those have `_in_trunk`.
    by_period: Arrays
    #: Its baseline of values, less the trunk's.
    rebasing: Float[Array, ""]
    #: For each discovery in the tree, 1 if this history has it.
    discovered: Arrays
    #: What `Economy.given` makes of its paths.
    given: Arrays


def from_trunk(tree: Any) -> Any:
    return jax.tree.map(lambda x: lax.all_gather(x, ROWS)[0], tree)


class Row(Stacked):
    """One history. It can be used only within `Tree.each`."""

    def __init__(self, economy: Economy) -> None:
        self.links: Links = economy.risk
        super().__init__(economy)
        self.dormant = self.given["_dormant"] > 0
        self.joins = _RowJoins(self)
        values_now, conditions = self.values_now, self.conditions

        def values(states: Named, later: Named, unknowns: Named, given: Named) -> Any:
            own = values_now(states, later, unknowns, given)
            return choose(given["_dormant"] > 0, lax.stop_gradient(self.terminal), own)

        def resting(states: Named, later: Named, unknowns: Named, given: Named) -> Any:
            guess = self.unknowns.unpack(lax.stop_gradient(self.guess))
            away = {name: unknowns[name] - guess[name] for name in guess}
            return choose(given["_dormant"] > 0, away, conditions(states, later, unknowns, given))

        self.values_now, self.conditions = values, resting  # type: ignore[assignment]

    def prepared(self) -> Arrays:
        return {**self.links.given, **self.links.by_period}

    def moved(self, states: Named) -> Arrays:
        """The states once this history's discovery has emptied some into others."""
        states = dict(states)
        for name, flag in self.links.discovered.items():
            for source, target in self.model.discoveries()[name].moves.items():
                leaving = flag * states[source]
                states[source], states[target] = states[source] - leaving, states[target] + leaving
        return states

    def inherited(self, values: Named) -> Arrays:
        """The value that people of each kind on the trunk come to have in this history."""
        taken = dict(values)
        for name, flag in self.links.discovered.items():
            for old, new in self.model.discoveries()[name].values.items():
                taken[old] = jnp.where(flag > 0, values[new], taken[old])
        return taken

    def to_trunk(self, tree: Any) -> Any:
        """On the trunk the sum over all rows, and elsewhere 0."""
        return jax.tree.map(lambda x: self.links.is_trunk * lax.all_gather(x, ROWS).sum(0), tree)

    def onward(self, states: Arrays, given: Named) -> Arrays:
        return choose(given["_dormant"] > 0, self.moved(from_trunk(states)), states)

    def expected(self, values: Arrays, given: Named) -> Arrays:
        rebased = {name: x + self.links.rebasing for name, x in self.inherited(values).items()}
        return self.mixed(values, rebased, given)

    def mixed(self, own: Any, offered: Any, given: Named) -> Any:
        """Its `own` next values, weighted, and on the trunk those that the branches `offered`."""
        branches = self.to_trunk(jax.tree.map(lambda x: given["_in_trunk"] * x, offered))
        return jax.tree.map(lambda x, more: given["_own"] * x + more, own, branches)

    def in_force(self, flags: Bool[Array, "..."], axis: int = 0) -> Bool[Array, "..."]:
        along = jnp.moveaxis(flags, axis, 0)
        dormant = jnp.pad(self.dormant, (0, len(along) - self.horizon))
        return jnp.moveaxis(along & ~widened(dormant, along), 0, axis)

    def history(self, paths: Arrays) -> Arrays:
        """The trunk's paths until this history parts from it."""
        trunk = from_trunk(paths)
        return {n: jnp.where(widened(self.dormant, x), trunk[n], x) for n, x in paths.items()}


class _RowJoins(Joins):
    def __init__(self, row: Row) -> None:
        self.row = row
        self._moves = _on_vectors(row.moved, row.states, row.links)
        self.inherit, self.inherit_back = _on_vectors(row.inherited, row.values, row.links)

    def move(self, change: Array, way: int = 0) -> Array:
        """A discovery's map of the states. Any entries after those stay as they are."""
        states, rest = jnp.split(change, [self.row.states.size])
        return jnp.concatenate([self._moves[way](states), rest])

    def move_back(self, weight: Array) -> Array:
        return self.move(weight, 1)

    def onward(self, change: Array, given: Named) -> Array:
        return jnp.where(given["_dormant"] > 0, self.move(from_trunk(change)), change)

    def onward_transposed(self, weight: Array, given: Named) -> Array:
        copied = given["_dormant"] * weight
        return weight - copied + self.row.to_trunk(self.move_back(copied))

    def onward_curvature(self, ahead: Array, given: Named) -> Array:
        """A quadratic in the next period's states and weights on values, in this period's."""
        cut, dormant = len(ahead) - self.row.values.size, given["_dormant"]

        def for_trunk(slope: Array) -> Array:
            states, values = self.move_back(slope[:cut]), self.inherit(slope[cut:])
            return jnp.concatenate([dormant * states, given["_in_trunk"] * values])

        own = (1 - dormant) * jnp.where(np.arange(len(ahead)) < cut, 1.0, given["_own"])
        offered = jax.vmap(for_trunk)(jax.vmap(for_trunk)(ahead).T)
        return own[:, None] * ahead * own + self.row.to_trunk(offered)

    def expected(self, change: Array, given: Named) -> Array:
        return self.row.mixed(change, self.inherit(change), given)

    def expected_transposed(self, weight: Array, given: Named) -> Array:
        return given["_own"] * weight + given["_in_trunk"] * self.inherit_back(from_trunk(weight))

    def expected_slopes(self, ahead: Array, given: Named) -> Array:
        through = jax.vmap(self.inherit, 1, 1)(jax.vmap(self.move_back)(ahead))
        return self.row.mixed(ahead, through, given)


def _on_vectors(linear: Callable[[Named], Arrays], layout: Layout, links: Links) -> Any:
    """A linear map of named arrays, and its transpose, for packed ones."""
    if not (links.discovered and layout.size):
        return (lambda vector: vector,) * 2

    def packed(vector: Array) -> Array:
        return layout.pack(linear(layout.unpack(vector)))

    return packed, lambda weight: jax.vjp(packed, weight)[1](weight)[0]


def _in_each_row(name: str) -> Any:
    return lambda tree, *args: tree.each(getattr(Row, name), *args)


class Tree:
    """What `Stacked` offers the solver, for arrays whose first axis is that of the histories."""

    def __init__(self, economy: Economy) -> None:
        self.economy, self.risk, self.horizon = economy, economy.risk, len(economy.dates)
        outcomes = [case.ready() for case in outcome_economies(economy)]
        trunk = Stacked(outcomes[0])
        self.model, self.closure = trunk.model, trunk.closure
        self.states, self.values, self.unknowns = trunk.states, trunk.values, trunk.unknowns
        if self.risk.offsets[-1] == self.horizon - 1 and not self.closure.fixed:
            raise InputError(
                "This model's terminal values follow from its last period, so a branch needs at "
                "least one. End the window one period sooner."
            )
        rows = by_history([case._replace(paths={}) for case in outcomes], len(self.risk.offsets))
        paths = {
            name: path.swapaxes(0, 1) for name, path in history_paths(economy, outcomes).items()
        }
        self.rows = _with_given(rows._replace(paths=paths, risk=self._links(outcomes)), trunk.dated)

    def _links(self, outcomes: list[Economy]) -> Links:
        risk, dates = self.risk, len(self.risk.offsets)
        hazards, is_trunk = risk.hazards(self.horizon), 1.0 * (risk.begins == 0)
        parting = np.arange(self.horizon) == risk.begins[:, None] - 1
        by_period = {
            "_dormant": jnp.asarray(risk.dormant(self.horizon).T, float),
            "_own": 1 - is_trunk[:, None] * hazards,
            "_in_trunk": parting * hazards * risk.shares()[:, None],
        }
        baselines = by_history([case.model.value_baseline() for case in outcomes], dates)
        arrivals = [None, *(event.arrives for event in risk.events)]
        discovered = {
            name: by_history([1.0 * (name == other) for other in arrivals], dates)
            for name in arrivals
            if name
        }
        return Links(is_trunk, by_period, baselines - baselines[0], discovered, given={})

    def each(self, function: Callable[..., Any], *args: Any) -> Any:
        """`function(row, *args)` for each history, with its part of every argument."""
        return jax.vmap(lambda own, *parts: function(Row(own), *parts), axis_name=ROWS)(
            self.rows, *args
        )

    def changed(self, change: Callable[[Economy], Economy]) -> "Tree":
        tree = copy.copy(self)
        tree.rows = _with_given(jax.vmap(change)(self.rows), "t" in self.rows.risk.given)
        return tree

    def admissible(self, at: Trajectory) -> Bool[Array, ""]:
        # Under a transformation, nothing has checked the chances.
        chances = jnp.append(self.risk.hazard, self.risk.shares())
        total = sum(event.chance for event in self.risk.events)
        proper = ((chances >= 0) & (chances <= 1)).all() & (jnp.abs(total - 1) <= 1e-9)
        return self.each(Row.admissible, at).all() & proper

    flat_guess, clip, scaled, unscaled, slack = map(
        _in_each_row, ("flat_guess", "clip", "scaled", "unscaled", "slack")
    )
    blank, simulate, residual, product, gaps, pack, unpack = map(
        _in_each_row, ("blank", "simulate", "residual", "product", "gaps", "pack", "unpack")
    )


def _with_given(rows: Economy, dated: bool) -> Economy:
    """Work out the prepared paths once, and not in every loop that visits the rows."""
    given: Mapping[str, Array] = jax.vmap(partial(Economy.given, dated=dated))(rows)
    return rows._replace(risk=rows.risk._replace(given=given))


System = Stacked | Tree


def system_of(economy: Economy) -> System:
    return Tree(economy) if economy.risk else Stacked(economy)
