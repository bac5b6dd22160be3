"""Welfare and its gradient in one compiled call."""

from typing import Any

import jax

from epimacro.solver.checks import check_once
from epimacro.solver.equilibrium import outcome_of, search
from epimacro.runtime.program import Program, is_eager
from epimacro.definition.scenario import Scenario
from epimacro.results.solve import TOLERANCE, require_scenario, solve, solve_quietly
from epimacro.solver.stacked import Packed
from epimacro.definition.economy import Economy
from epimacro.errors import unknown_name


def _differentiate(
    economy: Economy, start: Packed, names: tuple[str, ...], derived_paths: tuple[str, ...]
) -> Any:
    found, solved = search(economy.ready(), start, TOLERANCE, thorough=False)

    def welfare(values: dict[str, Any]) -> Any:
        moved = economy.with_values(values, derived_paths).ready()
        return outcome_of(moved, found, solved).welfare

    current = {**economy.model.parameters(), **economy.paths}
    return solved, jax.value_and_grad(welfare)({name: current[name] for name in names})


_gradient = Program(_differentiate, "names", "derived_paths", one_kernel=True)


def welfare_gradient(scenario: Scenario, *names: str) -> tuple[Any, dict[str, Any]]:
    """The welfare, and its derivatives in the named parameters and paths.

    The same as `jax.value_and_grad` around `solve`, without the cost of tracing on every call.
    """
    require_scenario(scenario)
    known = [*scenario.model.parameter_variables(), *scenario.paths]
    for name in set(names).difference(known):
        raise unknown_name("parameter or path", name, known)
    static = {"names": names, "derived_paths": scenario.derived_paths}
    if is_eager() and not scenario.model.stiff:
        check_once(scenario)
        solved, answer = _gradient(scenario.economy, scenario.cold_start, **static)
        if solved:
            return answer
    start = (solve_quietly if is_eager() else solve)(scenario).unknowns
    return _gradient(scenario.economy, jax.lax.stop_gradient(start), **static)[1]
