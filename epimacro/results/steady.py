"""`steady_state`: where a scenario comes to rest under its last policy."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from epimacro.definition.economy import Economy
from epimacro.definition.entries import split_entries
from epimacro.definition.layout import floats
from epimacro.definition.module import Module, with_fields
from epimacro.definition.namespace import Namespace
from epimacro.definition.population import conserved_states, population_of
from epimacro.definition.scenario import Scenario
from epimacro.errors import ConvergenceError
from epimacro.notes import note
from epimacro.results.solve import require_scenario, solve
from epimacro.results.tables import in_declared_order, label, number
from epimacro.runtime.branching import choose
from epimacro.runtime.eager import needs_values
from epimacro.runtime.program import Program
from epimacro.solver.equations import Arrays
from epimacro.solver.maxima import all_maxima
from epimacro.solver.probe import probe_model
from epimacro.solver.roots import Vector
from epimacro.solver.stacked import ROUNDING, Packed, Stacked, last_row
from epimacro.solver.stationary import FOREVER, Stationary
from epimacro.table import Table

#: Further starts, in the search for other steady states.
STARTS = 24


class SteadyState(Module):
    """A period that repeats for ever. If `converged` is false, the levels are NaN."""

    scenario: Scenario
    #: Every state, unknown, value, exogenous path and reported path, by name.
    levels: dict[str, Array]
    converged: Bool[Array, ""]
    #: How much each state grows in a period. It is 0, but for one that only counts, as of the dead.
    growth: dict[str, Array]
    #: The levels of other steady states that were found. Like `notes`, only in an eager call.
    others: tuple[dict[str, Array], ...] = ()
    #: Whether there may be other steady states: some were found, or there is a continuum.
    several: bool | None = eqx.field(default=None, static=True)
    notes: tuple[str, ...] = eqx.field(default=(), static=True)

    def __getitem__(self, name: str) -> Array:
        """The level of this name."""
        return Namespace(self.levels)[name]

    def table(self) -> Table:
        """Every level, with a further column for each of the `others`."""
        scenario = self.scenario
        names = in_declared_order(scenario.model, self.levels)
        columns = [
            split_entries(scenario.model, {name: levels[name] for name in names})
            for levels in (self.levels, *self.others)
        ]
        rows = []
        for name in columns[0]:
            about = scenario.variable(name)
            cells = [number(column[name], about) for column in columns]
            rows.append([name, label(name, about), about.display_unit, *cells])
        header = ["Name", "Meaning", "Unit", "Level", *["Another"] * len(self.others)]
        return Table(f"{scenario.name}: steady state", header, rows)

    def _repr_html_(self) -> str:
        return self.table().html()


class _Found(NamedTuple):
    levels: Arrays
    valid: Bool[Array, ""]
    growth: Arrays
    #: The share of each state that stays wherever it is put, unless it grows.
    free: Arrays
    point: Vector
    anchor: Arrays


def steady_state(scenario: Scenario, *, throw: bool = True) -> SteadyState:
    """The steady state that the scenario's path heads for, if its last policy holds for ever.

    It is differentiable. An eager call also looks for other steady states, and warns if there may
    be several. A failure raises `ConvergenceError`. Under a JAX transformation, or with
    `throw=False`, it sets `converged` to false instead.
    """
    require_scenario(scenario)
    path = solve(scenario, throw=False)
    found = _heading_for(scenario.economy, path.final, lax.stop_gradient(path.unknowns))
    steady = SteadyState(scenario, found.levels, found.valid, found.growth)
    return _surveyed(steady, found, bool(throw), path.converged) or steady


def _stationary(economy: Economy) -> tuple[Stacked, Stationary]:
    system = Stacked(economy)
    return system, Stationary(system, last_row(system.given), system.states, system.values)


def _approach(economy: Economy, final: Arrays, unknowns: Packed) -> _Found:
    system, stationary = _stationary(economy)
    fixed, searcher = _stationary(lax.stop_gradient(economy))
    # With no equilibrium path to follow, the search sets out from the first states.
    solved = jnp.isfinite(system.states.pack(final)).all()
    last = jnp.where(solved, unknowns[:, -1] / fixed.scale, fixed.guess)
    anchor = choose(solved, final, system.initial)
    start = lax.stop_gradient(anchor), fixed.unknowns.unpack(last), fixed.terminal
    root = searcher.approached(fixed.initial, *start)
    return _described(system, stationary, stationary.moving(root, anchor), anchor)


def _described(system: Stacked, stationary: Stationary, point: Vector, anchor: Arrays) -> _Found:
    model, given = system.model, stationary.given
    _, unknowns, later = stationary.unpack(point)
    jacobian, gaps = stationary.linearised(point)
    growth = jnp.where(jnp.abs(gaps) > 1e-12 * jnp.maximum(jnp.abs(point), 1.0), -gaps, 0.0)
    values = {name: value + model.value_baseline() for name, value in later.items()}
    # A state that goes on counting is shown as it is at the horizon.
    states = stationary.unpack(point - growth)[0]
    now = {**states, **system.natural(unknowns), **given, **values}
    levels = system.visible(now, floats(model.report(Namespace(now), Namespace(values))))
    periods = jax.tree.map(lambda x: x[None], (states, later, unknowns, given))
    valid = jnp.isfinite(point).all() & all_maxima(system, lax.stop_gradient(periods))
    for name, variable in model.variables().items():
        if name in levels:
            valid &= ~variable.interval.excludes(levels[name], ROUNDING).any()
    mask = jnp.where(valid, 1.0, jnp.nan)
    levels, grows = jax.tree.map(lambda x: x * mask, (levels, stationary.unpack(growth)[0]))
    free = jnp.diag(stationary.conserved(lax.stop_gradient(jacobian))) * (growth == 0)
    return _Found(levels, valid, grows, stationary.unpack(free)[0], point, anchor)


def _from_starts(economy: Economy, starts: Any, anchor: Arrays) -> Any:
    system, stationary = _stationary(economy)

    def one(start: Vector) -> Any:
        return _described(system, stationary, stationary.search(start, anchor, FOREVER), anchor)

    return lax.map(one, starts)


_heading_for = Program(_approach, probe_model)
_elsewhere = Program(_from_starts, probe_model, draft=True)


@needs_values
def _surveyed(steady: SteadyState, found: _Found, throw: bool, solved: Any) -> SteadyState:
    """The steady state with its notes and any others that are found, or the error of a failure."""
    scenario, notes = steady.scenario, []
    if not found.valid:
        if throw:
            raise ConvergenceError(
                f"No admissible steady state was found for {scenario.name} under its last period's "
                "paths. A state may grow for ever, or come to rest outside its range.",
                steady,
            )
        return steady
    if not solved:
        notes.append("The scenario has no equilibrium path, so nothing shows that it gets here.")
    free = [name for name, share in found.free.items() if np.abs(share).max() > 1e-6]
    directions = round(sum(float(share.sum()) for share in found.free.values()))
    # Each group's conserved population is a free direction too, but it makes no continuum.
    population = scenario.initial["S"].size if conserved_states(scenario.economy) else 0
    continuum = directions > population
    others = () if continuum else _others(scenario, found)
    if continuum:
        notes.append(
            f"There are several steady states, indeed a continuum: {', '.join(free)} can rest at "
            "other levels. This one is where the scenario's path ends."
        )
    elif others:
        notes.append(
            f"There are several steady states: {len(others)} more found, in `others`. This one is "
            "where the scenario's path is heading."
        )
    if growing := [name for name, growth in found.growth.items() if growth.any()]:
        notes.append(f"{', '.join(growing)} goes on growing, and is shown as at the horizon.")
    if notes and throw:
        note(" ".join(notes), stacklevel=4)
    several = bool(others) or continuum
    return with_fields(steady, others=others, several=several, notes=tuple(notes))


def _others(scenario: Scenario, found: _Found) -> tuple[Arrays, ...]:
    """Newton's method finds unstable steady states too. Each start moves or empties some states."""
    random, point = np.random.default_rng(0), np.asarray(found.point)
    count = sum(state.size for state in found.anchor.values())
    factors = np.exp(random.normal(0, 1.5, (STARTS, len(point))))
    factors[:, count:] **= 0.2 * (np.arange(STARTS)[:, None] % 2)
    factors[:, :count] *= random.random((STARTS, count)) > np.linspace(0, 1, STARTS)[:, None] ** 2
    shifts = random.normal(0, 1, factors.shape) * (np.arange(STARTS)[:, None] % 4 == 1)
    tried = _elsewhere(scenario.economy, point * factors + shifts, found.anchor)
    compared = [n for n in found.levels if not np.any(found.growth.get(n, 0))]
    distinct, people = [found.levels], population_of(scenario.economy)
    for index in np.nonzero(tried.valid)[0]:
        levels = {name: level[index] for name, level in tried.levels.items()}
        possible = all(levels[name].min() > -ROUNDING for name in people)
        if possible and not any(
            all(np.allclose(levels[n], x[n], 1e-5, 1e-8) for n in compared) for x in distinct
        ):
            distinct.append(levels)
    return tuple(distinct[1:])
