"""From `--surprise` to a history of unexpected changes."""

import re
from typing import Any

import numpy as np

from epimacro.cli.texts import numbers, pairs
from epimacro.definition.entries import stem_of
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.files.path_specs import PERIOD, apply_path, parse_period
from epimacro.policy.carrying import with_carried_bounds
from epimacro.policy.surprises import History, resume, surprise
from epimacro.results.result import Result


def by_period(scenario: Scenario, texts: list[str]) -> list[tuple[int, list[str]]]:
    """The changes in texts such as `13:mu=0`, grouped by period, with the earliest first."""
    dated: dict[int, list[str]] = {}
    for text in texts:
        period, _, change = text.partition(":")
        if not re.fullmatch(PERIOD, period.strip(), re.A) or not change:
            raise InputError(f"--surprise takes PERIOD:CHANGE, such as 13:mu=0, not {text!r}.")
        when = scenario.period_of(parse_period(period.strip()))
        dated.setdefault(when, []).append(change.strip())
    return sorted(dated.items())


def surprised(
    result: Result, period: int, texts: list[str], problem: dict[str, Any], scenario: Scenario
) -> History:
    """The history after one period's changes.

    `problem` is for the change `optimize`, and its bounds are for the periods of `scenario`.
    """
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
            path = later.paths[name]
            changes[name] = path if "@" in text or np.ptp(path) else path[0]
        else:
            changes[name] = numbers(text, name)
            later.replace(**{name: changes[name]})  # This refuses an unknown name or a bad value.
    words = [text for text in texts if "=" not in text]
    discoveries = [word for word in words if word != "optimize"]
    if len(discoveries) > 1:
        raise InputError(
            f"Only one discovery can arrive in period {period}, not {len(discoveries)}."
        )
    arrives = discoveries[0] if discoveries else None
    optimize = "optimize" in words and with_carried_bounds(problem, scenario, later)
    return surprise(result, period, optimize=optimize, arrives=arrives, **changes)
