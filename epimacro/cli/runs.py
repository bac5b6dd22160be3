"""One run of `solve`, `optimize` or `trigger`, described fully enough to save and repeat."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from epimacro.cli.console import OWN_PROCESS, Console
from epimacro.cli.texts import numbers, pairs
from epimacro.definition.entries import stem_of
from epimacro.definition.methods import AUTO
from epimacro.definition.own_solver import OwnSolver
from epimacro.definition.scenario import Scenario
from epimacro.errors import ConvergenceError, InputError
from epimacro.files.histories import BRANCHES, OUTCOMES
from epimacro.files.path_specs import PERIOD, apply_path, parse_period
from epimacro.files.records import PATHS, RECORD, outline, plain, result_files
from epimacro.files.scenario_file import to_document
from epimacro.notes import collecting, note
from epimacro.policy.comparison import Comparison
from epimacro.policy.externalities import externalities
from epimacro.policy.optimum import Optimum, population_of
from epimacro.policy.plans import beside_simpler_plans
from epimacro.policy.ramsey import with_objective
from epimacro.policy.rules import under_rule
from epimacro.policy.starts import DISTINCT, disagreement
from epimacro.policy.surprises import History, expected_deaths, resume, surprise
from epimacro.policy.trigger_rule import Trigger, named_levels
from epimacro.policy.trigger_search import best_trigger
from epimacro.policy.triggers import Triggered, follow_trigger, instrument_names
from epimacro.policy.variants import best_response, mechanical
from epimacro.results.result import Result
from epimacro.results.solve import quietly, solve_quietly, warn_of_notes
from epimacro.results.tables import label, number, result_table
from epimacro.runtime.chores import overlapping
from epimacro.runtime.compiler import drafting
from epimacro.table import Table

#: The options of `optimize` that define the problem, as against restricting the policy.
PROBLEM = ("instrument", "bounds", "objective", "planner")
RULES = ("window", "block", "uniform", "tied", "max_change", "limits", "lockdown")
#: The most periods times unknowns squared, and the most evaluations, for code compiled in haste.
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
        table, first = result.table(), result
        if isinstance(result, Optimum):
            # Older records hold the population beside the scenario.
            population = population_of(scenario, run.get("population"))
            table = result.table(population)
            extra = {"population": population, "lives_saved": result.lives_saved(population)}
            settled = scenario.replace(horizon=result.scenario.horizon)
            if scenario.risk:
                extra |= _plans(console, settled, result, options)
            else:
                extra |= _share_of_gain(console, settled, result, options)
            console.tables += _starts_table(result, "starts" in options)
        for period, texts in _by_period(scenario, run.get("surprises") or []):
            result = _surprised(
                result, period, texts, {k: options[k] for k in PROBLEM[:3] if k in options}
            )
        if isinstance(result, History):
            table = result_table(
                {"As first expected": first, "With surprises": result}, scenario.name
            )
            extra = {}
        if discovery := run.get("expected_deaths"):
            extra["expected_deaths"] = expected_deaths(result, discovery)
        if run.get("externalities"):
            result = _with_externalities(console, result)
        subject: Any = result
        if run.get("best_response"):
            subject, extra["best_response"] = _with_response(console, result)
    warn_of_notes(result)
    console.add_caveat(scenario)
    console.add_route(result)
    if scenario.method != AUTO:
        run = {**run, "method": scenario.method}
    console.deliver(
        subject,
        outline(result) | plain(extra),
        lambda: result_files(result, {**run, "scenario": to_document(scenario)}),
        _extended(table, extra),
    )


def _first_result(console: Console, scenario: Scenario, run: dict[str, Any]) -> Result:
    """The equilibrium or the optimum. A small job is done soonest by code compiled in haste."""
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
    return under_rule(scenario, **options, progress=console.progress)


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
        return result.beside(under_rule(settled, **problem))
    except (ConvergenceError, InputError) as error:
        if isinstance(error, InputError) and options.keys() & {"bounds", "objective"}:
            raise
        note(f"There is no unrestricted optimum to compare the rule with. {error}")
        return result


def _is_small(scenario: Scenario, run: dict[str, Any]) -> bool:
    options, model = run.get("options", {}), scenario.model
    more = run.get("surprises") or run.get("expected_deaths") or options.get("starts", 1) > 2
    hard = options.keys() & {*RULES, "planner"} or model.policy_limits() or scenario.risk
    states = sum(state.size for state in scenario.initial.values())
    size = scenario.horizon * max(scenario.unknown_count, states // 4, 5) ** 2
    uncompiled = isinstance(model, OwnSolver) and run["command"] != "optimize"
    return (size <= DRAFT_SIZE or uncompiled) and not (more or hard or scenario.auto_horizon)


def _by_period(scenario: Scenario, texts: list[str]) -> list[tuple[int, list[str]]]:
    dated: dict[int, list[str]] = {}
    for text in texts:
        period, _, change = text.partition(":")
        if not re.fullmatch(PERIOD, period.strip(), re.A) or not change:
            raise InputError(f"--surprise takes PERIOD:CHANGE, such as 13:mu=0, not {text!r}.")
        dated.setdefault(scenario.period_of(parse_period(period.strip())), []).append(
            change.strip()
        )
    return sorted(dated.items())


def _surprised(result: Result, period: int, texts: list[str], problem: dict[str, Any]) -> History:
    changes: dict[str, Any] = {}
    later = resume(result, period)
    for name, text in pairs([text for text in texts if "=" in text], "--surprise"):
        if name == "horizon":
            if not re.fullmatch(PERIOD, text, re.A):
                raise InputError(f"The horizon must be a whole number of periods, not {text!r}.")
            later = later.replace(horizon=parse_period(text))
            changes[name] = later.horizon
        elif stem_of(name) in later.paths:
            later = apply_path(later, name, text)
            name = stem_of(name)
            changes[name] = (
                later.paths[name]
                if "@" in text or np.ptp(later.paths[name])
                else later.paths[name][0]
            )
        else:
            later.replace(**{name: (value := numbers(text, name))})
            changes[name] = value
    words = [text for text in texts if "=" not in text]
    discoveries = [word for word in words if word != "optimize"]
    if len(discoveries) > 1:
        raise InputError(
            f"Only one discovery can arrive in period {period}, not {len(discoveries)}."
        )
    arrives = discoveries[0] if discoveries else None
    return surprise(
        result, period, optimize="optimize" in words and problem, arrives=arrives, **changes
    )


def _share_of_gain(
    console: Console, scenario: Scenario, result: Optimum, options: dict[str, Any]
) -> dict[str, float]:
    """For a restricted rule, the share that it keeps of the gain from the unrestricted optimum."""
    free = {key: options[key] for key in PROBLEM if key in options}
    declared = result.scenario.model.exogenous()
    if result.flaws:
        return {}
    capped = "bounds" in free and all(declared[name].bounds for name in result.bounds)
    if not (capped or options.keys() & RULES) or np.isnan(result.gain) or "planner" in options:
        return {}
    if capped:
        del free["bounds"]
    try:
        with collecting():
            return {"share_of_gain": result.share_of(under_rule(scenario, **free))}
    except ConvergenceError:
        console.notes.append(
            "The unrestricted optimum was not found, so no share of its gain is given."
        )
        return {}


def _plans(
    console: Console, scenario: Scenario, result: Optimum, options: dict[str, Any]
) -> dict[str, Any]:
    """Under risk: how the figures spread and, for a contingent plan, the simpler ones beside it."""
    console.tables.append(Result.table(result))
    if not options.get("contingent", True):
        return {}
    plans = beside_simpler_plans(scenario, result, options)
    console.tables.append(plans.table())
    rows = plans.to_dataframe().assign(gain=plans.gains.values())
    rows["limit_missed_by"] = [plans.misses.get(name, 0.0) for name in plans.results]
    return {"plans": rows.to_dict("index")}


def _starts_table(result: Optimum, asked: bool) -> list[Table]:
    doubts = disagreement(result.starts, result.objective, result.scale)
    if not (result.starts and (asked or doubts)):
        return []
    ends = [start for start in result.starts if start.converged]
    others = sum(start.objective < result.objective - DISTINCT * result.scale for start in ends)
    rows = [
        [
            str(index + 1),
            "yes" if start.converged else "no",
            f"{start.objective:.6f}",
            f"{start.distance:.1e}",
        ]
        for index, start in enumerate(result.starts)
    ]
    title = f"{len(ends)} of {len(rows)} starts converged, {others} to a worse optimum"
    return [
        Table(title, ["Start", "Converged", "Objective", "Largest gap from the best policy"], rows)
    ]


def _with_response(console: Console, result: Result) -> tuple[Any, dict[str, Any]]:
    own = best_response(result)
    rows = []
    for name in own.scenario.model.unknowns():
        variable = own.scenario.variable(name)
        gap = np.abs(own.paths[name] - result.paths.get(name, np.nan)).max()
        rows.append(
            [
                name,
                variable.display_unit,
                number(own.paths[name].min(), variable),
                number(gap, variable),
            ]
        )
    console.tables.append(
        Table("Best response", ["Choice", "Unit", "Lowest", "Largest gap from the aggregate"], rows)
    )
    both = Comparison({"Everyone": result, "Best response": own}, own.scenario.name)
    return both, {name: own.paths[name] for name, *_ in rows}


def _with_externalities(console: Console, result: Result) -> Result:
    found, rows = externalities(result), []
    for name in found.in_order(found.paths.keys() - result.paths.keys()):
        path, about = found.paths[name], result.scenario.variable(name)
        ends = [number(end, about) for end in (path.min(), path.max())]
        rows.append([label(name, about), about.display_unit, *ends])
    console.tables.append(Table("Externalities", ["Path", "Unit", "Lowest", "Highest"], rows))
    return found


def _extended(table: Table, extra: dict[str, Any]) -> Table:
    captions = {
        "share_of_gain": ("Share of the unrestricted gain", "%"),
        "expected_deaths": ("Deaths expected over arrival dates", "% of initial population"),
    }
    blank = [""] * (len(table.header) - 3)
    rows = [[*captions[key], *blank, number(100 * extra[key])] for key in captions if key in extra]
    return Table(table.title, table.header, [*table.rows, *rows])
