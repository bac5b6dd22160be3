"""`solve`: the public way to an equilibrium."""

import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

import jax.numpy as jnp
import numpy as np

from epimacro.solver.checks import check_once
from epimacro.results.diagnostics import explain_failure
from epimacro.solver.equilibrium import equilibrium
from epimacro.runtime.program import Program, is_eager
from epimacro.results.result import Result
from epimacro.definition.scenario import Scenario
from epimacro.solver.stacked import Period
from epimacro.errors import ConvergenceError, HorizonWarning, InputError, unknown_name

TOLERANCE = 1e-9
_equilibrium = Program(equilibrium, "thorough", one_kernel=True)


def solve(
    scenario: Scenario,
    *,
    start: Result | Mapping[str, Any] | np.ndarray | None = None,
    tolerance: float = TOLERANCE,
    throw: bool = True,
) -> Result:
    """Find the perfect-foresight equilibrium of a scenario.

    `start` is a warm start: an earlier result, its `unknowns`, or paths for some unknowns.
    A failure raises `ConvergenceError`. Under a JAX transformation, or with `throw=False`, it sets
    `converged` to false and makes the welfare, paths, summary and their derivatives NaN.
    """
    require_scenario(scenario)
    if isinstance(tolerance, float | int) and not 0 < tolerance < 1:
        raise InputError(f"The tolerance must be between 0 and 1, not {tolerance}.")
    inputs = scenario.economy, _warm_start(scenario, start), tolerance
    if not is_eager():
        return Result.assemble(scenario, _equilibrium(*inputs, thorough=True))

    check_once(scenario)
    # The thorough search begins with the same attempt, and compiles only when that one fails.
    outcome = _equilibrium(*inputs, thorough=scenario.model.stiff)
    if not scenario.model.stiff and not outcome.converged:
        outcome = _equilibrium(*inputs, thorough=True)
    result = Result.assemble(scenario, outcome)
    if throw:
        require_converged(result, tolerance)
        warn_of_notes(result)
    return result


def require_scenario(scenario: Any) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"Expected a scenario, not {type(scenario).__name__}. "
            "Make one with epimacro.load(name) or epimacro.Scenario(model)."
        )


def require_converged(result: Result, tolerance: float = TOLERANCE) -> Result:
    if not result.converged:
        raise ConvergenceError(explain_failure(result, tolerance), result)
    return result


def solve_quietly(scenario: Scenario, start: Any = None) -> Result:
    """An eager solve that is one step of a larger job: it raises, but leaves the notes unsaid."""
    return require_converged(solve(scenario, start=start, throw=False))


def quietly() -> AbstractContextManager[None]:
    """Leave the notes on results unsaid, for the steps of a larger job."""
    return warnings.catch_warnings(action="ignore", category=HorizonWarning)


def warn_of_notes(result: Result) -> None:
    for note in result.notes:
        warnings.warn(note, HorizonWarning, stacklevel=3)


def _warm_start(scenario: Scenario, start: Any) -> Any:
    if start is None:
        return scenario.cold_start
    if isinstance(start, np.ndarray) and start.shape == (scenario.unknown_count, scenario.horizon):
        return start
    if isinstance(start, Result):
        if type(start.scenario.model) is not type(scenario.model):
            raise InputError("A warm start must be a result of the same model.")
        missing = scenario.horizon - start.unknowns.shape[1]
        if not missing:
            return start.unknowns
        kept = start.unknowns[:, : scenario.horizon]
        return jnp.pad(kept, ((0, 0), (0, max(missing, 0))), constant_values=np.nan)
    if not isinstance(start, Mapping):
        raise InputError("A warm start must be a result, or a dictionary of paths by name.")
    layout = Period(scenario.model.setup()).unknowns
    for name in start.keys() - layout.shapes.keys():
        raise unknown_name("unknown of the model", name, layout.shapes)
    paths = {}
    for name, shape in layout.shapes.items():
        given, wanted = jnp.asarray(start.get(name, np.nan), float), (scenario.horizon, *shape)
        if given.shape not in ((), shape, wanted):
            raise InputError(f"The start for {name} needs the shape {wanted}, not {given.shape}.")
        paths[name] = jnp.broadcast_to(given, wanted)
    return layout.pack_paths(paths, scenario.horizon)
