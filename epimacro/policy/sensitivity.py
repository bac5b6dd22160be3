"""The elasticity of every summary figure to every parameter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from epimacro.definition.economy import Economy
from epimacro.definition.entries import all_entry_names, entry_names, find_entry, shapes_in
from epimacro.definition.layout import Layout
from epimacro.definition.scenario import Scenario
from epimacro.results.result import Result
from epimacro.results.solve import require_scenario, solve
from epimacro.results.tables import Tabular
from epimacro.runtime.program import Program
from epimacro.solver.equilibrium import outcome_of
from epimacro.solver.newton import initial_iterate
from epimacro.solver.probe import probe_model
from epimacro.solver.stacked import Packed
from epimacro.solver.status import Status
from epimacro.solver.tree import system_of
from epimacro.table import Table

if TYPE_CHECKING:
    import pandas as pd

HEADLINES = ("welfare", "peak_infected", "deaths", "ever_infected", "first_year_consumption")


@dataclass(frozen=True)
class Sensitivities(Tabular):
    """One row for each parameter, and one column for each figure."""

    #: The equilibrium at which the derivatives are taken.
    result: Result
    derivatives: "pd.DataFrame"
    #: The percent change of a figure for 1% more of a parameter. NaN where the figure is 0.
    elasticities: "pd.DataFrame"
    #: The figures that the table and the plot show.
    shown: tuple[str, ...]

    def to_dataframe(self) -> "pd.DataFrame":
        """The `elasticities`, of all figures."""
        return self.elasticities

    def table(self) -> Table:
        """The elasticities of the figures that are `shown`."""
        rows = [
            [str(name), *("-" if np.isnan(value) else f"{value + 0.0:.4g}" for value in row)]
            for name, row in self.elasticities[list(self.shown)].iterrows()
        ]
        return Table(f"{self.result.scenario.name}: elasticities", ["Parameter", *self.shown], rows)


def sensitivities(scenario: Scenario, figures: Sequence[str] | None = None) -> Sensitivities:
    """The exact derivative and elasticity of every figure in every parameter, at a fixed policy.

    `figures` names those that the table and the plot show, which are by default a few headline
    figures. Switches and whole-number figures have no derivatives.
    """
    import pandas as pd

    require_scenario(scenario, risk=True)
    result, declared = solve(scenario), scenario.model.parameter_variables()
    values = {n: v for n, v in scenario.parameters.items() if not declared[n].interval.ends_only}
    for name in sorted(scenario.economy.risk_names()):
        if np.ndim(value := scenario.economy.value_of(name)) == 0:
            values[name] = value
    levels = {
        "welfare": result.welfare,
        **{n: result.summary[n] for n in result.in_order(result.summary)},
    }
    levels = {name: level for name, level in levels.items() if level.dtype.kind == "f"}
    rows, columns = (all_entry_names(scenario.model, shapes_in(x)) for x in (values, levels))
    slopes = _defined_slopes(result, values, levels)
    derivatives = pd.DataFrame(slopes.T, pd.Index(rows, name="parameter"), columns)
    elasticities = (
        derivatives * _flat(values)[:, None] / np.where(_flat(levels), _flat(levels), np.nan)
    )
    figures = [column for name in figures or () for column in _columns(scenario, name, levels)]
    standard = [name for name in HEADLINES if name in derivatives and not np.isnan(levels[name])]
    shown = figures or (
        standard if len(standard) > 1 else list(elasticities.dropna(axis=1, how="all"))[:5]
    )
    return Sensitivities(result, derivatives, elasticities, tuple(shown))


def _columns(scenario: Scenario, name: str, levels: dict[str, Any]) -> list[str]:
    """The columns of a figure, or the one of an entry."""
    entry = find_entry(scenario.model, name, shapes_in(levels), "figure")
    shape = levels[entry.stem].shape
    return np.ravel(
        entry.of(np.reshape(entry_names(scenario.model, entry.stem, shape), shape))
    ).tolist()


def _defined_slopes(result: Result, values: dict[str, Any], levels: dict[str, Any]) -> np.ndarray:
    """Each figure's slope in each parameter, with NaN for as few of them as can be.

    Forward mode spreads one parameter's undefined slope to the others, and reverse mode one
    figure's. A parameter whose slope is undefined in both is tried again alone.
    """

    def jacobian(names: list[str], reverse: bool = False) -> np.ndarray:
        static = {"varied": tuple(names), "wanted": tuple(levels), "reverse": reverse}
        inputs = result.scenario.economy, result.unknowns, _flat({n: values[n] for n in names})
        return _jacobian(*inputs, derived_paths=result.scenario.derived_paths, **static)

    def undefined() -> np.ndarray:
        return ~np.isfinite(slopes) & np.isfinite(_flat(levels))[:, None]

    slopes = jacobian(list(values))
    if undefined().any():
        slopes = np.where(undefined(), jacobian(list(values), reverse=True), slopes)
    owners = np.repeat(list(values), [np.size(value) for value in values.values()])
    for name in dict.fromkeys(owners[undefined().any(0)].tolist()) if len(values) > 1 else ():
        own = owners == name
        slopes[:, own] = np.where(undefined()[:, own], jacobian([name]), slopes[:, own])
    return slopes


def _flat(named: dict[str, Any]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *named.values()], axis=None)


def _slopes(
    economy: Economy,
    unknowns: Packed,
    point: Any,
    varied: Any,
    wanted: Any,
    derived_paths: Any,
    reverse: bool,
) -> Any:
    system = system_of(economy)
    current = {**(economy.risk.values() if economy.risk else {}), **economy.model.parameters()}
    found = initial_iterate(system, unknowns)._replace(at=system.simulate(system.scaled(unknowns)))

    def figures(point: Any) -> Any:
        moved = economy.with_values(
            Layout({n: current[n] for n in varied}).unpack(point), derived_paths
        )
        outcome = outcome_of(moved.ready(), found, jnp.array(Status.CONVERGED), thorough=True)
        levels = {"welfare": outcome.welfare, **outcome.summary}
        return jnp.concatenate([jnp.ravel(levels[name]) for name in wanted])

    return (jax.jacrev if reverse else jax.jacfwd)(figures)(point)


_jacobian = Program(_slopes, probe_model)
