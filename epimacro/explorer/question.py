"""What the page asks, checked. It can give only numbers, dates and the names of controls."""

import json
import math
from typing import Any, NamedTuple

import numpy as np

from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError, unknown_name
from epimacro.explorer.controls import Subject
from epimacro.policy.instruments import no_policy

MAX_MESSAGE, MAX_HORIZON, MAX_STEPS = 200_000, 5000, 5000
_MESSAGE: dict[str, type] = {"id": int, "kind": str, "state": dict, "version": str}
_STATE: dict[str, type] = {"scenario": str, "country": str, "set": dict, "policy": dict}
_NUMBERS = ("horizon", "cap", "ceiling", "start", "block")
KINDS = ("main", "pin", "csv", "png", "svg", "toml")


class Message(NamedTuple):
    id: int
    kind: str
    state: dict[str, Any]
    #: The version of the scenario whose controls the page has.
    version: str = ""


class Question(NamedTuple):
    subject: Subject
    untouched: Scenario
    #: Under the person's own policy, or None if they have none.
    own: Scenario | None
    #: The options for `optimize`, or None if there is nothing to optimise.
    options: dict[str, Any] | None


def read_message(text: Any) -> Message:
    if not isinstance(text, str) or len(text) > MAX_MESSAGE:
        raise InputError(f"A message must be text of at most {MAX_MESSAGE:,} characters.")
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError):
        raise InputError("A message must be JSON.") from None
    if not isinstance(fields, dict) or not {"id", "kind", "state"} <= fields.keys():
        raise InputError("A message must be an object with an id, a kind and a state.")
    _check_entries(fields, _MESSAGE)
    if fields["kind"] not in KINDS:
        raise unknown_name("kind of message", fields["kind"][:50], KINDS)
    return Message(**fields)


def scenario_named(state: dict[str, Any]) -> str:
    _check_entries({name: x for name, x in state.items() if name not in _NUMBERS}, _STATE)
    return state.get("scenario", "")[:100]


def _check_entries(fields: dict[str, Any], kinds: dict[str, type]) -> None:
    for name, value in fields.items():
        if name not in kinds:
            raise unknown_name("entry", name[:50], kinds)
        if type(value) is not kinds[name]:
            raise InputError(f"The entry {name} must be of the type {kinds[name].__name__}.")


def _number(name: str, value: Any) -> float:
    if type(value) not in (int, float) or not abs(value) < 1e300:
        raise InputError(f"{name} must be a number, not {str(value)[:50]!r}.")
    return float(value)


def _whole(name: str, value: Any, low: int, high: int) -> int:
    if not low <= (number := _number(name, value)) <= high or number != math.floor(number):
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {number:g}.")
    return int(number)


def question_of(subject: Subject, state: dict[str, Any]) -> Question:
    scenario, sliders = subject.scenario, [slider.name for slider in subject.sliders]
    for name in state.get("set", {}).keys() - sliders:
        raise unknown_name("parameter", name[:50], sliders)
    changes: dict[str, Any] = {name: _number(name, x) for name, x in state.get("set", {}).items()}
    if "horizon" in state:
        longest = max(MAX_HORIZON, scenario.horizon)
        changes["horizon"] = _whole("The horizon", state["horizon"], 2, longest)
    own = scenario.replace(**changes)
    untouched = no_policy(own, subject.drawn_paths)
    levers = [lever.name for lever in subject.levers]
    for name, steps in state.get("policy", {}).items():
        if name not in levers:
            raise unknown_name("policy", name[:50], levers)
        own = own.replace(**{name: _stepped(untouched, name, steps)})
    same = all(np.array_equal(own.paths[name], untouched.paths[name]) for name in own.paths)
    return Question(subject, untouched, None if same else own, _options(subject, own, state))


def _stepped(untouched: Scenario, name: str, steps: Any) -> np.ndarray:
    """The default path, with each [level, first, last] laid over it. A last of null is the end."""
    shaped = isinstance(steps, list) and all(type(x) is list and len(x) == 3 for x in steps)
    if not shaped or len(steps) > MAX_STEPS:
        raise InputError(
            f"Write the policy {name} as steps such as 0.3@10:30, {MAX_STEPS:,} at most."
        )
    path, begins = np.array(untouched.economy.value_of(name)), int(untouched.first_period)
    ends = begins + len(path) - 1
    for level, *span in steps:
        first, last = map(untouched.period_of, span)
        first = begins if first is None else first
        last = ends if last is None else last
        first = _whole(f"A step's first period in {name}", first, begins, ends)
        last = _whole(f"A step's last period in {name}", last, first, ends)
        path[first - begins : last - begins + 1] = _number(f"A level of {name}", level)
    return path


def _options(subject: Subject, scenario: Scenario, state: dict[str, Any]) -> dict[str, Any] | None:
    if subject.problem is None:
        return None
    options, limits, begins = dict(subject.problem), {}, int(scenario.first_period)
    if "cap" in state:
        if subject.capped is None:
            raise InputError(f"{scenario.name} has no infected, I, for a hospital cap to limit.")
        limits[subject.capped] = _number("The hospital cap", state["cap"])
    if "ceiling" in state:
        ceiling = _number("The ceiling", state["ceiling"])
        options["bounds"], capped = _under_ceiling(subject, ceiling)
        limits |= capped
    if "start" in state:
        last = begins + scenario.horizon - 1
        start = _whole("The start", scenario.period_of(state["start"]), begins, last)
        options["window"] = start, None
    if "block" in state:
        options["block"] = _whole("A block", state["block"], 1, scenario.horizon)
    return {name: value for name, value in {**options, "limits": limits}.items() if value}


def _under_ceiling(subject: Subject, ceiling: float) -> tuple[dict[str, Any], dict[str, float]]:
    """Tighter bounds for each instrument, or a limit for one whose bounds differ by group."""
    if not subject.instruments:
        raise InputError(f"{subject.scenario.name} has no instrument to put a ceiling on.")
    given, bounds, limits = (subject.problem or {}).get("bounds"), {}, {}
    for name in subject.instruments:
        own = given.get(name) if isinstance(given, dict) else given
        low, high = own or subject.scenario.model.exogenous()[name].bounds  # type: ignore[misc]
        if ceiling < np.max(low):
            raise InputError(f"The ceiling must be at least {np.max(low):g}, the lowest {name}.")
        if np.ndim(low) or np.ndim(high):
            limits[name] = ceiling
        else:
            bounds[name] = float(low), min(float(high), ceiling)
    return bounds, limits
