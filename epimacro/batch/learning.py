"""A policy that is the same for all draws until a date, by which the true one is learnt."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epimacro.batch.robust_problem import RobustTask
from epimacro.definition.entries import split_entries
from epimacro.definition.layout import widened
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.policy.branching import Columns, branched
from epimacro.policy.instruments import Paths, choose_instruments, chosen_groups
from epimacro.policy.search import Ending
from epimacro.policy.starts import run_starts
from epimacro.results.tables import number, welfare_unit
from epimacro.table import Table


class Learning(NamedTuple):
    """What it is worth to learn the true draw by `period`, from `optimize_robust`.

    `never`, `learnt` and `known` are the expected welfare if the draw is never learnt, is learnt by
    then, or is known from the start. `policies` holds each instrument's whole path, with a row for
    each draw.
    """

    period: int
    never: float
    learnt: float
    known: float
    policies: dict[str, np.ndarray]

    @property
    def value(self) -> float:
        """What learning by that period adds to expected welfare."""
        return self.learnt - self.never

    @property
    def share(self) -> float:
        """`value` as a share of the value of knowing the draw from the start."""
        return self.value / (self.known - self.never or np.nan)

    def to_dataframe(self, scenario: Scenario) -> pd.DataFrame:
        """The policies, with a row for each draw and each period of `scenario`."""
        columns = split_entries(scenario.model, self.policies, 2)
        draws = range(len(next(iter(columns.values()))))
        periods = int(scenario.first_period) + np.arange(scenario.horizon)
        index = pd.MultiIndex.from_product([draws, periods], names=["draw", "period"])
        return pd.DataFrame({name: column.ravel() for name, column in columns.items()}, index)

    def table(self, scenario: Scenario) -> Table:
        """The three cases and the value of each, in the units and dates of `scenario`."""
        unit, when = welfare_unit(scenario), scenario.period_text(self.period)
        cases = {
            "Never": self.never,
            f"By {scenario.model.period} {when}": self.learnt,
            "From the start": self.known,
        }
        rows = []
        for caption, welfare in cases.items():
            gain: Any = np.float64(welfare - self.never)
            shares = (
                gain / (self.known - self.never or np.nan),
                scenario.model.consumption_equivalent(gain),
            )
            percents = [number(100 * share) for share in shares]
            rows.append([caption, number(welfare, unit), number(gain, unit), *percents])
        header = [
            f"Expected welfare, {unit.display_unit}",
            "Value of learning",
            "% of the most",
            "% of lifelong consumption",
        ]
        return Table("The value of learning", ["The draw is learnt", *header], rows)


def learning_period(scenario: Scenario, when: Any, tail: float) -> int:
    period, first = scenario.period_of(when), int(scenario.first_period)
    whole = isinstance(period, int | np.integer) and not isinstance(period, bool)
    if not (whole and first <= period <= first + scenario.horizon):
        raise InputError(
            f"The draw must be learnt in a period from {first} to {first + scenario.horizon}, "
            f"not {when!r}."
        )
    if tail != 1:
        raise InputError(
            "Learning needs the mean over all draws. With a tail, the other draws do not count, so "
            "they would have no best policy to turn to."
        )
    return int(period)


def search_with_learning(
    task: RobustTask,
    offset: int,
    guesses: tuple[Paths, Paths],
    starts: int | None,
    rule: dict[str, Any],
) -> tuple[RobustTask, list[Ending]]:
    """Searches from two `guesses`: the one policy for all, and each draw's own after `offset`."""
    scenario, count, (common, informed) = task.scenario, len(task.draws), guesses
    early = np.broadcast_to(
        np.arange(scenario.horizon)[:, None] < offset, (scenario.horizon, count)
    )
    own = {name: np.repeat(scenario.paths[name][:, None], count, 1) for name in common}
    follows = {name: widened(early & (np.arange(count) > 0), path) for name, path in own.items()}
    weights = np.where(early, 1.0, 1 / count)
    groups = chosen_groups(scenario, rule.get("instrument"))
    kept = {name: ~chosen for name, chosen in groups.items()}
    columns = Columns(np.full(count, offset), own, follows, kept, weights)
    plain = choose_instruments(scenario, **{**rule, "block": 1})
    instruments = branched(scenario, plain, columns, rule.get("window"), rule.get("block", 1))
    task, turning = replace(task, instruments=instruments), {}
    for name, path in common.items():
        each = informed[name].swapaxes(0, 1)
        turning[name] = np.where(widened(early, each) | np.isnan(each), path[:, None], each)
    endings = run_starts(task, common, starts or 1)
    return task, [*endings, *run_starts(task, turning, 1)]
