"""Why a solve failed, in the model's own names."""

from typing import Any

import numpy as np

from epimacro.definition.economy import Economy
from epimacro.results.result import Result
from epimacro.runtime.program import Program
from epimacro.solver.probe import probe_model
from epimacro.solver.stacked import Packed, Period, Stacked
from epimacro.solver.status import Status


def _inspect(economy: Economy, unknowns: Packed) -> Any:
    system = Stacked(economy)
    at = system.simulate(unknowns / system.scale[:, None])
    return system.residual(at)[0], system.violations(at), system.paths(at), at.states


inspect = Program(_inspect, probe_model, draft=True)


def explain_failure(result: Result, tolerance: float) -> str:
    """Name the equation or path at fault, the period, the size of the miss and what to try."""
    scenario = result.scenario
    residual, violations, paths, states = inspect(scenario.economy, result.unknowns)
    offset = int(scenario.first_period)
    fault = _first_violation(result, violations, paths, states)
    if result.status == Status.INADMISSIBLE:
        return (
            f"No admissible equilibrium was found for {scenario.name}: the equations hold "
            f"(residual {float(result.residual):.1e}), but {fault}. {result.status.advice}"
        )
    misses = np.abs(np.asarray(residual)).T
    period, row = np.unravel_index(np.argmax(misses), misses.shape)
    equation = Period(scenario.model.setup()).condition_names()[row]
    advice = (
        "Try values nearer to the defaults, a longer horizon, or a warm start from a nearby result"
    )
    if misses[period, row] < 1e-10:
        advice = "That is as close as rounding allows; use a larger tolerance"
    return (
        f"No equilibrium was found for {scenario.name}: {equation} has residual "
        f"{misses[period, row]:.3g} in period {period + offset}, against a tolerance of "
        f"{tolerance:g}, after {int(result.steps)} Newton steps. "
        + (f"On the closest path, {fault}. " if fault else "")
        + f"{advice}."
    )


def _first_violation(result: Result, violations: Any, paths: Any, states: Any) -> str:
    found = []
    for name in result.in_order(violations):
        where = np.argwhere(np.asarray(violations[name]))
        if len(where):
            period, *entry = where[0]
            closing = period == len(paths[name])
            value = np.asarray(states[name][-1] if closing else paths[name][period])[tuple(entry)]
            # A number out of range says more than the NaNs that spread from it.
            found.append((bool(np.isnan(value)), int(period), name, entry, float(value)))
    if not found:
        return ""
    _, period, name, entry, value = min(found, key=lambda fault: fault[:2])
    variable = result.scenario.variable(name)
    meaning = f" ({variable.description.lower()})" if variable.description else ""
    index = f"[{','.join(map(str, entry))}]" if entry else ""
    date = period + int(result.scenario.first_period)
    return f"{name}{index}{meaning} is {value:.6g} in period {date}, outside {variable.valid}"
