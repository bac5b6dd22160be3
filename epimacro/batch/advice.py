"""What `advise` returns: three policies side by side, with bands."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epimacro.batch.outcomes import Outcomes
from epimacro.definition.scenario import Scenario
from epimacro.policy.optimum import Optimum
from epimacro.results.result import Result
from epimacro.results.tables import Tabular, label, welfare_unit
from epimacro.table import Table

ACTUAL, NONE, BEST = "What happened", "No policy", "Best policy"
#: The ends of a band, as quantiles of the draws.
BAND = (0.025, 0.975)


@dataclass(frozen=True)
class Advice(Tabular):
    """What `advise` returns: what happened, no policy and the best policy, side by side.

    `results` maps `"What happened"`, `"No policy"` and `"Best policy"` to their equilibria at the
    estimates, and `optimum` is the `Optimum` behind the last. If no policy can be recommended, that
    entry is absent, `optimum` is None, and `notes` say why. `instruments` names the paths that
    differ, and `since` is the period from which they do, or None for the start.

    `estimated` holds each policy's `deaths`, `consumption` and `welfare` at the estimates, and
    `drawn` the same for each draw that could be solved. `shown` names the paths that stand for
    deaths and consumption.
    """

    results: dict[str, Result]
    optimum: Optimum | None
    instruments: tuple[str, ...]
    since: int | None
    estimated: dict[str, Outcomes]
    drawn: dict[str, Outcomes]
    shown: dict[str, str]
    notes: tuple[str, ...]

    @property
    def scenario(self) -> Scenario:
        """The scenario under the policy that it came with."""
        return self.results[ACTUAL].scenario

    @property
    def policy(self) -> dict[str, np.ndarray]:
        """The best path of each instrument, with any past before it. Empty if there is none."""
        best = self.results.get(BEST)
        return {name: np.asarray(best.paths[name]) for name in self.instruments} if best else {}

    def _figures(self, outcomes: dict[str, Outcomes]) -> dict[str, tuple[str, str, dict[str, Any]]]:
        """Each figure's caption, its unit, and for each policy a value for each draw."""
        scenario, figures = self.scenario, {}
        first, periods = int(scenario.first_period), scenario.horizon
        seen = min(scenario.fitted.periods, periods) if scenario.fitted else periods
        spans = {"_in_data": seen, "": periods} if 0 < seen < periods else {"": periods}

        def until(count: int) -> str:
            days = scenario.calendar
            last = first + count - 1
            return str(days.last_day(last)) if days else f"{scenario.model.period} {last}"

        def add(name: str, caption: str, unit: str, values: np.ndarray) -> None:
            if not np.isnan(values).all():
                figures[name] = caption, unit, dict(zip(outcomes, values, strict=True))

        deaths, spending, welfare, worth = map(np.array, zip(*outcomes.values(), strict=True))
        unit, factor = self.deaths_unit
        spent = scenario.variable(self.shown.get("consumption", ""))
        deaths, spending = factor * deaths, spent.display_factor * spending
        for suffix, count in spans.items():
            add(f"deaths{suffix}", f"Deaths by {until(count)}", unit, deaths[..., count - 1])
        add("lives_saved", "Lives saved against what happened", unit, (deaths[0] - deaths)[..., -1])
        for suffix, count in spans.items():
            caption, mean = f"Consumption, mean to {until(count)}", spending[..., :count].mean(-1)
            add(f"consumption{suffix}", caption, spent.display_unit, mean)
        about = welfare_unit(scenario)
        gains = about.display_factor * (welfare - welfare[0])
        add("welfare_gain", "Welfare against what happened", about.display_unit, gains)
        add("consumption_equivalent", "The same, as lifelong consumption", "%", 100 * worth)
        return figures

    @property
    def deaths_unit(self) -> tuple[str, float]:
        """The unit in which deaths are shown, and what their path is multiplied by."""
        about = self.scenario.variable(self.shown.get("deaths", ""))
        people = self.scenario.population
        could_be_share = not about.unit and not (self.estimated[ACTUAL].deaths > 1).any()
        if people and (about.unit == "share" or could_be_share):
            return "people", people
        return about.display_unit, about.display_factor

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each figure and policy: its `value`, and its 95% band from `low` to `high`."""
        drawn, rows = self._figures(self.drawn) if self.drawn else {}, {}
        for name, (caption, unit, values) in self._figures(self.estimated).items():
            for policy, value in values.items():
                band = np.quantile(drawn[name][2][policy], BAND) if drawn else [np.nan] * 2
                rows[name, policy] = [caption, unit, float(value[0]), *band]
        index = pd.MultiIndex.from_tuples(rows, names=["figure", "policy"])
        return pd.DataFrame(rows.values(), index, ["caption", "unit", "value", "low", "high"])

    def table(self) -> Table:
        """Each figure under each policy, with its 95% band if there are draws."""
        rows = []
        for _, figure in self.to_dataframe().groupby("figure", sort=False):
            caption, unit = figure.iloc[0][["caption", "unit"]]
            digits = _digits(figure["value"], unit)
            cells = [_cell(row, digits) for row in figure[["value", "low", "high"]].to_numpy()]
            rows.append([caption, unit, *cells])
        for name in self.instruments:
            about = self.scenario.variable(name)
            means = [about.display_factor * np.mean(r.paths[name]) for r in self.results.values()]
            rows.append(
                [f"{label(name, about)}, mean", about.display_unit, *(f"{x:.4g}" for x in means)]
            )
        return Table(self.title, ["Figure", "Unit", *self.results], rows)

    @property
    def title(self) -> str:
        """The heading of the table and the figure. It names any parameter not identified."""
        since = ""
        if self.since is not None:
            since = f" from {self.scenario.model.period} {self.scenario.period_text(self.since)}"
        count = len(self.drawn[ACTUAL].welfare) if self.drawn else 0
        bands = f"; 95% bands from {count:,} draws" * bool(count)
        names = self.scenario.fitted.unidentified if self.scenario.fitted else []
        unidentified = f"; not identified: {', '.join(names)}" * bool(names)
        return f"{self.scenario.name}: policies{since}{bands}{unidentified}"


def _digits(values: pd.Series, unit: str) -> int:
    """Whole people, and otherwise about four digits of the row's largest value."""
    largest = values.abs().max()
    if unit == "people" or not largest:
        return 0
    return int(np.clip(3 - np.floor(np.log10(largest)), 0, 12))


def _cell(figures: np.ndarray, digits: int) -> str:
    value, low, high = figures
    value_text, low_text, high_text = (f"{x:z,.{digits}f}" for x in (value, low, high))
    banded = not np.isnan(low) and not value_text == low_text == high_text
    return f"{value_text} ({low_text} to {high_text})" if banded else value_text
