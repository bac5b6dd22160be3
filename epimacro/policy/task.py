"""A checked policy problem, and running it from a start."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from epimacro.definition.scenario import Scenario
from epimacro.policy.figures import Objective, Rules
from epimacro.policy.instruments import Instruments, Paths
from epimacro.policy.limits import Functions, Limits
from epimacro.policy.problem import Findings, Survey, search_problem, survey
from epimacro.policy.search import Attempt, Ending, search_from
from epimacro.policy.trials import Method
from epimacro.results.horizon import still_moving
from epimacro.results.result import Result
from epimacro.runtime.program import Program
from epimacro.solver.interior import Frame, Search
from epimacro.solver.probe import probe_model, structure_of

OPTIMALITY = 1e-6
MAX_EVALUATIONS = 20_000
#: A state's last step, as a share of its largest, above which the horizon cuts things short.
IN_FULL_SWING = 0.03
#: The most states, values and rates in a period for the sweep, and the most under limits in each
#: period, which L-BFGS keeps badly. At CMV's 24, L-BFGS solves the planner 6 times as fast.
NARROW, WIDEST = 22, 120
#: The most entries in one block for each period of each history. The sweep holds about ten.
MOST_ENTRIES = 3e7
_search = Program(search_problem, probe_model, lengthy=True)
_survey = Program(survey, probe_model, draft=True)


@dataclass
class Task:
    """A checked policy problem, ready to run from any start."""

    scenario: Scenario
    instruments: Instruments
    limits: Limits
    #: For each limit on a function of the result, that function.
    functions: Functions
    objective: Objective
    #: A warm start for the equilibrium under the scenario's own policy.
    unknowns: Any
    tolerance: Any = OPTIMALITY
    max_evaluations: Any = MAX_EVALUATIONS
    #: The reading of `time.monotonic` after which searches stop.
    deadline: float = np.inf
    #: Whether histories that have parted still follow one path, which the sweep cannot express.
    one_path: bool = False
    fills_the_devices: ClassVar[bool] = False
    _surveys: dict[bool, Survey] = field(default_factory=dict, init=False)

    def has_limits(self) -> bool:
        return bool(self.limits.names)

    def run(self, policy: Paths, **terms: Any) -> Ending:
        """Optimise from `policy`, on the `terms` of an `Attempt`."""
        paths = policy, self.scenario.paths
        x, own = (self.instruments.flat(self.instruments.clip(each)) for each in paths)
        return search_from(self, Attempt(x, own, **terms))

    def first_scenario(self) -> Scenario:
        """The scenario with its own policy brought within the bounds."""
        return self.scenario.with_policy(self.instruments.clip(self.scenario.paths))

    def takes_sweep(self) -> bool:
        """The sweep costs the cube of a period's width, and is not parallel in time."""
        structure, periods = structure_of(self.scenario.economy), self.instruments.revised.size
        rates = sum(path.size for path in self.instruments.lower.values()) // periods
        width = structure.states + structure.values + rates
        fits = width <= WIDEST and periods * width**2 <= MOST_ENTRIES and not self.one_path
        limited = len(self.survey(False).limit_weights) >= periods - 1
        return fits and (limited or (width <= NARROW and not self.scenario.economy.parallel))

    def survey(self, ranges: bool) -> Survey:
        if ranges not in self._surveys:
            static = {"objective": self.objective, "functions": self.functions, "ranges": ranges}
            inputs = self.scenario.economy, self.instruments, self.limits, self.unknowns
            self._surveys[ranges] = _survey(*inputs, **static)
        return self._surveys[ranges]

    def search(self, method: Method, rules: Rules, frame: Frame, state: Search) -> Any:
        inputs = self.scenario.economy, self.instruments, self.limits, rules, frame, state
        return _search(*inputs, objective=self.objective, functions=self.functions, method=method)

    def is_cut_short(self, findings: Findings) -> Any:
        outcome, states = findings.outcome, self.scenario.initial
        moving = still_moving(outcome, states, IN_FULL_SWING, or_growing=False)
        return moving & self.scenario.model.stationary_terminal

    def result(self, ending: Ending) -> Result:
        """The equilibrium reached, with the chosen policy in its scenario."""
        chosen, outcome = ending.findings[:2]
        return Result.assemble(self.scenario.with_policy(chosen), outcome)
