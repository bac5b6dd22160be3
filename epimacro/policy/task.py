"""A checked policy problem, and running it from a start."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epimacro.definition.module import with_fields
from epimacro.definition.scenario import Scenario
from epimacro.policy.instruments import Instruments, Paths
from epimacro.policy.optimum import Optimum
from epimacro.policy.problem import (
    FEASIBILITY,
    Limits,
    Objective,
    Solution,
    objective_value,
    solve_problem,
)
from epimacro.results.result import Result
from epimacro.results.solve import solve
from epimacro.runtime.eager import array_module, needs_values
from epimacro.runtime.program import Program
from epimacro.solver.equilibrium import Outcome
from epimacro.solver.probe import probe_model
from epimacro.solver.status import Status

OPTIMALITY = 1e-6
MAX_EVALUATIONS = 20_000
#: Widths over which corners are rounded in turn, for a model with `kinks`, and their tolerances.
ROUNDINGS = ((0.1, 1e-2), (0.03, 1e-2), (0.01, 1e-3), (0.003, 1e-3))
_solve_problem = Program(solve_problem, probe_model)


@dataclass(frozen=True)
class Task:
    """A checked policy problem, ready to run from any start."""

    scenario: Scenario
    instruments: Instruments
    limits: Limits
    objective: Objective = "welfare"
    tolerance: float = OPTIMALITY
    max_evaluations: int = MAX_EVALUATIONS

    @property
    def rounds_corners(self) -> bool:
        return self.scenario.model.kinks and self.scenario.unknown_count > 0

    def run(self, policy: Paths, prices: dict[str, Any] | None = None) -> Solution:
        """Optimise from `policy`, with `prices` as a guess at the limits' shadow prices."""
        policy, scenario = self.instruments.clip(policy), self.scenario
        prices = prices or dict.fromkeys(self.limits.levels, 0.0)
        if solution := self._from_cold_start(policy, prices):
            return solution
        start = solve(scenario.replace(**policy), throw=False).unknowns
        if self.rounds_corners and (solution := self._around_kinks(policy, start, prices)):
            return solution
        return self._descend(policy, start, prices, self.limits, self.tolerance)

    @needs_values
    def _from_cold_start(self, policy: Paths, prices: Any) -> Solution | None:
        """The search in one program, if its first equilibrium can be found from the guess."""
        scenario = self.scenario
        if self.rounds_corners:
            return None
        solution = self._descend(policy, scenario.cold_start, prices, self.limits, self.tolerance)
        return solution if solution.first.converged else None

    def _descend(self, *problem: Any) -> Solution:
        return _solve_problem(*self._inputs(*problem), objective=self.objective)

    def _inputs(
        self,
        policy: Paths,
        start: Any,
        prices: Any,
        limits: Limits,
        tolerance: float,
        smoothing: Any = None,
    ) -> tuple[Any, ...]:
        economy = self.scenario.economy._replace(smoothing=smoothing)
        inputs = economy, self.instruments, limits, prices, policy, start
        return *inputs, tolerance, float(self.max_evaluations)

    @needs_values
    def _around_kinks(self, policy: Paths, start: Any, prices: Any) -> Solution:
        """Optimise with rounded corners, ever less so; report that policy's exact equilibrium.

        The best policy holds choices right at their corners, where the objective has no gradient.
        Limits on the rounded model are shifted until the exact one keeps to the true limits.
        """
        limits, spent, last = self.limits, 0, (ROUNDINGS[-1][0], self.tolerance)
        for stage, (width, tolerance) in enumerate([*ROUNDINGS, *[last] * 6]):
            # Newton may not reach the rounded equilibrium at once, but does from a sharper one.
            for approach in (width / 30, width / 10, width / 3) if stage == 0 else ():
                nearer = self._descend(policy, start, prices, limits, np.inf, approach).first
                start = nearer.unknowns if nearer.converged else start
            solution: Any = self._descend(
                policy, start, prices, limits, max(tolerance, self.tolerance), width
            )
            spent += int(solution.evaluations)
            if not solution.first.converged:
                continue
            policy = {name: solution.outcome.paths[name] for name in policy}
            start, prices = solution.outcome.unknowns, solution.shadow_prices
            if stage < len(ROUNDINGS):
                continue
            exact = solve(self.scenario.replace(**policy), start=start, throw=False)
            figures = {**exact.paths, **exact.summary}
            gaps = {name: np.max(figures[name]) - top for name, top in self.limits.levels.items()}
            gaps = {
                name: gap if np.any(prices[name]) else max(gap, 0.0) for name, gap in gaps.items()
            }
            missed = max(
                (abs(gap) / (abs(self.limits.levels[n]) or 1) for n, gap in gaps.items()),
                default=0.0,
            )
            solution = solution._replace(
                outcome=Outcome(**{name: getattr(exact, name) for name in Outcome._fields}),
                objective=np.float64(objective_value(exact, self.objective)),
                violation=max(solution.violation, missed),
                status_code=np.int64(_exact_status(solution, exact, missed)),
            )
            if not missed > FEASIBILITY or solution.optimality > self.tolerance:
                break
            limits = limits._replace(levels={n: top - gaps[n] for n, top in limits.levels.items()})
        return solution._replace(evaluations=spent)

    def result(self, solution: Solution) -> Result:
        """The equilibrium reached, with the chosen policy in its scenario."""
        chosen = {name: solution.outcome.paths[name] for name in self.instruments.lower}
        paths, given = {**self.scenario.paths, **chosen}, self.scenario.given.union(chosen)
        return Result.assemble(
            with_fields(self.scenario, paths=paths, given=given), solution.outcome
        )

    def optimum(
        self, solution: Solution, baseline: Result, title: str, starts: Any = ()
    ) -> Optimum:
        lower, upper = self.instruments[:2]
        result = self.result(solution)
        welfare = array_module().where(solution.optimal, result.welfare, np.nan)[()]
        return Optimum.assemble(
            result.scenario,
            with_fields(
                result,
                converged=solution.optimal,
                status_code=solution.status_code,
                welfare=welfare,
            ),
            baseline=baseline,
            optimality=solution.optimality,
            objective=solution.objective,
            shadow_prices=solution.shadow_prices,
            evaluations=solution.evaluations,
            starts=tuple(starts),
            bounds={name: (lower[name], upper[name]) for name in lower},
            title=title,
        )


def _exact_status(rounded: Solution, exact: Result, missed: float) -> Status:
    """How a search on the rounded model ended, given the exact equilibrium of its policy."""
    if not exact.converged:
        return Status.NO_EQUILIBRIUM
    return Status(int(rounded.status_code)) if missed <= FEASIBILITY else Status.LIMIT_MISSED
