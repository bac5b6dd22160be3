"""`follow_trigger`: the equilibrium under a rule with thresholds, which people foresee."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import numpy as np

from epimacro.definition.declarations import Variable
from epimacro.definition.module import with_fields
from epimacro.definition.scenario import Scenario
from epimacro.errors import ConvergenceError, EpimacroWarning, HorizonWarning, InputError
from epimacro.policy.instruments import (
    as_names,
    default_instruments,
    no_policy,
    require_whole_paths,
)
from epimacro.policy.optimum import Optimum, fit_caveats
from epimacro.policy.trigger_dates import Dates, UnsolvedTrial
from epimacro.policy.trigger_rule import Trigger, named_levels
from epimacro.progress import searching
from epimacro.results.diagnostics import explain_failure
from epimacro.results.horizon import equilibrium_settled, lengthen
from epimacro.results.result import Result
from epimacro.results.solve import TOLERANCE, require_scenario, solve_quietly, warn_of_notes
from epimacro.results.tables import label, number, result_table, welfare_unit
from epimacro.runtime.flow import has_values
from epimacro.table import Table

MOST_SPELLS_SHOWN = 12


class Triggered(Result):
    """The equilibrium under a trigger, beside the one without policy."""

    #: The equilibrium with the rule's instruments at the model's defaults.
    baseline: Result
    #: The rule, with its level by instrument.
    trigger: Trigger = eqx.field(static=True)
    #: The first and last period of each closure.
    spells: tuple[tuple[int, int], ...] = eqx.field(static=True)
    #: The best policy with the same instruments, if it was sought.
    unrestricted: Optimum | None = eqx.field(default=None, kw_only=True)

    @property
    def gain(self) -> Any:
        """Welfare above that without policy."""
        return self.welfare - self.baseline.welfare

    @property
    def share_of_gain(self) -> float:
        """The share that the rule keeps of the unrestricted gain in welfare."""
        full = float(self.unrestricted.gain) if self.unrestricted else np.nan
        return float(self.gain) / full if full > 1e-9 * abs(self.welfare) else np.nan

    def beside(self, unrestricted: Optimum | None) -> "Triggered":
        """The same result, with this optimum as the one that it is compared with."""
        return with_fields(self, unrestricted=unrestricted)

    @property
    def compared(self) -> dict[str, Result]:
        """No policy, the trigger and any unrestricted optimum, by label."""
        best = {"Unrestricted": self.unrestricted} if self.unrestricted else {}
        return {"No policy": self.baseline, "Trigger": self, **best}

    def warnings(self) -> list[tuple[str, type[EpimacroWarning]]]:
        scenario, found = self.scenario, super().warnings()
        last = int(scenario.first_period) + scenario.horizon - 1
        if not self.spells:
            found.append(("The rule never closes within the horizon.", EpimacroWarning))
        elif self.spells[-1][1] == last and scenario.model.stationary_terminal:
            found.append(("The rule's last closure is in force at the horizon.", HorizonWarning))
        full = self.unrestricted
        for text in full.long_run.notes(full.scenario) if full else ():
            found.append((f"The unrestricted optimum is in doubt. {text}", HorizonWarning))
        caveats = [*(full.flaws if full else ()), *fit_caveats(scenario, list(self.trigger.level))]
        return [*found, *((text, EpimacroWarning) for text in caveats)]

    def table(self) -> Table:
        """The outcomes of all that is `compared`, and the rule's thresholds, closures and gain."""
        outcomes = result_table(self.compared, self.scenario.name)
        blank = [""] * (self.unrestricted is not None)
        rows = [[name, unit, "", cell, *blank] for name, unit, cell in self._rule_rows()]
        return Table(outcomes.title, outcomes.header, [*outcomes.rows, *rows])

    def _rule_rows(self) -> list[tuple[str, str, str]]:
        scenario, rule, periods = self.scenario, self.trigger, f"{self.scenario.model.period}s"
        watched = scenario.variable(rule.watched)
        closes, opens = ("below", "above") if rule.falls else ("above", "below")
        shown_in = watched.display_unit
        rows = [
            (f"Close when {rule.watch} is {closes}", shown_in, _exact(rule.on, watched)),
            (f"Reopen when it is {opens}", shown_in, _exact(rule.off, watched)),
        ]
        for name, level in rule.level.items():
            about = scenario.variable(name)
            rows.append((f"{label(name, about)}, level", about.display_unit, _exact(level, about)))
        rows.append(("Delay / least duration", periods, f"{rule.delay} / {rule.least}"))
        rows.append(("Closures", "", str(len(self.spells))))
        for count, spell in enumerate(self.spells[:MOST_SPELLS_SHOWN], 1):
            rows.append(
                (f"Closure {count}", periods, " to ".join(map(scenario.period_text, spell)))
            )
        unit = welfare_unit(scenario)
        figures = [("Welfare gain", unit.display_unit, number(self.gain, unit))]
        figures.append(("Share of the unrestricted gain", "%", number(100 * self.share_of_gain)))
        return rows + [row for row in figures if row[2] != "-"]


def _exact(value: Any, about: Variable) -> str:
    return ", ".join(f"{x * about.display_factor:.10g}" for x in np.ravel(value))


def instrument_names(scenario: Scenario, instrument: Any, level: Any) -> list[str]:
    """Those that are named, or else those that have a level, or else the model's own."""
    require_whole_paths(scenario, instrument, "A trigger")
    with_level = list(level) if isinstance(level, Mapping) else []
    return as_names(instrument) or with_level or default_instruments(scenario)


def require_trigger(scenario: Scenario, trigger: Trigger) -> None:
    require_scenario(scenario, auto_horizon=True)
    if not isinstance(trigger, Trigger):
        raise InputError(f"Expected a Trigger, not {type(trigger).__name__}.")
    if not has_values():
        raise InputError("A trigger cannot run under a JAX transformation: its dates are discrete.")


@searching()
def follow_trigger(
    scenario: Scenario, trigger: Trigger, instrument: str | Sequence[str] | None = None
) -> Triggered:
    """The equilibrium under the exact rule. Between closures, paths are the scenario's own.

    `trigger` needs both thresholds and a level. A level that is one number is that of `instrument`,
    or of the model's default instruments. It raises `ConvergenceError` if it finds no dates at
    which the rule, once foreseen, would in fact act.
    """
    require_trigger(scenario, trigger)
    names = instrument_names(scenario, instrument, trigger.level)
    level = named_levels(scenario, trigger.level, names)
    if trigger.on is None or trigger.off is None or not level:
        raise InputError(
            "A trigger needs on, off and a level. `best_trigger` finds those left out."
        )
    rule = replace(trigger, level=level)
    if scenario.auto_horizon:
        result = lengthen(scenario, lambda fixed: under_trigger(fixed, rule), equilibrium_settled)
    else:
        result = under_trigger(scenario, rule)
    warn_of_notes(result)
    return result


def under_trigger(scenario: Scenario, rule: Trigger) -> Triggered:
    """`follow_trigger` at a fixed horizon, for a rule that is complete and checked."""
    baseline = solve_quietly(no_policy(scenario, list(rule.level)))
    try:
        orders, result = Dates(scenario, rule, baseline).equilibrium()
    except UnsolvedTrial as error:
        cause = explain_failure(error.result, TOLERANCE)
        raise ConvergenceError(f"{error} {cause}", error.result) from None
    first = int(scenario.first_period)
    switches = [first + order + rule.delay for order in orders] + [first + scenario.horizon]
    spells = tuple((on, off - 1) for on, off in zip(switches[::2], switches[1::2], strict=False))
    more = {"baseline": baseline, "trigger": rule, "spells": spells, "unrestricted": None}
    return Triggered.assemble(result.scenario, result, **more)
