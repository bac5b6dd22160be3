"""Exogenous paths written as text: `0.3`, `0.3@10:30`, or the name of a file."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from epimacro.definition.entries import stem_of
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError, unknown_name


def parse_number(text: str, what: str) -> float:
    try:
        return float(text)
    except ValueError:
        hint = " Write a fraction, such as 0.3 for 30%." if "%" in text else ""
        hint = hint or (" Use a decimal point, not a comma." if "," in text else "")
        raise InputError(f"{what} must be a number, not {text!r}.{hint}") from None


def parse_periods(text: str) -> tuple[int | None, int | None]:
    """`10:30`, `10:`, `:30` or `10`. Both ends are included."""
    match = re.fullmatch(r"\s*(\d{0,9})\s*(:?)\s*(\d{0,9})\s*", text)
    if not match or not any(match.groups()) or (match[3] and not match[2]):
        raise InputError(f"Write periods as FIRST:LAST, counted from 0, not {text!r}.")
    first, last = (int(end) if end else None for end in (match[1], match[3]))
    return first, last if match[2] else first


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
    file, _, column = text.partition("#") if not (folder / text).is_file() else (text, "", "")
    if (folder / file).is_file() or (not at and re.search(r"[/\\]|\.[a-z]{3,4}$", file, re.I)):
        from epimacro.data.policy import read_path

        return read_path(folder / file, scenario, name, column or None)
    value = parse_number(level, f"The level of {name}")
    if not at:
        return value
    begins = int(scenario.first_period)
    ends = begins + scenario.horizon - 1
    first, last = parse_periods(periods)
    first, last = begins if first is None else first, ends if last is None else last
    if not begins <= first <= last <= ends:
        raise InputError(
            f"The periods {first}:{last} of {name} must run forward within the horizon, "
            f"{begins}:{ends}."
        )
    path = np.array(scenario.economy.value_of(name))
    path[first - begins : last - begins + 1] = value
    return path
