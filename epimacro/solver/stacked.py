"""A model's equations stacked over time: one scan forward, one scan backward, one vmap."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Shaped

from epimacro.definition.declarations import Choice
from epimacro.definition.economy import Economy
from epimacro.definition.layout import Layout, entry_names, floats
from epimacro.definition.model import Model
from epimacro.definition.namespace import Named, Namespace
from epimacro.runtime.branching import choose
from epimacro.runtime.loops import scan
from epimacro.solver.equations import Arrays, Equations

Packed = Float[Array, "n T"]
Flags = Shaped[Array, "n T"]
#: How far rounding may take a path past a closed end of its range.
ROUNDING = 1e-10


class Trajectory(NamedTuple):
    """Each period's closing states, its values, and its unknowns in units of their scale."""

    states: Arrays
    values: Arrays
    unknowns: Packed


class Period:
    """One period's equations, and the layout and bounds of its unknowns in units of their scale."""

    def __init__(self, model: Model) -> None:
        self.model = model
        declared = model.unknowns()
        self.unknowns = Layout({name: unknown.guess for name, unknown in declared.items()})
        self.choices = [name for name, unknown in declared.items() if isinstance(unknown, Choice)]
        self.scales = lax.stop_gradient(
            {
                name: jnp.maximum(jnp.abs(u.guess), 1.0) if u.scale is None else u.scale
                for name, u in declared.items()
            }
        )
        self.equations = Equations(model, self.scales, tuple(self.choices), tuple(declared))
        self.next_states, self.values_now = self.equations.next_states, self.equations.values_now
        self.conditions, self.natural = self.equations.conditions, self.equations.natural
        self.scale = self.unknowns.pack(self.scales)
        self.guess, self.lower, self.upper = (
            self._scaled(self.unknowns.pack({n: getattr(u, field) for n, u in declared.items()}))
            for field in ("guess", "lower", "upper")
        )

    def condition_names(self) -> list[str]:
        """How errors name each row of the conditions."""
        return self.model.condition_names() or [
            f"the {'first-order ' * (name in self.choices)}condition for {entry}"
            for name, shape in self.unknowns.shapes.items()
            for entry in entry_names(name, shape)
        ]

    def _scaled(self, natural: Array) -> Array:
        return natural / self.scale


def complementarity(
    unknowns: Array, conditions: Array, lower: Array, upper: Array
) -> tuple[Array, Bool[Array, "..."]]:
    """The semismooth residual, and where a bound takes the place of the condition."""
    below, above = unknowns - conditions < lower, unknowns - conditions > upper
    nearest = jnp.where(below, lower, jnp.where(above, upper, 0.0))
    return jnp.where(below | above, unknowns - nearest, conditions), below | above


def rounded_complementarity(
    unknowns: Array, conditions: Array, lower: Array, upper: Array, width: Array
) -> tuple[Array, Array]:
    """The same with smooth corners, and the weight from 0 to 1 that the bounds have."""
    under, over = (lower - unknowns + conditions) / width, (unknowns - conditions - upper) / width
    residual = conditions - width * (jax.nn.softplus(under) - jax.nn.softplus(over))
    return residual, jax.nn.sigmoid(under) + jax.nn.sigmoid(over)


def at_bounds(bound: Flags, held: Array, free: Array) -> Array:
    """Rows of a Jacobian: `held` where a bound binds, and `free` elsewhere."""
    return jnp.where(bound, held, free) if bound.dtype == bool else free + bound * (held - free)


def initial_states(model: Model, given: Named) -> Arrays:
    own = floats(model.initial())
    return {name: jnp.where(jnp.isnan(given[name]), own[name], given[name]) for name in own}


class Stacked(Period):
    """The equations of every period of an economy."""

    def __init__(self, economy: Economy) -> None:
        model = economy.model.setup()
        super().__init__(model)
        self.economy = economy._replace(model=model)
        # A model with a variable called t of its own goes without the date.
        self.dated = "t" not in {*economy.paths, *self.unknowns.shapes}
        given = {**economy.paths, **({"t": economy.dates} if self.dated else {})}
        self.given = floats({**given, **model.prepare(Namespace(given))})
        self.horizon, self.smoothing = len(economy.dates), economy.smoothing
        self.initial = initial_states(model, economy.initial)
        last = Namespace({name: path[-1] for name, path in self.given.items()})
        self.terminal = floats(model.terminal(last))
        self.states, self.values = Layout(self.initial), Layout(self.terminal)

    def flat_guess(self) -> Packed:
        return jnp.broadcast_to(self.guess[:, None], (self.unknowns.size, self.horizon))

    def clip(self, unknowns: Packed) -> Packed:
        return jnp.clip(unknowns, self.lower[:, None], self.upper[:, None])

    def simulate(self, unknowns: Packed) -> Trajectory:
        """The states and values that follow from a path of unknowns."""

        def forward(states: Arrays, period: Any) -> tuple[Arrays, Arrays]:
            moved = self.next_states(states, *period)
            return moved, moved

        named = self.unknowns.unpack_paths(unknowns)
        states = scan(forward, self.initial, (named, self.given))
        return Trajectory(states, self.value(self.opening(states), named), unknowns)

    def value(self, opening: Arrays, unknowns: Arrays) -> Arrays:
        """The Bellman equations, run backward along given states and unknowns."""

        def backward(later: Arrays, period: Any) -> tuple[Arrays, Arrays]:
            values = self.values_now(period[0], later, *period[1:])
            return values, values

        return scan(backward, self.terminal, (opening, unknowns, self.given), reverse=True)

    def opening(self, states: Arrays) -> Arrays:
        return {n: jnp.concatenate([self.initial[n][None], p[:-1]]) for n, p in states.items()}

    def later(self, values: Arrays) -> Arrays:
        return {n: jnp.concatenate([p[1:], self.terminal[n][None]]) for n, p in values.items()}

    def arguments(self, at: Trajectory) -> tuple[Arrays, Arrays, Arrays]:
        """The opening states, later values and unknowns of every period."""
        unknowns = self.unknowns.unpack_paths(at.unknowns)
        return self.opening(at.states), self.later(at.values), unknowns

    def all_conditions(self, opening: Arrays, later: Arrays, unknowns: Arrays) -> Packed:
        conditions = jax.vmap(self.conditions)(opening, later, unknowns, self.given)
        return self.unknowns.pack_paths(conditions, self.horizon)

    def residual(self, at: Trajectory) -> tuple[Packed, Flags]:
        conditions = self.all_conditions(*self.arguments(at))
        problem = at.unknowns, conditions, self.lower[:, None], self.upper[:, None]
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
                lambda x, u: self.next_states(x, u, given),
                (states, unknowns),
                (d_states, d_unknowns),
            )
            return moved[1], d_states

        def backward(d_later: Arrays, period: Any) -> tuple[Arrays, Arrays]:
            point, given, d_states, d_unknowns = period
            direction = d_states, d_later, d_unknowns
            return jax.jvp(partial(self.values_now, given=given), point, direction)[1], d_later

        point, named = self.arguments(at), self.unknowns.unpack_paths(change)
        first, last = jax.tree.map(jnp.zeros_like, (self.initial, self.terminal))
        d_states = scan(forward, first, (point, self.given, named))
        d_later = scan(backward, last, (point, self.given, d_states, named), reverse=True)
        free = jax.jvp(self.all_conditions, point, (d_states, d_later, named))[1]
        return at_bounds(bound, change, free)

    def gaps(self, at: Trajectory) -> Packed:
        """The residuals of the state, value and unknown equations together, with no scan."""
        opening, later, unknowns = self.arguments(at)
        states = jax.vmap(self.next_states)(opening, unknowns, self.given)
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
        return Trajectory(
            self.states.unpack_paths(states), self.values.unpack_paths(values), unknowns
        )

    def paths(self, at: Trajectory) -> Arrays:
        """Every path that a result shows, with values as levels."""
        opening, later, unknowns = self.arguments(at)
        shown = {**opening, **self.natural(unknowns), **self.given}

        def report(now: Named, values: Named, ahead: Named) -> Arrays:
            return floats(self.model.report(Namespace(now, values), Namespace(ahead)))

        baseline = self.model.value_baseline()
        values, later = jax.tree.map(lambda path: path + baseline, (at.values, later))
        paths = {**shown, **values, **jax.vmap(report)(shown, values, later)}
        return {
            n: path for n, path in paths.items() if n[0] != "_" and (n != "t" or not self.dated)
        }

    def violations(self, at: Trajectory) -> dict[str, Bool[Array, "T ..."]]:
        """Where each path, and each closing state, is not finite or leaves its valid range."""
        variables, outside = self.model.variables(), {}
        for name, path in self.paths(at).items():
            whole = jnp.concatenate([path, at.states[name][-1:]]) if name in at.states else path
            declared = variables.get(name)
            outside[name] = (
                declared.interval.excludes(whole, ROUNDING) if declared else ~jnp.isfinite(whole)
            )
        return outside

    def admissible(self, at: Trajectory) -> Bool[Array, ""]:
        # One `any` for each path would add 5% to the time of a solve.
        merged: dict[tuple[int, ...], Any] = {}
        for flags in self.violations(at).values():
            merged[flags.shape] = merged.get(flags.shape, False) | flags
        return ~jnp.stack([flags.any() for flags in merged.values()]).any()
