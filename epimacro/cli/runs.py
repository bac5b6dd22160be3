"""One run of `solve`, `optimize` or `trigger`, described fully enough to save and repeat."""

from collections.abc import Callable
from typing import Any

import numpy as np

from epimacro.cli import extras
from epimacro.cli.console import OWN_PROCESS, Console
from epimacro.cli.surprises import by_period, surprised
from epimacro.definition.methods import AUTO
from epimacro.definition.own_solver import OwnSolver
from epimacro.definition.scenario import Scenario
from epimacro.errors import ConvergenceError, InputError
from epimacro.files.histories import BRANCHES, OUTCOMES
from epimacro.files.records import PATHS, RECORD, outline, plain, result_files
from epimacro.files.scenario_file import to_document
from epimacro.notes import note
from epimacro.policy.carrying import with_carried_bounds
from epimacro.policy.optimum import Optimum, population_of
from epimacro.policy.ramsey import with_objective
from epimacro.policy.rules import under_rule
from epimacro.policy.surprises import History, expected_deaths
from epimacro.policy.totals import totalled_path
from epimacro.policy.trigger_rule import Trigger, named_levels
from epimacro.policy.trigger_search import best_trigger
from epimacro.policy.triggers import Triggered, follow_trigger, instrument_names
from epimacro.policy.variants import mechanical
from epimacro.results.result import Result
from epimacro.results.solve import quietly, solve_quietly, warn_of_notes
from epimacro.results.tables import result_table
from epimacro.runtime.chores import overlapping
from epimacro.runtime.compiler import drafting

#: The options of `optimize` that still hold when policy is chosen anew after a surprise.
AFTER_SURPRISE = ("instrument", "bounds", "objective")
#: A draft compiles quickly and runs slowly, so it serves only up to this many periods times
#: unknowns squared, and this many evaluations.
DRAFT_SIZE, DRAFT_EVALUATIONS = 50_000, 200


def execute(console: Console, load: Callable[[], Scenario], run: dict[str, Any]) -> None:
    """Carry out `run`: its `command`, `options` for the optimiser, and what to do afterwards."""
    console.reserve(RECORD, PATHS)
    options = run.get("options", {})
    extra: dict[str, Any] = {}
    with quietly():
        with overlapping():
            scenario = load()
            if scenario.risk:
                console.reserve(OUTCOMES, BRANCHES)
            elif "contingent" in options:
                raise InputError(
                    "--fixed needs a risk. With none, the best policy is a fixed path."
                )
            result = _first_result(console, scenario, run)
        if console.failure:
            extra["error"] = console.failure
            run = {name: run[name] for name in ("command", "options")}
        table, first = result.table(), result
        if isinstance(result, Optimum) and result.converged:
            # Older records hold the population beside the scenario.
            population = population_of(scenario, run.get("population"))
            table = result.table(population)
            extra = {"population": population, "lives_saved": result.lives_saved(population)}
            settled = scenario.replace(horizon=result.scenario.horizon)
            carried = with_carried_bounds(options, scenario, settled)
            if scenario.risk:
                extra |= extras.plans(console, settled, result, carried)
            else:
                extra |= extras.share_of_gain(console, settled, result, carried)
            console.tables += extras.starts_table(result, "starts" in options)
        problem = {key: options[key] for key in AFTER_SURPRISE if key in options}
        # A budget spans the surprise, so what is left of it still holds.
        problem["limits"] = {n: x for n, x in options.get("limits", {}).items() if totalled_path(n)}
        for period, texts in by_period(scenario, run.get("surprises") or []):
            result = surprised(result, period, texts, problem, scenario)
        if isinstance(result, History):
            both = {"As first expected": first, "With surprises": result}
            table = result_table(both, scenario.name)
            extra = {}
        if discovery := run.get("expected_deaths"):
            extra["expected_deaths"] = expected_deaths(result, discovery)
        if run.get("externalities"):
            result = extras.with_externalities(console, result)
        subject: Any = result
        if run.get("best_response"):
            subject, extra["best_response"] = extras.with_response(console, result)
    warn_of_notes(result)
    console.add_caveat(scenario)
    console.add_route(result)
    if scenario.method != AUTO:
        run = {**run, "method": scenario.method}
    console.deliver(
        subject,
        outline(result) | plain(extra),
        lambda: result_files(result, {**run, "scenario": to_document(scenario)}),
        extras.extended(table, extra),
    )


def _first_result(console: Console, scenario: Scenario, run: dict[str, Any]) -> Result:
    """The equilibrium or the optimum. A small job is done soonest by a draft of its program."""
    if run["command"] == "trigger":
        return _under_trigger(scenario, Trigger(**run["trigger"]), run.get("options", {}))
    options, small = run.get("options", {}), OWN_PROCESS.get() and _is_small(scenario, run)
    if run["command"] != "optimize":
        with drafting(small):
            return solve_quietly(mechanical(scenario) if run.get("mechanical") else scenario)
    if small:
        with drafting():
            found = under_rule(scenario, **options, max_evaluations=DRAFT_EVALUATIONS, throw=False)
        if found.converged and all(start.converged for start in found.starts):
            return found
    try:
        return under_rule(scenario, **options, progress=console.progress)
    except ConvergenceError as error:
        if not (isinstance(error.result, Optimum) and np.isfinite(error.result.objective)):
            raise
        console.failure = str(error)
        return error.result


def _under_trigger(scenario: Scenario, rule: Trigger, options: dict[str, Any]) -> Triggered:
    """A rule that is complete is followed even where there is no optimum to set beside it."""
    names = instrument_names(scenario, options.get("instrument"), rule.level)
    if None in (rule.on, rule.off) or {*names} != {*named_levels(scenario, rule.level, names)}:
        return best_trigger(scenario, rule, **options)
    scenario, objective = with_objective(scenario, options.get("objective", "welfare"))
    result = follow_trigger(scenario, rule, names)
    problem = {**options, "instrument": names, "objective": objective}
    try:
        settled = scenario.replace(horizon=result.scenario.horizon)
        return result.beside(under_rule(settled, **with_carried_bounds(problem, scenario, settled)))
    except (ConvergenceError, InputError) as error:
        if isinstance(error, InputError) and options.keys() & {"bounds", "objective"}:
            raise
        note(f"There is no unrestricted optimum to compare the rule with. {error}")
        return result


def _is_small(scenario: Scenario, run: dict[str, Any]) -> bool:
    options, model = run.get("options", {}), scenario.model
    more = run.get("surprises") or run.get("expected_deaths") or options.get("starts", 1) > 2
    hard = (
        options.keys() & {*extras.RULES, "planner", "max_evaluations", "time_limit"}
        or model.policy_limits()
        or scenario.risk
    )
    states = sum(state.size for state in scenario.initial.values())
    size = scenario.horizon * max(scenario.unknown_count, states // 4, 5) ** 2
    uncompiled = isinstance(model, OwnSolver) and run["command"] != "optimize"
    return (size <= DRAFT_SIZE or uncompiled) and not (more or hard or scenario.auto_horizon)
