"""Welfare and its gradient in one compiled call."""

from typing import Any

import jax
import numpy as np

from epimacro.definition.economy import Economy
from epimacro.definition.methods import SEQUENTIAL
from epimacro.definition.scenario import Scenario
from epimacro.results.routing import routed
from epimacro.results.solve import TOLERANCE, require_scenario, solve_quietly
from epimacro.runtime.eager import needs_values
from epimacro.runtime.program import Program
from epimacro.solver.checks import check_once
from epimacro.solver.equilibrium import outcome_of, search
from epimacro.solver.probe import probe_model
from epimacro.solver.stacked import Packed
from epimacro.solver.status import Status


def _differentiate(
    economy: Economy, start: Packed, names: tuple[str, ...], derived_paths: tuple[str, ...]
) -> Any:
    found, status = search(economy.ready(), start, TOLERANCE, thorough=False)

    def welfare(values: dict[str, Any]) -> Any:
        moved = economy.with_values(values, derived_paths).ready()
        return outcome_of(moved, found, status).welfare

    return status, jax.value_and_grad(welfare)({name: economy.value_of(name) for name in names})


_gradient = Program(_differentiate, probe_model)


def welfare_gradient(scenario: Scenario, *names: str) -> tuple[Any, dict[str, Any]]:
    """The welfare of `scenario`, and a dictionary of its derivatives in each of `names`.

    A name is that of a parameter, a path, or an entry such as `L[old]`. The answer is that of
    `jax.value_and_grad` around `solve`, without the cost of tracing on every call.
    """
    require_scenario(scenario, risk=True)
    scenario = routed(scenario)
    for name in set(names).difference(scenario.paths):
        scenario.economy.entry(name)
    static = {"names": names, "derived_paths": scenario.derived_paths}
    check_once(scenario)
    if answer := _from_cold_start(scenario, static):
        return answer
    start = jax.lax.stop_gradient(solve_quietly(scenario).unknowns)
    return _gradient(scenario.with_method(SEQUENTIAL).economy, start, **static)[1]


@needs_values
def _from_cold_start(scenario: Scenario, static: dict[str, Any]) -> Any:
    """The answer in one program, if Newton's method needs no better start than the guess."""
    if scenario.model.stiff:
        return None
    status, answer = _gradient(scenario.economy, scenario.cold_start, **static)
    checked = not scenario.economy.parallel or all(np.isfinite(x).all() for x in answer[1].values())
    return answer if int(status) == Status.CONVERGED and checked else None
