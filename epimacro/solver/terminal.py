"""The values after the last period, as a function of that period's states and unknowns."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from epimacro.definition.declarations import Steady, TerminalRule, Unchanging
from epimacro.definition.layout import Layout, dictionary, floats
from epimacro.definition.namespace import Named, Namespace
from epimacro.errors import unknown_name
from epimacro.solver.dense import Vector
from epimacro.solver.equations import Arrays
from epimacro.solver.period import Period
from epimacro.solver.roots import dense_newton, moving_root
from epimacro.solver.stationary import Stationary


class Roots(NamedTuple):
    """Kept with a trajectory, so that each rule's search runs once for it and is compiled once."""

    steady: Vector
    unchanging: Vector


class _Last(Namespace):
    """Notes whether a state is read. `vars` of it gives the exogenous paths alone."""

    __slots__ = ("_read", "_states")

    def __init__(self, given: Named, states: Named) -> None:
        super().__init__(given)
        self._states, self._read = states, False

    def __getattr__(self, name: str) -> Array:
        if name not in self._states:
            return super().__getattr__(name)
        self._read = True
        return self._states[name]

    def _missing(self, name: str) -> Exception:
        return unknown_name("variable", name, [*self._states, *vars(self)])


class Closure:
    """How a model's values are closed at the horizon, given the last period's exogenous paths."""

    def __init__(self, period: Period, given: Named, initial: Arrays) -> None:
        self.period, self.given, self.initial = period, given, initial
        last = _Last(given, initial)
        declared = dictionary(period.model.terminal(last), "terminal()")
        self.steady, self.unchanging = (
            Layout({n: rule.guess for n, rule in declared.items() if isinstance(rule, kind)})
            for kind in (Steady, Unchanging)
        )
        self.typical = _or_guesses(declared)
        self.reads_states = last._read
        #: Whether the terminal values are the same whatever path leads to them.
        self.fixed = not (self.reads_states or self.steady.size or self.unchanging.size)

    def no_roots(self) -> Roots | None:
        if self.fixed:
            return None
        steady = self._stationary(self.period, self.given).size if self.steady.size else 0
        return Roots(jnp.zeros(steady), jnp.zeros(self.unchanging.size))

    def stated(self, final: Arrays) -> Arrays:
        """What `terminal` gives for these final states, with a guess in place of each rule."""
        return _or_guesses(self.period.model.terminal(_Last(self.given, final)))

    def after(self, opening: Arrays, unknowns: Arrays, roots: Any = None) -> tuple[Arrays, Roots]:
        """The values that follow a last period, differentiably. Known `roots` save the search."""
        period, values = self.period, self.typical
        steady, unchanging = lax.stop_gradient(roots or self.no_roots())  # type: ignore[misc]
        final = period.next_states(opening, unknowns, self.given)
        if self.reads_states:
            values = self.stated(final)
        if self.steady.size:
            if roots is None:
                steady = self._find_steady(final, unknowns, values)
            system = self._stationary(period, self.given)
            found = system.unpack(system.moving(steady, final))[2]
            values = {**values, **{name: found[name] for name in self.steady.shapes}}
        if self.unchanging.size:
            point = period.equations, opening, values, unknowns, self.given
            if roots is None:
                unchanging = self._find_unchanging(lax.stop_gradient(point))
            moving = moving_root(lambda guess: self._change(guess, *point), unchanging)
            values = {**values, **self.unchanging.unpack(moving)}
        return values, Roots(steady, unchanging)

    def _stationary(self, period: Period, given: Named) -> Stationary:
        return Stationary(period, given, Layout(self.initial), Layout(self.typical))

    def _find_steady(self, final: Arrays, unknowns: Arrays, values: Arrays) -> Vector:
        inputs = self.period.model, self.given, self.initial, final, unknowns, values
        model, given, *point = lax.stop_gradient(inputs)
        return self._stationary(Period(model), given).approached(*point)

    def _change(self, guess: Vector, equations: Any, opening: Any, values: Any, *rest: Any) -> Any:
        later = {**values, **self.unchanging.unpack(guess)}
        return guess - self.unchanging.pack(equations.values_now(opening, later, *rest))

    def _find_unchanging(self, point: Any) -> Vector:
        start, free = self.unchanging.pack(point[2]), (-jnp.inf, jnp.inf)
        root, miss = dense_newton(lambda guess: self._change(guess, *point), start, free, 1e-13, 12)
        return jnp.where(miss <= 1e-11 * (1 + jnp.abs(root).max()), root, jnp.nan)


def _or_guesses(declared: Named) -> Arrays:
    guesses = {n: x.guess if isinstance(x, TerminalRule) else x for n, x in declared.items()}
    return floats(guesses)
