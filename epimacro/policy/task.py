"""A checked policy problem, and running it from a start."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np

from epimacro.definition.methods import PARALLEL
from epimacro.definition.scenario import Scenario
from epimacro.policy.instruments import Instruments, Paths
from epimacro.policy.limits import Functions, Limits
from epimacro.policy.problem import NEARNESS, Objective, limit_numbers, solve_problem
from epimacro.policy.rounds import Method, Position, Report, Terms
from epimacro.policy.schedule import Origin
from epimacro.policy.search import search_from
from epimacro.policy.second_order import Reached, solve_by_barrier
from epimacro.policy.slices import in_slices
from epimacro.policy.starts import Ending
from epimacro.results.horizon import still_moving
from epimacro.results.result import Result
from epimacro.runtime.eager import needs_values
from epimacro.runtime.flow import has_values
from epimacro.runtime.lockstep import in_lockstep
from epimacro.runtime.program import Program
from epimacro.solver.probe import probe_model, structure_of

OPTIMALITY = 1e-6
MAX_EVALUATIONS = 20_000
#: A state's last step, as a share of its largest, above which the horizon cuts things short.
IN_FULL_SWING = 0.03
#: The most controls and states in a period for which the barrier method compiles in good time.
MOST_CONTROLS, MOST_STATES = 24, 100
_solve_problem = Program(solve_problem, probe_model, lengthy=True)
_by_barrier = Program(solve_by_barrier, probe_model, lengthy=True)
_limit_numbers = Program(limit_numbers, probe_model, draft=True)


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
    fills_the_devices: ClassVar[bool] = False
    #: The equilibrium that the very first round began with.
    _first: Any = field(default=None, init=False)

    def run(self, policy: Paths, multipliers: Any = None) -> Ending:
        """Optimise from `policy`, with a guess at the limits' multipliers."""
        x = self.instruments.flat(self.instruments.clip(policy))
        return search_from(self, Origin(x, x), self.scenario.cold_start, multipliers)

    def first_scenario(self) -> Scenario:
        """The scenario with its own policy brought within the bounds."""
        return self.scenario.with_policy(self.instruments.clip(self.scenario.paths))

    def run_round(self, method: Method, position: Position, terms: Terms) -> Report:
        # The parallel route always runs in slices, so that a row ends alike alone and in a batch.
        if has_values() and (in_lockstep() or self.scenario.method == PARALLEL):
            return in_slices(partial(self._descend, method), position, terms)
        return self._descend(method, position, terms)

    def _descend(self, method: Method, position: Position, terms: Terms) -> Report:
        inputs = self.scenario.economy, self.instruments, self.limits, position, terms
        static = {"objective": self.objective, "functions": self.functions, "method": method}
        report = _solve_problem(*inputs, **static)
        self._remember(report.findings.first)
        return report

    def limit_numbers(self, method: Method) -> Any:
        if not (any(self.limits) or method.ranges):
            return np.zeros(0)
        economy = self.scenario.economy
        return _limit_numbers(economy, self.limits, functions=self.functions, method=method)

    @needs_values
    def by_barrier(self, x: Any, scale: Any, weight: float) -> Reached | None:
        """The barrier method's optimum, for a problem that it suits."""
        economy, instruments = self.scenario.economy, self.instruments
        if self.scenario.risk:
            return None
        if self.scenario.unknown_count or self.limits.changes or self.objective == NEARNESS:
            return None
        structure, controls = structure_of(economy), len(x) // self.scenario.horizon
        small = controls <= MOST_CONTROLS and 0 < structure.states <= MOST_STATES
        if structure.values or not (small and instruments.revised.all() and 0 < scale < np.inf):
            return None
        static = {"objective": self.objective, "functions": self.functions}
        return _by_barrier(economy, instruments, self.limits, x, scale, weight, **static)

    def is_cut_short(self, report: Report) -> Any:
        outcome, states = report.findings.outcome, self.scenario.initial
        moving = still_moving(outcome, states, IN_FULL_SWING, or_growing=False)
        return moving & self.scenario.model.stationary_terminal

    @needs_values
    def _remember(self, first: Any) -> None:
        self._first = self._first or first

    @needs_values
    def solved_already(self, scenario: Scenario) -> Result | None:
        """The scenario's equilibrium, if the search began with it."""
        first, names = self._first, self.instruments.lower
        if self.scenario.risk and self.scenario.risk.plan:
            return None
        same = all(np.array_equal(first.paths[name], scenario.paths[name]) for name in names)
        return Result.assemble(scenario, first) if same and first.converged else None

    def result(self, report: Report) -> Result:
        """The equilibrium reached, with the chosen policy in its scenario."""
        chosen, outcome = report.findings[:2]
        return Result.assemble(self.scenario.with_policy(chosen), outcome)
