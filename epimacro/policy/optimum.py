"""What `optimize` returns."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from epimacro.definition.declarations import Variable
from epimacro.definition.scenario import Scenario
from epimacro.errors import EpimacroWarning, HorizonWarning, InputError
from epimacro.policy.branching import RARE
from epimacro.policy.long_run import LongRun
from epimacro.policy.starts import Start, disagreement
from epimacro.results.result import Result
from epimacro.results.tables import label, number, result_table, welfare_unit
from epimacro.table import Table

US_POPULATION = 330e6
CONTINGENT, FIXED = "Contingent plan", "Fixed path"
_CUT_SHORT = (
    "The search did not converge. This is the best policy that it found within the limits, and "
    "not an optimum."
)
_NO_MAXIMUM = (
    "The gradient is 0 at this policy, but the curvature shows that it is no maximum, so a better "
    "one lies nearby. Try more starts, or start from a slightly different policy."
)


def population_of(scenario: Scenario, asked: float | None = None) -> float:
    """The number of people: as `asked`, or else the scenario's, or else the United States'."""
    if asked is not None and not 0 < asked < np.inf:
        raise InputError(f"The population must be a positive number, not {asked}.")
    return asked or scenario.population or US_POPULATION


def fit_caveats(scenario: Scenario, instruments: list[str]) -> list[str]:
    """What must be said beside a policy that is chosen for a fitted scenario."""
    caveats = list(scenario.fitted.caveats) if scenario.fitted else []
    for name, (_, links, bounds) in scenario.levers.items():
        if name not in instruments and bounds and links and np.any(scenario.paths[name]):
            caveats.append(f"The lever {name} stays as it was, with and without this policy.")
        elif name in instruments and bounds and not bounds[0] <= 0 <= bounds[1]:
            caveats.append(
                f"No policy means {name} = 0, which lies outside the {bounds[0]:.4g} to "
                f"{bounds[1]:.4g} seen in the data. That case is an extrapolation."
            )
    return caveats


class Optimum(Result):
    """The equilibrium under the best policy found, beside the one without policy."""

    #: The equilibrium with the instruments at the model's defaults.
    baseline: Result
    #: The largest entry of the projected gradient, in units of `scale`: 0 at an exact optimum.
    optimality: Float[Array, ""]
    #: The value reached of what was maximised: the welfare, unless another objective was given.
    objective: Float[Array, ""]
    #: For each limit, what one more unit of it would add to the objective, period by period.
    shadow_prices: dict[str, Array]
    #: How many policies were tried by the search that found this one.
    evaluations: Int[Array, ""]
    #: How each start ended. It is empty if there was only one.
    starts: tuple[Start, ...]
    #: The bounds that each instrument had in each period.
    bounds: dict[str, tuple[Array, Array]]
    title: str = eqx.field(static=True)
    #: The length of the objective's gradient at the start of the search.
    scale: Float[Array, ""] = eqx.field(default=1.0, kw_only=True)
    #: 1 if the curvature shows a strict local maximum, 0 if it shows none, and otherwise NaN.
    second_order: Float[Array, ""] = eqx.field(default=np.nan, kw_only=True)
    #: The gain within the horizon and over a longer one, and whether it `leans` on the end date.
    long_run: LongRun = eqx.field(default=LongRun(), kw_only=True)
    #: Why this is no advice: a lever that the fit gave no cost, or no effect.
    flaws: tuple[str, ...] = eqx.field(default=(), static=True, kw_only=True)

    def warnings(self) -> list[tuple[str, type[EpimacroWarning]]]:
        if not self.converged:
            return [(_CUT_SHORT, EpimacroWarning)] if np.isfinite(self.objective) else []
        leaning = [(text, HorizonWarning) for text in self.long_run.notes(self.scenario)]
        caveats = disagreement(self.starts, self.objective, self.scale)
        caveats += [*fit_caveats(self.scenario, list(self.bounds)), *self._rare_notes()]
        if self.second_order == 0:
            caveats.append(_NO_MAXIMUM)
        flaws, others = ([(text, EpimacroWarning) for text in x] for x in (self.flaws, caveats))
        return [*flaws, *leaning, *super().warnings(), *others]

    def _rare_notes(self) -> list[str]:
        chances = np.asarray(self.histories.chance if self.histories else [])
        if not (count := ((chances > 0) & (chances < RARE)).sum()) or self.title == FIXED:
            return []
        return [
            f"{count:,} of the histories have a chance below {RARE:g} each. They barely move the "
            "objective, so their policy keeps to the limits but may be far from their best."
        ]

    @property
    def policy(self) -> dict[str, Array]:
        """The chosen paths. Under risk these are the trunk's, and each `branch` has its own."""
        return {name: self.paths[name] for name in self.bounds}

    @property
    def window(self) -> tuple[int, int]:
        """The first and last period in which policy was free to move."""
        free = [np.nonzero(lower < upper)[0] for lower, upper in self.bounds.values()]
        periods = np.concatenate(free) + int(self.scenario.first_period)
        return (int(periods.min()), int(periods.max())) if len(periods) else (0, -1)

    @property
    def gain(self) -> Any:
        """Welfare above that without policy."""
        return self.welfare - self.baseline.welfare

    @property
    def consumption_equivalent(self) -> ArrayLike:
        """The permanent rise in a healthy person's consumption that is worth the gain."""
        return self.scenario.model.consumption_equivalent(self.gain)

    def lives_saved(self, population: float | None = None) -> Any:
        """Deaths avoided within the horizon. NaN for a model that counts no deaths.

        `population` is the number of people: by default the scenario's, or else that of the United
        States.
        """
        population = population_of(self.scenario, population)
        if "deaths" not in self.summary:
            return np.nan
        return population * (self.baseline.summary["deaths"] - self.summary["deaths"])

    def share_of(self, full: "Optimum") -> float:
        """The share of the gain of `full` that this policy keeps."""
        gained = float(full.gain)
        return (float(self.welfare) - float(full.baseline.welfare)) / gained if gained else np.nan

    def periods_at_bounds(self) -> dict[str, tuple[int, int]]:
        """For each instrument, the free periods that it spends at its lower and upper bound."""
        counts = {}
        for name, bounds in self.bounds.items():
            path, (lower, upper) = np.asarray(self.paths[name]), map(np.asarray, bounds)
            free = lower < upper
            hits = (
                (np.isclose(path, end, 0, 1e-7) & free).reshape(len(path), -1).any(1)
                for end in (lower, upper)
            )
            counts[name] = tuple(int(hit.sum()) for hit in hits)
        return counts  # type: ignore[return-value]

    def _gain_row(self, caption: str, gain: Any) -> tuple[str, str, float]:
        unit = welfare_unit(self.scenario)
        return caption, unit.display_unit, float(gain) * unit.display_factor

    def _long_run_rows(self) -> list[tuple[str, str, float]]:
        run, periods = self.long_run, f"{self.scenario.model.period}s"
        over = f"over {int(run.horizon):,} {periods}"
        if not run.horizon or self.objective == self.welfare:
            return [self._gain_row(f"Welfare gain {over}", run.gain)]
        gained = "Gain in the objective"
        return [(gained, "", float(run.gain_within)), (f"{gained} {over}", "", float(run.gain))]

    def table(self, population: float | None = None) -> Table:
        """The outcomes with and without policy, the gain, and the levels that policy takes.

        `population` is as in `lives_saved`.
        """
        population = population_of(self.scenario, population)
        columns = {
            "No policy": self.baseline,
            self.title if self.converged else "Best so far": self,
        }
        outcomes = result_table(columns, self.scenario.name)
        when, title = ("", outcomes.title)
        if self.histories:
            when, title = " with no event", f"{title}: expected outcomes"
        equivalent = np.asarray(self.consumption_equivalent)[()]
        rows = [
            self._gain_row("Welfare gain", self.gain),
            *self._long_run_rows(),
            ("Gain as lifelong consumption", "%", 100 * equivalent),
            ("Lives saved", f"of {population:,.0f}", np.round(self.lives_saved(population))),
        ]
        cells = [
            [name, unit, "", f"{value:,.0f}" if name == "Lives saved" else number(value)]
            for name, unit, value in rows
            if not np.isnan(value)
        ]
        periods = f"{self.scenario.model.period}s"
        for name, (low, high) in self.periods_at_bounds().items():
            variable, path = self.scenario.variable(name), np.asarray(self.paths[name])
            about, unit = label(name, variable) + when, variable.display_unit
            chosen = np.less(*self.bounds[name]).any(0)
            path = path[:, chosen] if chosen.any() else path
            levels = {"first": path[0].mean(), "lowest": path.min(), "highest": path.max()}
            for which, level in levels.items():
                cells.append([f"{about}, {which}", unit, "", number(level, variable)])
            cells.append([f"{about}, at lower / upper bound", periods, "", f"{low} / {high}"])
        first, last = self.window
        if 0 < last - first + 1 < self.scenario.horizon and not self.histories:
            span = " to ".join(map(self.scenario.period_text, (first, last)))
            cells.append(["Policy in force", periods, "", span])
        for name, prices in self.shadow_prices.items():
            total = number(np.asarray(prices).sum(), Variable())
            cells.append([f"Shadow price of the limit on {name}", "per unit", "", total])
        cells.append(["Projected gradient", "", "", f"{float(self.optimality):.1e}"])
        verdict = {1.0: "passed", 0.0: "failed"}.get(float(self.second_order), "no verdict")
        cells.append(["Second-order test", "", "", verdict])
        return Table(title, outcomes.header, [*outcomes.rows, *cells])
