"""A model's equations stacked over time: one scan forward, one scan backward, one vmap."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from epimacro.definition.economy import Economy
from epimacro.definition.layout import Layout, dictionary, floats
from epimacro.definition.namespace import Named, Namespace
from epimacro.runtime.branching import choose
from epimacro.runtime.loops import scan
from epimacro.solver.equations import Arrays
from epimacro.solver.period import (
    Flags,
    Period,
    at_bounds,
    complementarity,
    rounded_complementarity,
)
from epimacro.solver.terminal import Closure

Packed = Float[Array, "n T"]
#: How far rounding may take a path past a closed end of its range.
ROUNDING = 1e-10


class Trajectory(NamedTuple):
    """Each period's closing states, its values, and its unknowns in units of their scale."""

    states: Arrays
    values: Arrays
    unknowns: Packed
    #: What the rules for the terminal values were solved to, if the model has any.
    roots: Any = None
    #: The paths that a result shows, where they are not to be worked out from the rest.
    paths: Arrays | None = None


def last_row(paths: Named) -> Arrays:
    return {name: path[-1] for name, path in paths.items()}


class Joins:
    """How packed changes pass from one period to the next. In a tree, histories meet here."""

    def onward(self, change: Array, given: Named) -> Array:
        return change

    onward_transposed = onward_curvature = onward
    expected = expected_transposed = expected_slopes = onward


class Stacked(Period):
    """The equations of every period of an economy."""

    joins = Joins()

    def __init__(self, economy: Economy) -> None:
        model = economy.model.setup()
        super().__init__(model)
        self.economy = economy._replace(model=model)
        # A model with a variable called t of its own goes without the date.
        self.dated = "t" not in {*economy.paths, *self.unknowns.shapes}
        self.given = self.prepared()
        self.horizon, self.smoothing = len(economy.dates), economy.smoothing
        self.initial = self.economy.first_states()
        self.closure = Closure(self, last_row(self.given), self.initial)
        #: The terminal values if they are fixed, and otherwise only typical ones.
        self.terminal = self.closure.typical
        self.states, self.values = Layout(self.initial), Layout(self.terminal)

    def prepared(self) -> Arrays:
        return self.economy.given(self.dated)

    def each(self, function: Callable[..., Any], *args: Any) -> Any:
        """`function(self, *args)`. A tree calls it for each of its histories."""
        return function(self, *args)

    def changed(self, change: Callable[[Economy], Economy]) -> "Stacked":
        return Stacked(change(self.economy))

    def onward(self, states: Arrays, given: Named) -> Arrays:
        """The states that the next period opens with, from those that this one leads to."""
        return states

    def expected(self, values: Arrays, given: Named) -> Arrays:
        """The `later` of this period, from the values of the next."""
        return values

    def blank(self, unknowns: Packed) -> Trajectory:
        """A trajectory on which no equation has been evaluated."""
        ends = self.initial, self.terminal
        paths = jax.tree.map(lambda x: jnp.broadcast_to(x, (self.horizon, *x.shape)), ends)
        return Trajectory(paths[0], paths[1], unknowns, self.closure.no_roots())

    def scaled(self, natural: Packed) -> Packed:
        """Unknowns in units of their scale, with the guess in place of NaN."""
        return jnp.where(jnp.isnan(natural), self.flat_guess(), natural / self.scale[:, None])

    def unscaled(self, unknowns: Packed) -> Packed:
        return unknowns * self.scale[:, None]

    def slack(self, natural: Packed) -> Packed:
        """How far each unknown is from its nearer bound, in units of its scale."""
        scaled = natural / self.scale[:, None]
        return jnp.minimum(scaled - self.lower[:, None], self.upper[:, None] - scaled)

    def flat_guess(self) -> Packed:
        return jnp.broadcast_to(self.guess[:, None], (self.unknowns.size, self.horizon))

    def clip(self, unknowns: Packed) -> Packed:
        return jnp.clip(unknowns, self.lower[:, None], self.upper[:, None])

    def simulate(self, unknowns: Packed) -> Trajectory:
        """The states and values that follow from a path of unknowns."""

        def forward(states: Arrays, period: Any) -> tuple[Arrays, Arrays]:
            moved = self.onward(self.next_states(states, *period), period[1])
            return moved, moved

        named = self.unknowns.unpack_paths(unknowns)
        states = scan(forward, self.initial, (named, self.given))
        opening = self.opening(states)
        terminal, roots = self.close(opening, named)
        return Trajectory(states, self.value(opening, named, terminal), unknowns, roots)

    def close(self, opening: Arrays, unknowns: Arrays, roots: Any = None) -> tuple[Arrays, Any]:
        """The terminal values after these paths, and the rules' roots, unless those are given."""
        if self.closure.fixed:
            return self.terminal, None
        return self.closure.after(last_row(opening), last_row(unknowns), roots)

    def value(self, opening: Arrays, unknowns: Arrays, terminal: Arrays) -> Arrays:
        """The Bellman equations, run backward along given states and unknowns."""

        def backward(later: Arrays, period: Any) -> tuple[Arrays, Arrays]:
            values = self.values_now(period[0], self.expected(later, period[2]), *period[1:])
            return values, values

        return scan(backward, terminal, (opening, unknowns, self.given), reverse=True)

    def opening(self, states: Arrays) -> Arrays:
        return {n: jnp.concatenate([self.initial[n][None], p[:-1]]) for n, p in states.items()}

    def later(self, values: Arrays, terminal: Arrays) -> Arrays:
        ahead = {n: jnp.concatenate([p[1:], terminal[n][None]]) for n, p in values.items()}
        return jax.vmap(self.expected)(ahead, self.given)

    def arguments(self, at: Trajectory) -> tuple[Arrays, Arrays, Arrays]:
        """The opening states, later values and unknowns of every period."""
        opening, unknowns = self.opening(at.states), self.unknowns.unpack_paths(at.unknowns)
        return opening, self.later(at.values, self.close(opening, unknowns, at.roots)[0]), unknowns

    def all_conditions(self, opening: Arrays, later: Arrays, unknowns: Arrays) -> Packed:
        conditions = jax.vmap(self.conditions)(opening, later, unknowns, self.given)
        return self.unknowns.pack_paths(conditions, self.horizon)

    def residual(self, at: Trajectory) -> tuple[Packed, Flags]:
        conditions = self.all_conditions(*self.arguments(at))
        return self.complementary(at.unknowns, conditions, self.lower[:, None], self.upper[:, None])

    def complementary(
        self, unknowns: Array, conditions: Array, lower: Array, upper: Array
    ) -> tuple[Array, Array]:
        """`complementarity`, with its corners rounded if the economy has a `smoothing`."""
        problem = unknowns, conditions, lower, upper
        if self.smoothing is None:
            return complementarity(*problem)
        width = lax.stop_gradient(self.smoothing)
        residual, bound = complementarity(*problem)
        rounded = rounded_complementarity(*problem, jnp.where(width > 0, width, 1.0))
        return choose(width > 0, rounded, (residual, bound.astype(float)))

    def product(self, at: Trajectory, bound: Flags, change: Packed) -> Packed:
        """The Jacobian of the residual, through the states and values, times `change`."""

        def forward(d_states: Arrays, period: Any) -> tuple[Arrays, Arrays]:
            (states, _, unknowns), given, d_unknowns = period
            moved = jax.jvp(
                lambda x, u: self.onward(self.next_states(x, u, given), given),
                (states, unknowns),
                (d_states, d_unknowns),
            )
            return moved[1], d_states

        def backward(d_later: Arrays, period: Any) -> tuple[Arrays, Arrays]:
            point, given, d_states, d_unknowns = period
            d_later = jax.jvp(partial(self.expected, given=given), (d_later,), (d_later,))[1]
            direction = d_states, d_later, d_unknowns
            return jax.jvp(partial(self.values_now, given=given), point, direction)[1], d_later

        point, named = self.arguments(at), self.unknowns.unpack_paths(change)
        first, last = jax.tree.map(jnp.zeros_like, (self.initial, self.terminal))
        d_states = scan(forward, first, (point, self.given, named))
        if not self.closure.fixed:
            closing = partial(self.close, roots=at.roots)
            last = jax.jvp(closing, (point[0], point[2]), (d_states, named))[1][0]
        d_later = scan(backward, last, (point, self.given, d_states, named), reverse=True)
        free = jax.jvp(self.all_conditions, point, (d_states, d_later, named))[1]
        return at_bounds(bound, change, free)

    def gaps(self, at: Trajectory) -> Packed:
        """The residuals of the state, value and unknown equations together, with no scan."""
        opening, later, unknowns = self.arguments(at)
        states = jax.vmap(self.next_states)(opening, unknowns, self.given)
        states = jax.vmap(self.onward)(states, self.given)
        values = jax.vmap(self.values_now)(opening, later, unknowns, self.given)
        missed = jax.tree.map(jnp.subtract, (at.states, at.values), (states, values))
        return self.pack(Trajectory(missed[0], missed[1], self.residual(at)[0]))

    def pack(self, at: Trajectory) -> Packed:
        states = self.states.pack_paths(at.states, self.horizon)
        values = self.values.pack_paths(at.values, self.horizon)
        return jnp.concatenate([states, values, at.unknowns])

    def unpack(self, packed: Packed) -> Trajectory:
        cuts = [self.states.size, self.states.size + self.values.size]
        states, values, unknowns = jnp.split(packed, cuts)
        named = self.states.unpack_paths(states), self.values.unpack_paths(values)
        return Trajectory(*named, unknowns, self.closure.no_roots())

    def paths(self, at: Trajectory) -> Arrays:
        """Every path that a result shows, with values as levels."""
        if at.paths is not None:
            return at.paths
        return jax.vmap(self.shown)(*self.arguments(at), at.values, self.given)

    def shown(
        self, opening: Named, later: Named, unknowns: Named, values: Named, given: Named
    ) -> Arrays:
        """One period of `paths`."""
        now, baseline = {**opening, **self.natural(unknowns), **given}, self.model.value_baseline()
        values, later = jax.tree.map(lambda value: value + baseline, (values, later))
        reported = self.model.report(Namespace(now, values), Namespace(later))
        return self.visible({**now, **values}, floats(dictionary(reported, "report()")))

    def visible(self, own: Named, reported: Named) -> Arrays:
        """All but the date and the names that start with an underscore."""
        undated = {name: x for name, x in own.items() if name != "t" or not self.dated}
        return {name: x for name, x in {**undated, **reported}.items() if name[0] != "_"}

    def whole(self, paths: Arrays) -> Namespace:
        """Paths as `welfare` and `summary` read them, with their dates."""
        return Namespace({"t": self.economy.dates}, paths)

    def violations(self, at: Trajectory) -> dict[str, Bool[Array, "T ..."]]:
        """Where each path, and each closing state, is not finite or leaves its valid range."""
        variables, outside = self.model.variables(), {}
        for name, path in self.paths(at).items():
            whole = jnp.concatenate([path, at.states[name][-1:]]) if name in at.states else path
            declared = variables.get(name)
            outside[name] = self.in_force(
                declared.interval.excludes(whole, ROUNDING) if declared else ~jnp.isfinite(whole)
            )
        return outside

    def admissible(self, at: Trajectory) -> Bool[Array, ""]:
        # One `any` for each path would add 5% to the time of a solve.
        merged: dict[tuple[int, ...], Any] = {}
        for flags in self.violations(at).values():
            merged[flags.shape] = merged.get(flags.shape, False) | flags
        return ~jnp.stack([flags.any() for flags in merged.values()]).any()
