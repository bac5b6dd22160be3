"""From the text of flags to scenarios and options."""

import re
from typing import Any

from epimacro.cli.options import Changes, Rules, Texts
from epimacro.cli.risks import with_risk_flags
from epimacro.cli.texts import bounds_of, numbers, pairs
from epimacro.data.countries import in_country
from epimacro.definition.entries import stem_of
from epimacro.definition.levers import base_of
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError, unknown_name
from epimacro.files.loading import load
from epimacro.files.path_specs import apply_path, parse_periods
from epimacro.notes import note


def policy_options(
    instrument: Texts, bounds: Texts, objective: str | None = None
) -> dict[str, Any]:
    options: dict[str, Any] = {"instrument": instrument, "objective": objective}
    if bounds and all("=" in text for text in bounds):
        options["bounds"] = {n: bounds_of(text) for n, text in pairs(bounds, "--bounds")}
    elif bounds and len(bounds) > 1:
        raise InputError(
            "Give --bounds once as LOW:HIGH, or once for each instrument as NAME=LOW:HIGH."
        )
    elif bounds:
        options["bounds"] = bounds_of(bounds[0])
    return {name: value for name, value in options.items() if value}


def rule_options(rules: Rules) -> dict[str, Any]:
    limits = rules.limit
    if rules.capacity is not None:  # It takes the place of a plain cap on I.
        limits = [text for text in limits or () if text.partition("=")[0].strip() != "I"]
        limits.append(f"I={rules.capacity!r}")
    options = {
        "window": None if rules.window is None else parse_periods(rules.window),
        "block": rules.block,
        "uniform": rules.uniform or None,
        "tied": tied_groups(rules.tie),
        "lockdown": rules.lockdown or None,
        "max_change": rules.max_change,
        "limits": limit_options(limits) or None,
    }
    return {name: value for name, value in options.items() if value is not None}


def limit_options(texts: Texts) -> dict[str, Any]:
    """Limits written as `I=0.02`, `I<=0.02`, `C_gap>=-0.1` or `sum(I)<=0.02@10:30`."""
    limits: dict[str, Any] = {}
    for text in texts or ():
        parts = re.fullmatch(r"\s*([^<>=]*[^<>=\s])\s*([<>]?)=\s*([^@]*[^@\s])\s*(?:@(.*))?", text)
        if not parts:
            raise InputError(f"--limit takes NAME=VALUE, NAME<=VALUE or NAME>=VALUE, not {text!r}.")
        name, relation, value, periods = parts.groups()
        side = "lower" if relation == ">" else "upper"
        window = None if periods is None else parse_periods(periods)
        limit = limits.setdefault(name, {"window": window})
        if side in limit or limit["window"] != window:
            raise InputError(
                f"{name} can have one lower and one upper limit, over the same periods. For a "
                "limit that changes, give a list with a number for each period."
            )
        limit[side] = numbers(value, f"The limit on {name}")
    return limits


def tied_groups(texts: Texts) -> list[list[int | str]] | None:
    ties = [[group.strip() for group in text.split(",")] for text in texts or ()]
    for groups in ties:
        if len(groups) < 2 or not all(groups):
            raise InputError(
                "--tie takes the numbers of groups, as in 0,1, or their labels, "
                f"not {','.join(groups)!r}."
            )
    return [[int(g) if re.fullmatch("[0-9]{1,9}", g) else g for g in tie] for tie in ties] or None


def _horizon(text: str) -> int | str:
    """A number if it is one. The scenario judges any other text."""
    try:
        return int(text)
    except ValueError:
        return text


def _number_or_text(text: str, name: str) -> Any:
    """Text must be in quotes, so that a slip in a number is not taken for it."""
    quoted = re.fullmatch(r"'(.*)'|\"(.*)\"", text)
    return quoted[0][1:-1] if quoted else numbers(text, name)


def scenario_of(source: str, changes: Changes) -> Scenario:
    defines = dict(
        pairs([text if "=" in text else f"{text}=1" for text in changes.defines or ()], "-D")
    )
    nonnegative = [
        name for text in changes.nonnegative or () for name in re.findall(r"[^,\s]+", text)
    ]
    scenario = load(
        source,
        defines=defines,
        nonnegative=nonnegative,
        include=changes.include or (),
        variables={
            name: _number_or_text(text, name)
            for name, text in pairs(changes.variables, "--variable")
        },
        period=changes.period,
    )
    return changed(scenario, changes)


def changed(scenario: Scenario, changes: Changes) -> Scenario:
    scenario = scenario.with_risk(None) if changes.risk else scenario
    scenario = scenario if changes.country is None else in_country(scenario, changes.country)
    scenario, moved = scenario.with_setting(changes.start, changes.population), scenario.moved_paths
    if changes.horizon is not None:
        scenario = scenario.replace(horizon=_horizon(changes.horizon))
    settings = {name: numbers(text, name) for name, text in pairs(changes.settings, "--set")}
    known = [
        *scenario.model.parameter_variables(),
        *scenario.paths,
        *map(stem_of, scenario.economy.risk_names()),
    ]
    for name in {stem_of(name) for name in settings}.difference(known):
        if name == "horizon":
            raise InputError("Set the horizon with --horizon.")
        raise unknown_name("parameter", name, known)
    states = {name: numbers(text, name) for name, text in pairs(changes.initial, "--initial")}
    scenario = scenario.replace(**settings, initial=states)
    for name, spec in pairs(changes.paths, "--path"):
        scenario = apply_path(scenario, name, spec)
    for name in sorted(moved.keys() - scenario.moved_paths.keys()):
        note(
            f"{name} is now as you set it, and no longer follows the lever {moved[name]}. "
            f"To keep the lever's effect on top, set {base_of(name)}."
        )
    return with_risk_flags(scenario, changes).with_method(changes.method)
