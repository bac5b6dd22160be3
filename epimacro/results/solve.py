"""`solve`: the public way to an equilibrium."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epimacro.definition.economy import Economy
from epimacro.definition.levers import own_model
from epimacro.definition.methods import FELL_BACK, PARALLEL
from epimacro.definition.own_solver import OwnSolver
from epimacro.definition.scenario import Scenario
from epimacro.errors import ConvergenceError, HorizonWarning, InputError, unknown_name
from epimacro.notes import collecting, note
from epimacro.results.diagnostics import explain_failure, second_order
from epimacro.results.horizon import equilibrium_settled, lengthen
from epimacro.results.result import Result
from epimacro.results.routing import routed, whole_start
from epimacro.runtime.eager import array_module, needs_values
from epimacro.runtime.flow import has_values
from epimacro.runtime.program import Program
from epimacro.solver.checks import check_once
from epimacro.solver.equilibrium import Outcome, continued, equilibrium, judged, restart_of
from epimacro.solver.period import Period
from epimacro.solver.probe import probe_model
from epimacro.solver.status import Status

TOLERANCE = 1e-9
#: How often a solve starts again from a root at which some household could do better.
RESTARTS = 5
_NOT_A_MAXIMUM = int(Status.NOT_A_MAXIMUM)
_equilibrium = Program(equilibrium, probe_model)
_continued = Program(continued, probe_model)
_judged = Program(judged, probe_model, draft=True)


def solve(
    scenario: Scenario,
    *,
    start: Result | Mapping[str, Any] | np.ndarray | None = None,
    tolerance: float = TOLERANCE,
    throw: bool = True,
    method: str | None = None,
) -> Result:
    """Find the equilibrium of a scenario, in which people foresee all but the date of any risk.

    `start` is a warm start: an earlier result, its `unknowns`, or paths for some unknowns.
    `tolerance` is the largest residual allowed in any condition and period. `method` is
    `"sequential"`, `"parallel"` or `"auto"`, which takes whichever suits the device. By default it
    is the scenario's own, which is `"auto"` unless `with_method` has set another.

    A failure raises `ConvergenceError`. Under a JAX transformation, or with `throw=False`, it sets
    `converged` to false and makes the welfare, paths, summary and their derivatives NaN.
    """
    require_scenario(scenario, auto_horizon=True, risk=True)
    if isinstance(tolerance, float | int) and not 0 < tolerance < 1:
        raise InputError(f"The tolerance must be between 0 and 1, not {tolerance}.")

    def at_horizon(fixed: Scenario) -> Result:
        fits = isinstance(start, Result) or fixed.horizon == scenario.horizon
        begun = _warm_start(fixed, start if fits else None)
        check_once(fixed)
        chosen = routed(fixed, method)
        economy = chosen.economy
        if economy.parallel and (whole := _whole_trajectory(chosen, start)) is not None:
            begun = whole
            # Traced, the other starts and the fallback would put their loops into the program.
            if (method or fixed.method) == PARALLEL and not has_values():
                return Result.assemble(fixed, _continued(economy, begun, tolerance))
        outcome = _attempt(economy, whole_start(chosen, begun), tolerance)
        return Result.assemble(fixed, _from_better_choices(economy, outcome, tolerance) or outcome)

    if scenario.auto_horizon:
        result = lengthen(scenario, at_horizon, equilibrium_settled)
    else:
        result = at_horizon(scenario)
    if throw:
        require_converged(result, tolerance)
        warn_of_notes(result)
    return result


def _attempt(economy: Economy, start: Any, tolerance: float) -> Outcome:
    """Each way is tried in turn. One that does not apply, or that gives up, returns None."""
    inputs = economy, start, tolerance
    found = _in_parallel(*inputs) or _with_own_solver(*inputs) or _cheap_attempt(*inputs)
    return found or _equilibrium(*inputs, thorough=True)


@needs_values
def _in_parallel(economy: Economy, start: Any, tolerance: float) -> Outcome | None:
    """On the parallel route, its outcome or else the sequential route's, compiled only then."""
    if not economy.parallel:
        return None
    first = _equilibrium(economy, start, tolerance, thorough=False)
    if first.converged or first.status_code == _NOT_A_MAXIMUM:
        return first
    unknowns = start[..., start.shape[-2] - first.unknowns.shape[-2] :, :]
    last = _attempt(economy._replace(parallel_mark=None), unknowns, tolerance)
    return last._replace(
        steps=first.steps + last.steps,
        products=first.products + last.products,
        method_code=np.int64(FELL_BACK),  # type: ignore[arg-type]
    )


@needs_values
def _with_own_solver(economy: Economy, start: Any, tolerance: float) -> Outcome | None:
    """The first search that converges, or else the failure that came closest."""
    model, failures = economy.model, list[Outcome]()
    if not isinstance(model, OwnSolver):
        return None
    for search in model.solver_order():
        if search == "compiled":
            outcome = _equilibrium(economy, start, tolerance, thorough=True)
        else:
            found, steps = model.own_solution(economy, np.asarray(start))
            doubtful = search == "cautious" and (found is None or not model.is_plausible(found))
            if doubtful or (found is None and failures):
                continue
            outcome = _judged(economy, start if found is None else found, tolerance)
            outcome = outcome._replace(steps=np.int64(steps))
        if outcome.converged:
            return outcome
        failures.append(outcome)
    return min(failures, key=lambda outcome: np.nan_to_num(outcome.residual, nan=np.inf))


@needs_values
def _from_better_choices(economy: Economy, outcome: Outcome, tolerance: float) -> Outcome | None:
    """After a root at which some household could do better, an equilibrium from where it would."""
    for _ in range(RESTARTS):
        if outcome.status_code != _NOT_A_MAXIMUM:
            break
        outcome = _attempt(economy, second_order(economy, outcome.unknowns)[1], tolerance)
    return outcome if outcome.converged else None


@needs_values
def _cheap_attempt(economy: Economy, start: Any, tolerance: float) -> Outcome | None:
    """The thorough search begins with the same attempt, but takes far longer to compile."""
    if economy.model.stiff:
        return None
    outcome = _equilibrium(economy, start, tolerance, thorough=False)
    if economy.model.simulate_first and not (outcome.converged or np.isnan(start).all()):
        outcome = _equilibrium(economy, np.full(start.shape, np.nan), tolerance, thorough=False)
    return outcome if outcome.converged or outcome.status_code == _NOT_A_MAXIMUM else None


def expect_solve(scenario: Scenario) -> None:
    """Begin to compile the cheap attempt for this scenario, which may soon be solved."""
    if scenario.method == PARALLEL or not scenario.model.stiff:
        start = whole_start(scenario, scenario.cold_start)
        _equilibrium.prepare(scenario.economy, start, TOLERANCE, thorough=False)


def require_scenario(scenario: Any, auto_horizon: bool = False, risk: bool = False) -> None:
    """Refuse anything but a scenario. It may have an `auto_horizon` or a `risk` if so allowed."""
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"Expected a scenario, not {type(scenario).__name__}. "
            "Make one with epimacro.load(name) or epimacro.Scenario(model)."
        )
    if scenario.risk and not risk:
        raise InputError(
            f"{scenario.name} has a foreseen risk, which this tool or option cannot take. Drop "
            "the risk with --risk none, or with scenario.with_risk(None)."
        )
    if scenario.auto_horizon and not auto_horizon:
        raise InputError(
            "An automatic horizon serves `solve` and `optimize` alone. Run one of them to see "
            "which horizon it chooses, and give that number here."
        )


@needs_values
def require_converged(result: Result, tolerance: float = TOLERANCE) -> None:
    if not result.converged:
        raise ConvergenceError(explain_failure(result, tolerance), result)


def solve_quietly(scenario: Scenario, start: Any = None) -> Result:
    """A solve that is one step of a larger job: it raises, but leaves the notes unsaid."""
    result = solve(scenario, start=start, throw=False)
    require_converged(result)
    return result


def quietly() -> AbstractContextManager[Any]:
    """Leave the notes on results unsaid, for the steps of a larger job."""
    return collecting(HorizonWarning)


@needs_values
def warn_of_notes(result: Result) -> None:
    """One warning for all that concerns the horizon, and one for each other note."""
    found = result.warnings()
    if on_horizon := " ".join(text for text, kind in found if kind is HorizonWarning):
        note(on_horizon, HorizonWarning, stacklevel=4)
    for text, kind in found:
        if kind is not HorizonWarning:
            note(text, kind, stacklevel=4)


def _whole_trajectory(scenario: Scenario, start: Any) -> Any:
    """The states, values and unknowns of an earlier result, if it has them and they fit."""
    if not isinstance(start, Result) or start.linked is None:
        return None
    whole = restart_of(scenario.economy, start)
    return whole if whole.shape == whole_start(scenario, scenario.cold_start).shape else None


def _warm_start(scenario: Scenario, start: Any) -> Any:
    if start is None:
        return scenario.cold_start
    if isinstance(start, np.ndarray | jax.Array) and start.shape == scenario.unknowns_shape:
        return start
    if isinstance(start, Result):
        # By name, since loading a file again makes its classes anew.
        cases = start.scenario, scenario
        kinds = {(type(own_model(case.model)).__qualname__, case.unknown_count) for case in cases}
        if len(kinds) > 1:
            raise InputError("A warm start must be a result of the same model.")
        if start.unknowns.shape == scenario.unknowns_shape:
            return start.unknowns
        kept = start.unknowns[..., : scenario.horizon]
        if kept.shape[:-2] not in ((), scenario.unknowns_shape[:-2]):
            kept = kept[0]  # Of another tree, only the trunk is any guide.
        added = [*[(0, 0)] * (kept.ndim - 1), (0, scenario.horizon - kept.shape[-1])]
        padded = array_module().pad(kept, added, constant_values=np.nan)
        return array_module().broadcast_to(padded, scenario.unknowns_shape)
    if not isinstance(start, Mapping):
        raise InputError("A warm start must be a result, or a dictionary of paths by name.")
    if isinstance(scenario.model, OwnSolver):
        start = scenario.model.as_unknowns(start, scenario.horizon)
    layout = Period(scenario.model.setup()).unknowns
    for name in start.keys() - layout.shapes.keys():
        raise unknown_name("unknown of the model", name, layout.shapes)
    paths = {}
    for name, shape in layout.shapes.items():
        given, wanted = jnp.asarray(start.get(name, np.nan), float), (scenario.horizon, *shape)
        if given.shape not in ((), shape, wanted):
            raise InputError(f"The start for {name} needs the shape {wanted}, not {given.shape}.")
        paths[name] = jnp.broadcast_to(given, wanted)
    return jnp.broadcast_to(layout.pack_paths(paths, scenario.horizon), scenario.unknowns_shape)
