"""What is measured on an equilibrium, and its exact Jacobian, as the free parameters move."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from epimacro.calibration.specification import Box, Setting
from epimacro.definition.economy import Economy
from epimacro.definition.entries import stem_of
from epimacro.definition.levers import base_of
from epimacro.definition.methods import FELL_BACK, SEQUENTIAL
from epimacro.definition.module import with_fields
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.results.result import Result
from epimacro.results.routing import as_given, routed, whole_start
from epimacro.results.solve import TOLERANCE, solve_quietly
from epimacro.runtime.program import Program
from epimacro.solver.checks import check_once
from epimacro.solver.equilibrium import outcome_of, restart_of, search
from epimacro.solver.globalization import FEW_ATTEMPTS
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
    """Where each free value goes: into a parameter, a path's level, or the measure alone."""

    names: tuple[str, ...]
    #: The name of each in the scenario.
    places: tuple[str, ...]
    derived_paths: tuple[str, ...]

    def changes(self, economy: Economy, point: Any) -> dict[str, Any]:
        known = economy.settable()
        return {n: x for n, x in zip(self.places, point, strict=True) if stem_of(n) in known}


def _respond(
    economy: Economy,
    point: Any,
    data: Any,
    start: Packed,
    wiring: Wiring,
    measure: Measure,
) -> Any:
    def moved(point: Any) -> Economy:
        return economy.with_values(wiring.changes(economy, point), wiring.derived_paths).ready()

    found, status = search(moved(point), start, TOLERANCE / 10, False, FEW_ATTEMPTS)

    def measured(point: Any) -> Any:
        outcome = outcome_of(moved(point), found, status, refine=False)
        values = measure(outcome, dict(zip(wiring.names, point, strict=True)), data)
        return values, (values, restart_of(economy, outcome), status)

    return jax.jacfwd(measured, has_aux=True)(point)


_response = Program(_respond, probe_model)


class Response:
    """Called with a point of the unit cube, gives the measures and their Jacobian, or NaN."""

    def __init__(
        self,
        scenario: Scenario,
        box: Box,
        measure: Measure,
        data: Any = None,
        method: str | None = None,
    ) -> None:
        check_once(scenario)
        self.given, self.scenario, self.fell_back = scenario, routed(scenario, method), False
        self.box, self.measure, self.data = box, measure, data
        # The free level of a path that a lever moves is its level without the lever.
        places = (base_of(n) if stem_of(n) in scenario.moved_paths else n for n in box.names)
        self.wiring = Wiring(box.names, tuple(places), scenario.derived_paths)
        self.unknowns, self.evaluations = scenario.cold_start, 0
        self.latest: tuple[bytes, Any] = b"", None

    def scenario_at(self, point: np.ndarray) -> Scenario:
        values = self.box.values(point)
        return self.scenario.replace(**self.wiring.changes(self.scenario.economy, values))

    def __call__(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.latest[0] != point.tobytes():
            self.latest = point.tobytes(), self._evaluate(point)
        return self.latest[1]

    def _evaluate(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.evaluations += 1
        inputs = self.box.values(point), self.data
        for scenario, start in self._attempts():
            jacobian, (values, unknowns, status) = _response(
                scenario.economy, *inputs, start, wiring=self.wiring, measure=self.measure
            )
            if int(status) == Status.CONVERGED and np.isfinite(jacobian).all():
                self.unknowns = unknowns
                self.fell_back |= scenario is not self.scenario
                return values, jacobian * self.box.slopes(point)
        return values * np.nan, jacobian

    def _attempts(self) -> Iterator[tuple[Scenario, np.ndarray]]:
        scenario = self.scenario
        if scenario.economy.parallel:
            yield scenario, whole_start(scenario, self.unknowns)
            scenario = scenario.with_method(SEQUENTIAL)
        yield scenario, self._last_unknowns()
        if not scenario.model.stiff:
            yield scenario, scenario.cold_start

    def _last_unknowns(self) -> np.ndarray:
        return self.unknowns[len(self.unknowns) - self.scenario.unknown_count :]

    def result_at(self, point: np.ndarray) -> Result:
        """The equilibrium at the point last evaluated. It records any fallback on the way there."""
        result = as_given(solve_quietly(self.scenario_at(point), self._last_unknowns()), self.given)
        return with_fields(result, method_code=np.int64(FELL_BACK)) if self.fell_back else result

    def resume_from(self, unknowns: np.ndarray) -> None:
        """Begin the next search for an equilibrium here, whatever was tried before."""
        self.unknowns, self.latest = unknowns, (b"", None)

    def works_at(self, point: np.ndarray) -> bool:
        return bool(np.isfinite(self(point)[0]).all())

    def require_solution(self, point: np.ndarray) -> None:
        """Find the equilibrium at `point` by every means, or raise the reason why there is none."""
        needs_first_guess = self.scenario.model.stiff and not self.evaluations
        if needs_first_guess or not self.works_at(point):
            self.resume_from(np.asarray(solve_quietly(self.scenario_at(point)).unknowns))
            if not self.works_at(point):
                raise InputError(
                    "At the starting values, what is measured has no finite derivative."
                )
