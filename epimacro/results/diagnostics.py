"""Why a solve failed, in the model's own names."""

from operator import itemgetter
from typing import Any

import jax
import numpy as np

from epimacro.definition.economy import Economy
from epimacro.definition.entries import entry_names, split_entries
from epimacro.definition.own_solver import OwnSolver
from epimacro.results.branches import caption
from epimacro.results.result import Result
from epimacro.runtime.program import Program
from epimacro.solver.maxima import Households
from epimacro.solver.period import Period
from epimacro.solver.probe import probe_model
from epimacro.solver.stacked import Packed, Stacked
from epimacro.solver.status import Status
from epimacro.solver.tree import system_of


def _inspect(economy: Economy, unknowns: Packed) -> Any:
    """Where a solve stopped: its residuals, ranges left, paths, states and next period's values."""

    def look(system: Stacked, unknowns: Packed) -> Any:
        at = system.simulate(unknowns / system.scale[:, None])
        later = system.arguments(at)[1]
        return system.residual(at)[0], system.violations(at), system.paths(at), at.states, later

    return system_of(economy).each(look, unknowns)


inspect = Program(_inspect, probe_model, draft=True)


def _second_order(economy: Economy, unknowns: Packed) -> Any:
    def look(system: Stacked, unknowns: Packed) -> Any:
        at = system.simulate(unknowns / system.scale[:, None])
        households = Households(system, (*system.arguments(at), system.given))
        better = system.unknowns.pack_paths(households.improved(), system.horizon)
        return households.layout.unpack_paths(households.at_fault()), system.unscaled(better)

    return system_of(economy).each(look, unknowns)


#: Where each choice is no maximum, and unknowns in which those choices are better.
second_order = Program(_second_order, probe_model, draft=True)


def _counts(flags: dict[str, Any]) -> Any:
    """For each history, how many of the flags are set."""
    return sum(np.reshape(x, (len(x), -1)).sum(1) for x in flags.values())


def _at_fault(result: Result, found: Any, blame: Any) -> tuple[Any, str]:
    """What was found and its scenario's name. In a tree, for the history with the most `blame`."""
    scenario = result.scenario
    if not scenario.risk:
        return found, scenario.name
    index = int(np.argmax(blame))
    return jax.tree.map(itemgetter(index), found), f"{scenario.name} ({caption(scenario, index)})"


def _explain_minimum(result: Result) -> str:
    scenario = result.scenario
    found = second_order(scenario.economy, result.unknowns)[0]
    found, place = _at_fault(result, found, _counts(found))
    faults = split_entries(scenario.model, found, 1)
    period, name = min((int(flags.argmax()), name) for name, flags in faults.items() if flags.any())
    return (
        f"No equilibrium was found for {place}: the first-order condition for {name} "
        f"holds in period {period + int(scenario.first_period)}, but not at a maximum. "
        f"{result.status.advice}"
    )


def explain_failure(result: Result, tolerance: float) -> str:
    """Name the equation or path at fault, the period, the size of the miss and what to try."""
    if result.status == Status.NOT_A_MAXIMUM:
        return _explain_minimum(result)
    scenario = result.scenario
    model, far_off = scenario.model, not result.residual < 1e-7
    if far_off and isinstance(model, OwnSolver) and (cause := model.diagnosis(scenario.economy)):
        return f"No equilibrium was found for {scenario.name}: {cause}"
    found = inspect(scenario.economy, result.unknowns)
    worst = np.nan_to_num(np.abs(found[0]), nan=np.inf).max((-2, -1), initial=0.0)
    if scenario.risk and not np.isfinite(worst).all():
        # A branch's NaN spreads back along the trunk, and forward to all other branches.
        worst = _counts({n: ~np.isfinite(x) for n, x in found[3].items()}) + np.isinf(worst)
    outside = result.status == Status.INADMISSIBLE and scenario.risk
    found, place = _at_fault(result, found, _counts(found[1]) if outside else worst)
    residual, violations, paths, states, later = found
    reached = all(np.isfinite(path).all() for path in states.values())
    no_terminal = [name for name in later if reached and np.isnan(later[name][-1]).any()]
    if no_terminal:
        return (
            f"No equilibrium was found for {place}: on the paths tried, terminal() gives "
            f"no number for {', '.join(no_terminal)}. A rule needs a steady state, or values that "
            "are discounted; give it a better guess, or state the value."
        )
    offset = int(scenario.first_period)
    fault = _first_violation(result, violations, paths, states)
    if result.status == Status.INADMISSIBLE:
        return (
            f"No admissible equilibrium was found for {place}: the equations hold "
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
        f"No equilibrium was found for {place}: {equation} has residual "
        f"{misses[period, row]:.3g} in period {period + offset}, against a tolerance of "
        f"{tolerance:g}, after {int(result.steps)} Newton steps. "
        + (f"On the closest path, {fault}. " if fault else "")
        + f"{advice}."
    )


def _first_violation(result: Result, violations: Any, paths: Any, states: Any) -> str:
    """The earliest value outside its declared range, in words, or an empty string."""
    found = []
    for name in result.in_order(violations):
        where = np.argwhere(np.asarray(violations[name]))
        if len(where):
            period, *entry = where[0]
            closing = period == len(paths[name])
            value = np.asarray(states[name][-1] if closing else paths[name][period])[tuple(entry)]
            shape = paths[name].shape[1:]
            entries = np.reshape(entry_names(result.scenario.model, name, shape), shape)
            found.append((bool(np.isnan(value)), int(period), entries[tuple(entry)], float(value)))
    if not found:
        return ""
    # NaNs sort last, since a number out of range says more than the NaNs that spread from it.
    _, period, name, value = min(found, key=lambda fault: fault[:2])
    variable = result.scenario.variable(name)
    meaning = f" ({variable.description.lower()})" if variable.description else ""
    date = period + int(result.scenario.first_period)
    return f"{name}{meaning} is {value:.6g} in period {date}, outside {variable.valid}"
