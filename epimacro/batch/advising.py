"""`advise`: from a fit to what happened, what no policy would have done, and the best policy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from epimacro.batch.advice import ACTUAL, BEST, NONE, Advice
from epimacro.batch.designs import less_those_set, split_labels
from epimacro.batch.outcomes import Outcomes, outcomes_of, outcomes_over_draws
from epimacro.calibration.estimates import Fit
from epimacro.definition.scenario import Scenario
from epimacro.errors import EpimacroWarning, InputError, unknown_name
from epimacro.notes import collecting, note
from epimacro.policy.carrying import with_carried_bounds, with_remaining_totals
from epimacro.policy.instruments import as_names, choose_instruments, no_policy
from epimacro.policy.lever_checks import lever_flaws
from epimacro.policy.optimum import Optimum, fit_caveats
from epimacro.policy.ramsey import with_objective
from epimacro.policy.rules import under_rule
from epimacro.policy.stakes import counts_dead, path_for
from epimacro.policy.surprises import resume, surprise
from epimacro.results.result import Result
from epimacro.results.solve import require_scenario, solve_quietly


def advise(
    subject: Fit | Scenario,
    draws: Any = None,
    *,
    since: Any = None,
    deaths: str | None = None,
    consumption: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Advice:
    """Compare a scenario's own policy with no policy and with the best one.

    `subject` is a `Fit` or a scenario. `draws` is a table of parameter values for the 95% bands: by
    default a fit's own draws, and none for a scenario. `progress(done, total)` is called after each
    draw.

    With `since`, a period or a date, the past stays as it was and policy changes then,
    unexpectedly. `deaths` and `consumption` name those paths, if the model calls them something
    unusual. `options` go to `optimize`, which finds the best policy at the estimates.
    """
    scenario = subject.scenario if isinstance(subject, Fit) else subject
    require_scenario(scenario, auto_horizon=True)
    if "planner" in options:
        raise InputError("Advice is about policy instruments. For a planner, use optimize.")
    scenario, objective = with_objective(scenario, options.pop("objective", "welfare"))
    draws = subject.draws() if draws is None and isinstance(subject, Fit) else draws
    with collecting() as notes:
        rows = None if draws is None else split_labels(scenario, less_those_set(scenario, draws))[0]
    with collecting():
        stated = scenario
        if scenario.auto_horizon:
            settled = under_rule(scenario, objective=objective, **options).scenario
            scenario = scenario.replace(horizon=settled.horizon)
        actual = solve_quietly(scenario)
        shown = _shown_paths(actual, {"deaths": deaths, "consumption": consumption}, notes)
        open_part = scenario if since is None else resume(actual, since)
        since = None if since is None else int(open_part.first_period)
        options = with_carried_bounds(options, stated, open_part)
        if since is not None:
            options = with_remaining_totals(options, actual, since)
        chosen = choose_instruments(open_part, options.get("instrument"), options.get("bounds"))
        names = list(chosen.lower)
        if np.isnan(actual.welfare) and objective == "welfare":
            raise InputError(f"{scenario.name} defines no welfare. Give an objective.")
        # A lever with no cost or no benefit has no best level. But a limit, or another aim than
        # welfare, is itself something to trade it against, so then the levers are not checked.
        welfare_alone = objective == "welfare" and not options.get("limits")
        bounds = {name: (chosen.lower[name], chosen.upper[name]) for name in names}
        flaws = lever_flaws(open_part, bounds) if welfare_alone else ()
        best = None if flaws else under_rule(open_part, objective=objective, **options)
        untouched = no_policy(open_part, as_names(options.get("instrument")) or names)
        policies = {NONE: {name: untouched.paths[name] for name in names}}
        policies |= {BEST: best.policy} if best else {}

        def under(begun: Result, paths: dict[str, Any], start: Result | None = None) -> Result:
            if since is None:
                return solve_quietly(begun.scenario.replace(**paths), start)
            return surprise(begun, since, **paths)

        results = {ACTUAL: actual, **{name: under(actual, x) for name, x in policies.items()}}

        def at_draw(values: dict[str, float]) -> dict[str, Result]:
            begun = solve_quietly(scenario.replace(**values), actual)
            return {ACTUAL: begun, **{n: under(begun, x, results[n]) for n, x in policies.items()}}

        drawn = {} if rows is None else outcomes_over_draws(at_draw, rows, shown, notes, progress)
    notes = [*flaws, *(best.notes if best else fit_caveats(scenario, names)), *notes]
    notes += [*(_at_bounds(best) if best else ()), *_remarks(results, drawn)]
    for text in (notes := list(dict.fromkeys(notes))):
        note(text, EpimacroWarning, stacklevel=2)
    estimated = outcomes_of(results, shown)
    return Advice(results, best, tuple(names), since, estimated, drawn, shown, tuple(notes))


def _shown_paths(result: Result, asked: dict[str, str | None], notes: list[str]) -> dict[str, str]:
    shown = {}
    for what, name in asked.items():
        if name is not None and name not in result.paths:
            raise unknown_name(f"path of {what}:", name, result.paths)
        if name is not None and what == "deaths" and not counts_dead(result, name):
            raise InputError(f"{name} falls at times, so it is not the running total of the dead.")
        if found := name or path_for(what, result):
            shown[what] = found
        else:
            notes.append(f"No path is known to hold {what}. Name it with --{what}.")
    return shown


def _at_bounds(best: Optimum) -> list[str]:
    (first, last), periods = best.window, f"{best.scenario.model.period}s"
    return [
        f"The best {name} is at its upper bound in {high} of {last - first + 1} {periods}, so the "
        "bound does more to set it than any balance of cost and benefit."
        for name, (_, high) in best.periods_at_bounds().items()
        if high > (last - first + 1) / 2
    ]


def _remarks(results: dict[str, Result], drawn: dict[str, Outcomes]) -> list[str]:
    scenario = results[ACTUAL].scenario
    notes = [f"{name}: {text}" for name in (ACTUAL, NONE) for text in results[name].notes]
    if scenario.fitted and scenario.fitted.periods < scenario.horizon:
        notes.append(
            f"The data end before {scenario.model.period} "
            f"{scenario.period_text(scenario.fitted.periods)}. From there on, what happened is a "
            "projection, under the policy that the scenario holds."
        )
    if not drawn:
        notes.append("There are no draws, so there are no bands.")
    elif BEST in drawn:
        better = np.mean(drawn[BEST].welfare >= drawn[ACTUAL].welfare)
        notes.append(
            f"The best policy is that for the estimates. It does at least as well as what "
            f"happened in {better:.0%} of the draws."
        )
    return notes
