"""What is measured on an equilibrium, and its exact Jacobian, as the free parameters move."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epimacro.calibration.specification import FORMS, Box, Driver, Setting
from epimacro.definition.economy import Economy
from epimacro.definition.entries import stem_of
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError, unknown_name
from epimacro.results.solve import TOLERANCE, solve_quietly
from epimacro.runtime.program import Program
from epimacro.solver.checks import check_once
from epimacro.solver.equilibrium import outcome_of, search
from epimacro.solver.probe import probe_model
from epimacro.solver.stacked import Packed
from epimacro.solver.status import Status

#: From an outcome, the free values by name and any data, to the numbers to compare.
#: It is a named tuple, so that the runtime sees its settings and any user's function among them.
Measure = Any


def setting(value: Setting, free: Mapping[str, Any]) -> Any:
    return free[value] if isinstance(value, str) else value


@dataclass(frozen=True)
class Wiring:
    """Where each free value goes: into the model, a path's level, or a driver's effect."""

    names: tuple[str, ...]
    drivers: tuple[tuple[str, Setting, str], ...]
    derived_paths: tuple[str, ...]

    def changes(
        self, economy: Economy, point: Any, series: Mapping[str, Any], xp: Any
    ) -> dict[str, Any]:
        """The parameters and paths to replace. `xp` is NumPy or JAX's."""
        free = dict(zip(self.names, point, strict=True))
        current = {**economy.model.parameters(), **economy.paths}
        changed: dict[str, Any] = {}
        for name, value in free.items():
            if name in current:
                changed[name] = value
            elif (stem := stem_of(name)) in current:
                changed[stem] = economy.entry(name).set_in(changed.get(stem, current[stem]), value)
        for path, effect, form in self.drivers:
            base = changed.get(path, current[path])
            push = setting(effect, free) * series[path].reshape(-1, *[1] * (current[path].ndim - 1))
            changed[path] = base + push if form == "linear" else base * xp.exp(-push)
        return changed


def _respond(
    economy: Economy,
    point: Any,
    series: Any,
    data: Any,
    start: Packed,
    wiring: Wiring,
    measure: Measure,
) -> Any:
    def moved(point: Any) -> Economy:
        return economy.with_values(
            wiring.changes(economy, point, series, jnp), wiring.derived_paths
        ).ready()

    found, status = search(moved(point), start, TOLERANCE / 10, thorough=False)

    def measured(point: Any) -> Any:
        outcome = outcome_of(moved(point), found, status, refine=False)
        values = measure(outcome, dict(zip(wiring.names, point, strict=True)), data)
        return values, (values, outcome.unknowns, status)

    return jax.jacfwd(measured, has_aux=True)(point)


_response = Program(_respond, probe_model)


class Response:
    """Called with a point of the unit cube, gives the measures and their Jacobian, or NaN."""

    def __init__(
        self,
        scenario: Scenario,
        box: Box,
        drivers: Mapping[str, Driver],
        measure: Measure,
        data: Any = None,
    ) -> None:
        check_once(scenario)
        self.scenario, self.box, self.measure, self.data = scenario, box, measure, data
        self.series = {
            name: _driver_series(scenario, name, driver) for name, driver in drivers.items()
        }
        links = tuple((name, driver.effect, driver.form) for name, driver in drivers.items())
        self.wiring = Wiring(box.names, links, scenario.derived_paths)
        self.unknowns, self.evaluations = scenario.cold_start, 0
        self.latest: tuple[bytes, Any] = b"", None

    def scenario_at(self, point: np.ndarray) -> Scenario:
        values = self.box.values(point)
        return self.scenario.replace(
            **self.wiring.changes(self.scenario.economy, values, self.series, np)
        )

    def __call__(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.latest[0] != point.tobytes():
            self.latest = point.tobytes(), self._evaluate(point)
        return self.latest[1]

    def _evaluate(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.evaluations += 1
        inputs = self.scenario.economy, self.box.values(point), self.series, self.data
        for start in [self.unknowns] + [self.scenario.cold_start] * (not self.scenario.model.stiff):
            jacobian, (values, unknowns, status) = _response(
                *inputs, start, wiring=self.wiring, measure=self.measure
            )
            if int(status) == Status.CONVERGED and np.isfinite(jacobian).all():
                self.unknowns = unknowns
                return values, jacobian * self.box.slopes(point)
        return values * np.nan, jacobian

    def works_at(self, point: np.ndarray) -> bool:
        return bool(np.isfinite(self(point)[0]).all())

    def require_solution(self, point: np.ndarray) -> None:
        """Find the equilibrium at `point` by every means, or raise the reason why there is none."""
        unguided = self.scenario.model.stiff and not self.evaluations
        if unguided or not self.works_at(point):
            self.unknowns, self.latest = (
                np.asarray(solve_quietly(self.scenario_at(point)).unknowns),
                (b"", None),
            )
            if not self.works_at(point):
                raise InputError(
                    "At the starting values, what is measured has no finite derivative."
                )


def _driver_series(scenario: Scenario, name: str, driver: Driver) -> np.ndarray:
    if name not in scenario.paths:
        raise unknown_name("path to drive", name, scenario.paths)
    if driver.form not in FORMS:
        raise unknown_name(f"form of the driver of {name}:", driver.form, FORMS)
    values = np.asarray(driver.values, float)[: scenario.horizon]
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError(f"The driver of {name} needs one finite value for each period.")
    return np.pad(values, (0, scenario.horizon - len(values)), "edge")
