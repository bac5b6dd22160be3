"""What it is worth to be better prepared, if policy is then the best that it can be."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from epimacro import progress as display
from epimacro.definition.entries import stem_of
from epimacro.definition.scenario import Scenario
from epimacro.errors import ConvergenceError, InputError
from epimacro.notes import note
from epimacro.policy.optimum import Optimum
from epimacro.policy.ramsey import optimize_quietly, with_objective
from epimacro.results.gradient import welfare_gradient
from epimacro.results.solve import require_scenario
from epimacro.results.tables import Tabular, number, welfare_and_figures, welfare_unit
from epimacro.table import Table

if TYPE_CHECKING:
    import pandas as pd

AS_IT_IS, TOGETHER = "As it is", "All together"
#: A projected gradient above this shows that something other than its bounds holds a policy.
STATIONARY = 1e-4
Measures = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Preparedness(Tabular):
    """For each scenario, the optimum as it is and under each measure."""

    #: By the name of the scenario, and then by the label of the measure.
    optima: dict[str, dict[str, Optimum]]
    #: For each scenario, the derivative of the best welfare in each parameter that a measure moves.
    marginal_values: dict[str, dict[str, float]]

    @property
    def gains(self) -> dict[str, dict[str, float]]:
        """The rise in welfare, which is the fall in total cost, from each measure."""
        return {
            name: {m: _unless_noise(x.welfare - base.welfare, base) for m, x in measured}
            for name, found in self.optima.items()
            for (_, base), *measured in [found.items()]
        }

    @property
    def scenario(self) -> Scenario:
        """The first scenario with no measure, under its best policy."""
        return next(iter(self.optima.values()))[AS_IT_IS].scenario

    @property
    def _place(self) -> str:
        place = f" in {self.scenario.country}"
        return place if all(name.endswith(place) for name in self.optima) else ""

    @property
    def title(self) -> str:
        """The heading of the table and the plot, with the country if all scenarios share one."""
        return f"The value of preparedness{self._place}"

    def short_name(self, name: str) -> str:
        """A scenario's name, without the country that the title has."""
        return name.removesuffix(self._place)

    def to_dataframe(self) -> "pd.DataFrame":
        """One row for each scenario and measure: the gain, the welfare and the summary figures."""
        import pandas as pd

        gains = self.gains
        rows = {
            (name, measure): {"gain": gains[name].get(measure, 0.0), **welfare_and_figures(best)}
            for name, found in self.optima.items()
            for measure, best in found.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["scenario", "measure"])

    def table(self) -> Table:
        """The gains, marginal values and lives saved, with a column for each scenario."""
        unit, rows = welfare_unit(self.scenario), []
        base = {name: found[AS_IT_IS] for name, found in self.optima.items()}

        def add(caption: str, units: str, cells: Mapping[str, str]) -> None:
            rows.append([caption, units, *(cells.get(name, "-") for name in base)])

        def by_name(values: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
            keys = dict.fromkeys(key for found in values.values() for key in found)
            return {k: {name: x[k] for name, x in values.items() if k in x} for k in keys}

        as_it_is = {name: number(best.welfare, unit) for name, best in base.items()}
        add("Welfare as it is, under the best policy", unit.display_unit, as_it_is)
        for measure, gains in by_name(self.gains).items():
            cells = {name: number(gain, unit) for name, gain in gains.items()}
            add(f"Gain: {measure}", unit.display_unit, cells)
        for name, slopes in by_name(self.marginal_values).items():
            about = base[next(iter(slopes))].scenario.variable(name)
            each = f"{name} + 1" + f" ({about.unit})" * bool(about.unit)
            cells = {scenario: number(slope, unit) for scenario, slope in slopes.items()}
            add(f"Marginal value: {each}", unit.display_unit, cells)
        if all("deaths" in x.summary and x.scenario.population for x in base.values()):
            for measure, optima in list(by_name(self.optima).items())[1:]:
                saved = {name: _deaths(base[name]) - _deaths(x) for name, x in optima.items()}
                cells = {name: f"{round(lives):,}" for name, lives in saved.items()}
                add(f"Lives saved: {measure}", "people", cells)
        return Table(self.title, ["Figure", "Unit", *map(self.short_name, base)], rows)


def _unless_noise(gain: Any, base: Optimum) -> float:
    """The gain, or 0 if it is as small as the difference between two solves of one economy."""
    return 0.0 if abs(gain) < 1e-9 * abs(base.welfare) else float(gain)


def _deaths(best: Optimum) -> float:
    return float(np.sum(best.summary["deaths"])) * (best.scenario.population or np.nan)


@display.searching()
def preparedness(
    scenarios: Scenario | Sequence[Scenario],
    measures: Measures | None = None,
    *,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Preparedness:
    """The gain in welfare from each measure and from all together, with policy chosen anew.

    `scenarios` is one scenario, or several with distinct names. `measures` maps a label to changes
    of parameters, and is by default the model's own. `progress` is called with the optima found and
    their total. `options` go to `optimize`.

    The marginal values are exact: at an optimum, policy's response adds nothing.
    """
    cases = _cases(scenarios, measures, options)
    total, optima, slopes = sum(len(found) for found, _ in cases.values()), {}, {}
    for name, (variants, parameters) in cases.items():
        for text in variants[AS_IT_IS].country_notes():
            note(text)
        optima[name] = found = dict[str, Optimum]()
        for measure, scenario in variants.items():
            found[measure] = _optimum(scenario, f"{name}, {measure.lower()}", options)
            if progress:
                progress(sum(map(len, optima.values())), total)
        slopes[name] = _marginal_values(found[AS_IT_IS], parameters, options)
    return Preparedness(optima, slopes)


def _cases(
    scenarios: Any, measures: Measures | None, options: dict[str, Any]
) -> dict[str, tuple[dict[str, Scenario], list[str]]]:
    """Each scenario under each measure, checked before any work, and the parameters that move."""
    cases, objective = {}, options.pop("objective", "welfare")
    for scenario in scenarios if isinstance(scenarios, list | tuple) else [scenarios]:
        require_scenario(scenario, auto_horizon=True)
        scenario, left = with_objective(scenario, objective)
        if left != "welfare":
            raise InputError("Preparedness is valued by welfare, so it takes no other objective.")
        own = dict(scenario.model.measures() if measures is None else measures)
        if not own or not all(isinstance(x, Mapping) and x for x in own.values()):
            raise InputError(
                f"Name the measures for {scenario.name}, each with the parameters that it changes: "
                "--measure NAME=VALUE, or {label: {name: value}}."
            )
        if scenario.name in cases or own.keys() & {AS_IT_IS, TOGETHER}:
            raise InputError(f"Scenarios and measures need distinct names: see {scenario.name}.")
        together = {name: value for changes in own.values() for name, value in changes.items()}
        if len(own) > 1 and len(together) == sum(map(len, own.values())):
            own[TOGETHER] = together
        variants = {measure: scenario.replace(**changes) for measure, changes in own.items()}
        settable = [name for name in together if stem_of(name) in scenario.parameters]
        cases[scenario.name] = {AS_IT_IS: scenario, **variants}, settable
    if not cases:
        raise InputError("Give at least one scenario.")
    return cases


def _optimum(scenario: Scenario, case: str, options: dict[str, Any]) -> Optimum:
    try:
        best = optimize_quietly(scenario, **{**options, "throw": True})
    except ConvergenceError as error:
        raise ConvergenceError(f"For {case}: {error}", error.result) from None
    for text, kind in best.warnings():
        if text not in scenario.country_notes():
            note(f"For {case}: {text}", kind)
    return best


def _marginal_values(best: Optimum, names: list[str], options: dict[str, Any]) -> dict[str, float]:
    """For an array, the value of adding 1 to each entry.

    NaN where a limit, a range or a kink holds the policy, since a parameter may move that too.
    """
    slopes = welfare_gradient(best.scenario, *names, *best.bounds)[1]
    held = any(np.any(price) for price in best.shadow_prices.values())
    # These rules leave a slope in single periods, but no parameter moves them.
    if not options.keys() & {"block", "uniform", "tied", "max_change"}:
        for name, path in best.policy.items():
            step = np.clip(path + slopes[name] / best.scale, *best.bounds[name]) - path
            held |= bool(np.abs(step).max() > STATIONARY)
    if held and names:
        note(
            f"A limit holds the best policy in {best.scenario.name}, so it has no marginal values."
        )
    return {name: np.nan if held else float(np.sum(slopes[name])) for name in names}
