"""Exogenous paths written as text: `0.3`, `0.3@10:30`, or the name of a file."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from epimacro.definition.entries import stem_of
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError, unknown_name
from epimacro.policy.instruments import Window, window_periods

#: A period's number, or a date within it.
PERIOD = r"\d{4}-\d\d-\d\d|\d{1,9}"


def parse_number(text: str, what: str) -> float:
    try:
        return float(text)
    except ValueError:
        hint = " Write a fraction, such as 0.3 for 30%." if "%" in text else ""
        hint = hint or (" Use a decimal point, not a comma." if "," in text else "")
        raise InputError(f"{what} must be a number, not {text!r}.{hint}") from None


def parse_period(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def parse_periods(text: str) -> Window:
    """`10:30`, `10:`, `:30` or `10`, with dates or numbers. Both ends are included."""
    match = re.fullmatch(rf"\s*({PERIOD}|)\s*(:?)\s*({PERIOD}|)\s*", text, re.A)
    if not match or not any(match.groups()) or (match[3] and not match[2]):
        raise InputError(
            f"Write periods as FIRST:LAST, counted from 0 or as dates such as 2020-03-01, "
            f"not {text!r}."
        )
    first, last = (parse_period(end) if end else None for end in (match[1], match[3]))
    return first, last if match[2] else first


def step_slice(scenario: Scenario, name: str, periods: str) -> slice:
    """The entries of the path `name` that a step covers, from the text after its `@`."""
    first, last = window_periods(scenario, parse_periods(periods), f"For {name}, the periods")
    begins = int(scenario.first_period)
    return slice(first - begins, last - begins + 1)


def apply_path(scenario: Scenario, name: str, spec: Any, folder: Path = Path()) -> Scenario:
    """Set a path from numbers, from a text, or from a list of texts that apply in turn."""
    if stem_of(name) not in scenario.paths:
        if stem_of(name) in scenario.parameters:
            raise InputError(
                f"{name} is a parameter, not a path: it has one value for all periods."
            )
        raise unknown_name("path", name, scenario.paths)
    if isinstance(spec, list) and spec and all(isinstance(step, str) for step in spec):
        for step in spec:
            scenario = apply_path(scenario, name, step, folder)
        return scenario
    if isinstance(spec, str):
        spec = _from_text(scenario, name, spec.strip(), folder)
    return scenario.replace(**{name: spec})


def _from_text(scenario: Scenario, name: str, text: str, folder: Path) -> Any:
    level, at, periods = text.partition("@")
    file = text if (folder / text).is_file() else text.partition("#")[0]
    if (folder / file).is_file() or (not at and re.search(r"[/\\]|\.[a-z]{2,7}$", file, re.I)):
        from epimacro.data.options import file_and_reading
        from epimacro.data.policy import read_path

        path, how = file_and_reading(text, folder)
        return read_path(path, scenario, name, how)
    value = parse_number(level, f"The level of {name}")
    if not at:
        return value
    step = step_slice(scenario, name, periods)
    levels = np.array(scenario.economy.value_of(name))
    levels[step] = value
    return levels
