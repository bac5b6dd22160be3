"""From `--risk`, `--then` and `--chance` to a scenario with a foreseen risk."""

import re
from typing import Any

import numpy as np

from epimacro.cli.options import Changes, Texts
from epimacro.cli.texts import numbers, pairs
from epimacro.definition.entries import stem_of
from epimacro.definition.module import with_fields
from epimacro.definition.risk import THEN, Event
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError, unknown_name
from epimacro.files.path_specs import parse_number, parse_periods
from epimacro.files.risk_entries import path_after_event
from epimacro.policy.anticipation import anticipate, event_offsets

NO_RISK = ["none"]


def with_risk_flags(scenario: Scenario, changes: Changes) -> Scenario:
    if not changes.risk or changes.risk == NO_RISK:
        if changes.then or changes.chances:
            raise InputError("--then and --chance need --risk, as in --risk 0.02@0:103.")
        return scenario
    if not changes.then:
        raise InputError("Say what the event changes, as in --then pi_3=0.55 or --then vaccine.")
    outcomes = _outcomes(scenario, changes.then, changes.chances)
    return anticipate(scenario, **_timing(scenario, changes.risk), outcomes=outcomes)


def _timing(scenario: Scenario, texts: list[str]) -> dict[str, Any]:
    """Each text is `0.02@0:103`, or with a step `0.02@0:103/4`. The last for a date holds."""
    hazards: dict[int, Any] = {}
    for text in texts:
        parts = re.fullmatch(r"([^@]+)(?:@([^@/]+)(?:/\s*([0-9]{1,9})\s*)?)?", text)
        if not parts:
            raise InputError(f"--risk takes HAZARD@FIRST:LAST, such as 0.02@0:103, not {text!r}.")
        window = parse_periods(parts[2]) if parts[2] else None
        offsets = event_offsets(scenario, window, int(parts[3] or 1))
        level = numbers(parts[1].strip(), "The hazard")
        if isinstance(level, list) and len(level) != len(offsets):
            raise InputError(f"--risk lists {len(level):,} hazards for {len(offsets):,} dates.")
        hazards |= zip(
            offsets, level if isinstance(level, list) else [level] * len(offsets), strict=True
        )
    first, last, begins = min(hazards), max(hazards), int(scenario.first_period)
    every = int(np.gcd.reduce([offset - first for offset in hazards])) or 1
    path = [hazards.get(offset, 0.0) for offset in range(first, last + 1, every)]
    hazard = path[0] if all(level == path[0] for level in path) else path
    return {"hazard": hazard, "window": (begins + first, begins + last), "every": every}


def _outcomes(scenario: Scenario, texts: list[str], chances: Texts) -> dict[str, Event]:
    stated = {n: parse_number(x, f"The chance of {n}") for n, x in pairs(chances, "--chance")}
    outcomes = {label: Event(chance) for label, chance in (stated or {THEN: 1.0}).items()}
    for text in texts:
        label, change = re.fullmatch(r"(?:([\w\s-]+)\.)?(.*)", text, re.S).groups()  # type: ignore[union-attr]
        if label and (label := label.strip()) not in outcomes:
            if not stated:
                raise InputError(f"Give the outcome {label} its chance: --chance {label}=0.5.")
            raise unknown_name("outcome", label, outcomes)
        for own in [label] if label else list(outcomes):
            outcomes[own] = _with_change(scenario, outcomes[own], change.strip())
    return outcomes


def _with_change(scenario: Scenario, event: Event, text: str) -> Event:
    if "=" not in text:
        if text not in scenario.model.discoveries():
            known = "".join(f" or {name}" for name in scenario.model.discoveries())
            raise InputError(f"--then takes NAME=VALUE{known}, not {text!r}.")
        if event.arrives not in (None, text):
            raise InputError(f"An outcome can bring one discovery, not {event.arrives} and {text}.")
        return with_fields(event, arrives=text)
    ((name, spec),) = pairs([text], "--then")
    if stem_of(name) in scenario.paths and not spec.startswith("["):
        value = path_after_event(scenario, name, spec, event.changes.get(name, np.nan))
    else:
        value = numbers(spec, name)
    return with_fields(event, changes={**event.changes, name: value})
