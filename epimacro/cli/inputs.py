"""From the text of flags to scenarios and options."""

import json
import re
from collections.abc import Iterator
from typing import Any

from epimacro.cli.options import Changes, Texts
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError, unknown_name
from epimacro.files.loading import load
from epimacro.files.path_specs import apply_path, parse_number


def pairs(texts: Texts, flag: str) -> Iterator[tuple[str, str]]:
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not (name.strip() and equals and value.strip()):
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}.")
        yield name.strip(), value.strip()


def numbers(text: str, name: str) -> Any:
    """A number, or an array in square brackets."""
    if not text.startswith("["):
        return parse_number(text, name)
    try:
        return json.loads(text)
    except ValueError:
        raise InputError(
            f"{name} must be a number or a list such as [1, 0.5], not {text!r}."
        ) from None


def interval(text: str, name: str) -> tuple[float, float]:
    ends = text.split(":")
    if len(ends) != 2:
        raise InputError(f"Write {name} as LOW:HIGH, not {text!r}.")
    return parse_number(ends[0], f"The low end of {name}"), parse_number(
        ends[1], f"The high end of {name}"
    )


def policy_options(
    instrument: Texts, bounds: Texts, objective: str | None = None
) -> dict[str, Any]:
    options: dict[str, Any] = {"instrument": instrument, "objective": objective}
    if bounds and all("=" in text for text in bounds):
        options["bounds"] = {
            n: interval(text, "the bounds") for n, text in pairs(bounds, "--bounds")
        }
    elif bounds and len(bounds) > 1:
        raise InputError(
            "Give --bounds once as LOW:HIGH, or once for each instrument as NAME=LOW:HIGH."
        )
    elif bounds:
        options["bounds"] = interval(bounds[0], "the bounds")
    return {name: value for name, value in options.items() if value}


def scenario_of(source: str, changes: Changes) -> Scenario:
    defines = dict(
        pairs([text if "=" in text else f"{text}=1" for text in changes.defines or ()], "-D")
    )
    nonnegative = [
        name for text in changes.nonnegative or () for name in re.findall(r"[^,\s]+", text)
    ]
    scenario = load(source, defines=defines, nonnegative=nonnegative)
    if changes.horizon is not None:
        scenario = scenario.replace(horizon=changes.horizon)
    settings = {name: numbers(text, name) for name, text in pairs(changes.settings, "--set")}
    known = [*scenario.model.parameter_variables(), *scenario.paths]
    for name in settings.keys() - known:
        raise (
            InputError("Set the horizon with --horizon.")
            if name == "horizon"
            else unknown_name("parameter", name, known)
        )
    states = {name: numbers(text, name) for name, text in pairs(changes.initial, "--initial")}
    scenario = scenario.replace(**settings, initial=states)
    for name, spec in pairs(changes.paths, "--path"):
        scenario = apply_path(scenario, name, spec)
    return scenario
