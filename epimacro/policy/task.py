"""A checked policy problem, and running it from a start."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epimacro.definition.module import with_fields
from epimacro.definition.scenario import Scenario
from epimacro.policy.instruments import Instruments, Paths
from epimacro.policy.limits import Functions, Limits
from epimacro.policy.problem import Objective, no_multipliers, solve_problem
from epimacro.policy.rounds import Method, Position, Report, Terms
from epimacro.policy.schedule import Origin
from epimacro.policy.search import search_from
from epimacro.policy.starts import Ending
from epimacro.results.horizon import still_moving
from epimacro.results.result import Result
from epimacro.runtime.eager import needs_values
from epimacro.runtime.program import Program
from epimacro.solver.probe import probe_model

OPTIMALITY = 1e-6
MAX_EVALUATIONS = 20_000
#: A state's last step, as a share of its largest, above which the horizon cuts things short.
IN_FULL_SWING = 0.03
_solve_problem = Program(solve_problem, probe_model)
_no_multipliers = Program(no_multipliers, probe_model, draft=True)


@dataclass
class Task:
    """A checked policy problem, ready to run from any start."""

    scenario: Scenario
    instruments: Instruments
    limits: Limits
    #: For each limit on a function of the result, that function.
    functions: Functions
    objective: Objective = "welfare"
    tolerance: Any = OPTIMALITY
    max_evaluations: Any = MAX_EVALUATIONS
    #: The equilibrium that the very first round began with.
    _first: Any = field(default=None, init=False)

    def run(self, policy: Paths, multipliers: Any = None) -> Ending:
        """Optimise from `policy`, with a guess at the limits' multipliers."""
        x = self.instruments.flat(self.instruments.clip(policy))
        return search_from(self, Origin(x, x), self.scenario.cold_start, multipliers)

    def run_round(self, method: Method, position: Position, terms: Terms) -> Report:
        inputs = self.scenario.economy, self.instruments, self.limits, position, terms
        static = {"objective": self.objective, "functions": self.functions, "method": method}
        report = _solve_problem(*inputs, **static)
        self._remember(report.findings.first)
        return report

    def no_multipliers(self, method: Method) -> Any:
        if not (any(self.limits) or method.ranges):
            return np.zeros(0)
        economy = self.scenario.economy
        return _no_multipliers(economy, self.limits, functions=self.functions, method=method)

    def is_cut_short(self, report: Report) -> Any:
        moving = still_moving(report.findings.outcome, self.scenario.initial, IN_FULL_SWING, False)
        return moving & self.scenario.model.stationary_terminal

    @needs_values
    def _remember(self, first: Any) -> None:
        self._first = self._first or first

    @needs_values
    def solved_already(self, scenario: Scenario) -> Result | None:
        """The scenario's equilibrium, if the search began with it."""
        first, names = self._first, self.instruments.lower
        same = all(np.array_equal(first.paths[name], scenario.paths[name]) for name in names)
        return Result.assemble(scenario, first) if same else None

    def result(self, report: Report) -> Result:
        """The equilibrium reached, with the chosen policy in its scenario."""
        chosen, outcome = report.findings[:2]
        paths, given = {**self.scenario.paths, **chosen}, self.scenario.given.union(chosen)
        return Result.assemble(with_fields(self.scenario, paths=paths, given=given), outcome)
