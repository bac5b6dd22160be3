"""Calibration to targets on summary figures, or on any function of the paths."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.optimize import least_squares

from epimacro.calibration.response import Response
from epimacro.calibration.specification import Box
from epimacro.calibration.starts import starting_points
from epimacro.definition.entries import selection
from epimacro.definition.scenario import Scenario
from epimacro.errors import ConvergenceError, InputError, unknown_name
from epimacro.results.result import Result
from epimacro.results.solve import require_scenario
from epimacro.results.tables import Tabular
from epimacro.solver.equilibrium import Outcome
from epimacro.solver.status import Status
from epimacro.table import Table

#: A target is met within this distance, relative to its size.
PRECISION = 1e-7


@dataclass(frozen=True)
class TargetMatch(Tabular):
    """What `match_targets` returns.

    `parameters` holds the values found, and `result` the equilibrium at them. `targets` and
    `reached` give each target's goal and its value there, and `unmet` names those that were missed.
    `warnings` say which parameters are on a bound, and whether other values would do as well.
    """

    result: Result
    parameters: dict[str, float]
    targets: dict[str, float]
    reached: dict[str, float]
    unmet: list[str]
    warnings: list[str]

    @property
    def scenario(self) -> Scenario:
        """The scenario with the values found."""
        return self.result.scenario

    @property
    def converged(self) -> bool:
        """Whether every target is met, to a relative 1e-7."""
        return not self.unmet

    @property
    def status(self) -> Status:
        """`CONVERGED` or `TARGETS_MISSED`."""
        return Status.TARGETS_MISSED if self.unmet else Status.CONVERGED

    def table(self) -> Table:
        """The values found, and each target beside the value reached."""
        rows = [[name, "parameter", "", f"{value:.8g}"] for name, value in self.parameters.items()]
        for name, target in self.targets.items():
            status = "target, NOT MET" if name in self.unmet else "target, met"
            rows.append([name, status, f"{target:.8g}", f"{self.reached[name]:.8g}"])
        return Table(
            f"{self.scenario.name}: calibration", ["Name", "Role", "Target", "Value"], rows
        )


class _Figures(NamedTuple):
    """Each entry is the name of a summary figure, or a function of the outcome."""

    entries: tuple[Any, ...]

    def __call__(self, outcome: Outcome, free: Any, data: Any) -> Any:
        known = {"welfare": outcome.welfare, **outcome.summary}
        for entry in self.entries:
            if isinstance(entry, str) and entry not in known:
                raise unknown_name("target", entry, known)
        values = [jnp.asarray(known[e] if isinstance(e, str) else e(outcome)) for e in self.entries]
        for entry, value in zip(self.entries, values, strict=True):
            if value.shape or value.dtype.kind != "f":
                raise InputError(
                    f"The target {entry} is not one smooth number, so no derivative leads to it."
                )
        return jnp.stack(values)


def match_targets(
    scenario: Scenario,
    free: Mapping[str, Any],
    targets: Mapping[str, Any],
    *,
    starts: int = 1,
    seed: int = 0,
    throw: bool = True,
    method: str | None = None,
) -> TargetMatch:
    """Move the `free` parameters, each `(low, high)` or a `Free`, until the `targets` hold.

    A target is `"deaths": 0.002` for a summary figure, or `"label": (function, 0.002)` for a smooth
    function of a result. Up to `starts` points are tried: the given one, then a Latin hypercube
    drawn with `seed`. Targets that cannot be met are named in a `ConvergenceError`, or with
    `throw=False` in `unmet`. `method` is as in `solve`.
    """
    require_scenario(scenario)
    pairs = [goal if isinstance(goal, tuple) else (name, goal) for name, goal in targets.items()]
    if not pairs or not all(
        isinstance(goal, int | float | np.floating) and np.isfinite(goal) for _, goal in pairs
    ):
        raise InputError("Give at least one target, and a finite number for each.")
    goals, box = np.array([goal for _, goal in pairs], float), Box(scenario, free)
    sizes = np.where(goals, np.abs(goals), 1.0)
    figures = _Figures(tuple(selection(scenario.model, figure) for figure, _ in pairs))
    response = Response(scenario, box, figures, method=method)
    attempts = []
    for start in starting_points(response, starts, seed):
        attempt = least_squares(
            lambda point: (response(point)[0] - goals) / sizes,
            start,
            lambda point: response(point)[1] / sizes[:, None],
            bounds=(0, 1),
            ftol=1e-14,
            xtol=1e-14,
            gtol=1e-15,
            max_nfev=300,
        )
        attempts.append(attempt)
        if np.abs(attempt.fun).max() <= PRECISION:
            break
    best = min(attempts, key=lambda attempt: attempt.cost)
    unmet = [name for name, miss in zip(targets, best.fun, strict=True) if abs(miss) > PRECISION]
    warnings = [f"{name} is on a bound." for name in np.array(box.names)[box.on_bound(best.x)]]
    if np.linalg.matrix_rank(best.jac, tol=1e-8) < len(box.names):
        warnings.append(
            f"The targets do not pin down {', '.join(box.names)}: other values fit as well."
        )
    response.require_solution(best.x)
    match = TargetMatch(
        response.result_at(best.x),
        box.named(best.x),
        dict(zip(targets, goals.tolist(), strict=True)),
        dict(zip(targets, response(best.x)[0].tolist(), strict=True)),
        unmet,
        warnings,
    )
    if unmet and throw:
        misses = "; ".join(
            f"{n} reaches {match.reached[n]:.6g}, not {match.targets[n]:.6g}" for n in unmet
        )
        raise ConvergenceError(
            f"Some targets cannot be met: {misses}. {' '.join([*warnings, match.status.advice])}",
            match,
        )
    return match
