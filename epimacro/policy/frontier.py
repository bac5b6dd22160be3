"""The pandemic possibility frontier: the least consumption loss for each death toll."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from epimacro.definition.scenario import Scenario
from epimacro.errors import ConvergenceError, InputError, unknown_name
from epimacro.policy.instruments import as_names, choose_instruments, no_policy
from epimacro.policy.limits import checked_limits
from epimacro.policy.ramsey import optimize_quietly, standing_limits
from epimacro.policy.search import Ending
from epimacro.policy.task import OPTIMALITY, Task
from epimacro.progress import searching
from epimacro.results.result import Result
from epimacro.results.solve import require_scenario, solve, solve_quietly
from epimacro.results.tables import Tabular, label, number, welfare_and_figures
from epimacro.solver.interior import FEASIBILITY
from epimacro.solver.status import Status
from epimacro.table import Table

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Frontier(Tabular):
    """`points` run from the fewest deaths to the most. `marked` holds other policies, by label."""

    points: list[Result]
    marked: dict[str, Result]
    #: The summary figures that are traded off.
    toll: str
    loss: str
    notes: list[str]

    def labelled(self) -> list[tuple[str, Result]]:
        """Each point under the label `"frontier"`, then each marked policy under its own."""
        return [*(("frontier", point) for point in self.points), *self.marked.items()]

    def to_dataframe(self) -> "pd.DataFrame":
        """One row for each point and marked policy: its welfare and summary figures."""
        import pandas as pd

        rows = [{"policy": name, **welfare_and_figures(result)} for name, result in self.labelled()]
        return pd.DataFrame(rows).set_index("policy")

    def table(self) -> Table:
        """Each policy's toll, loss and welfare, and whether its epidemic ends in the horizon."""
        scenario = self.points[0].scenario
        shown = {name: scenario.variable(name) for name in (self.toll, self.loss)}
        header = [f"{label(name, about)} ({about.display_unit})" for name, about in shown.items()]
        rows = [
            [
                name,
                *(number(r.summary[n], about) for n, about in shown.items()),
                number(r.welfare),
                "no" if scenario.model.notes(r.paths, r.summary) else "yes",
            ]
            for name, r in self.labelled()
        ]
        title = f"{scenario.name}: pandemic possibility frontier"
        return Table(title, ["Policy", *header, "Welfare", "Over by the horizon"], rows)


@searching()
def frontier(
    scenario: Scenario,
    points: int = 12,
    *,
    policies: Mapping[str, Scenario | Result] | None = None,
    instrument: Any = None,
    bounds: Any = None,
    toll: str = "deaths",
    loss: str = "consumption_loss",
    progress: Callable[[int, int], None] | None = None,
) -> Frontier:
    """Minimise `loss` under each of `points` limits on `toll`, both of them summary figures.

    No policy, the welfare optimum and the scenario's own policy are marked, as are any `policies`,
    which are scenarios or results by label. `instrument` and `bounds` are as in `optimize`.
    `progress` is called with the searches done and their total.
    """
    require_scenario(scenario)
    if not 2 <= points <= 1000:
        raise InputError(f"A frontier needs between 2 and 1,000 points, not {points}.")
    instruments = choose_instruments(scenario, instrument, bounds)
    untouched = solve_quietly(no_policy(scenario, as_names(instrument) or None))
    for name in (toll, loss):
        if name not in untouched.summary:
            raise unknown_name(
                f"summary figure of {scenario.name} to trade off:", name, untouched.summary
            )
    marked, notes = {"No policy": untouched}, []
    if not np.isnan(untouched.welfare):
        try:
            marked["Ramsey"] = optimize_quietly(scenario, instrument=instrument, bounds=bounds)
        except ConvergenceError as error:
            notes.append(f"The welfare optimum is not marked. {error}")
    if any(not np.array_equal(scenario.paths[n], untouched.paths[n]) for n in instruments.lower):
        marked["Own policy"] = solve_quietly(scenario)
    for name, other in (policies or {}).items():
        marked[name] = other if isinstance(other, Result) else solve_quietly(other)

    ends = [solve(scenario.replace(**end), throw=False) for end in instruments[:2] if _finite(end)]
    known = [
        result for result in [untouched, marked.get("Ramsey"), *ends] if result and result.converged
    ]
    safest = min(known, key=lambda result: result.summary[toll])
    tolls = np.linspace(untouched.summary[toll], safest.summary[toll], points + 1)[:-1]
    standing = standing_limits(scenario, list(instruments.lower))

    # The problem is not convex: slowing the epidemic and suppressing it are separate optima. So
    # the limits are walked from both ends, and the better policy is kept at each.
    found: dict[float, Ending] = {}
    for turn, (limits, start) in enumerate([(tolls, untouched), (tolls[::-1], safest)]):
        policy = start.paths
        for index, limit in enumerate(limits):
            caps = checked_limits(scenario, {**standing, toll: limit}, {})
            task = Task(scenario, instruments, *caps, f"-{loss}", start.unknowns, OPTIMALITY, 2000)
            ending = task.run(policy, firm=1.0)
            if ending.status == Status.CONVERGED:
                policy = ending.findings.policy
                found[limit] = max(found.get(limit, ending), ending, key=lambda x: x.objective)
            if progress:
                progress(turn * points + index + 1, 2 * points)
    if not found:
        raise ConvergenceError(f"No point of the frontier of {scenario.name} has an optimum.")
    if missing := len(set(tolls)) - len(found):
        notes.append(f"{missing} of the {points} points had no optimum, and are left out.")
    results = _undominated([task.result(ending) for ending in found.values()], toll, loss)
    if unfinished := sum(bool(result.notes) for result in results):
        notes.append(
            f"At {unfinished} of the points the epidemic is not over at the horizon: they postpone "
            "some deaths that a longer horizon would count."
        )
    return Frontier(results, marked, toll, loss, notes)


def _finite(paths: Mapping[str, Any]) -> bool:
    return all(np.isfinite(path).all() for path in paths.values())


def _undominated(results: list[Result], toll: str, loss: str) -> list[Result]:
    kept: list[Result] = []
    for result in sorted(results, key=lambda result: result.summary[toll]):
        if not kept or result.summary[loss] < kept[-1].summary[loss] - FEASIBILITY:
            kept.append(result)
    return kept
