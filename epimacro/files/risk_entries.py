"""A foreseen risk as the `[risk]` table of a scenario file, and an event's paths as text."""

from pathlib import Path
from typing import Any

import numpy as np

from epimacro.definition.entries import stem_of
from epimacro.definition.module import with_fields
from epimacro.definition.risk import THEN, Event, with_shared
from epimacro.definition.scenario import Scenario
from epimacro.definition.values import checked_numbers
from epimacro.errors import InputError, unknown_name
from epimacro.files.documents import check_entries
from epimacro.files.path_specs import apply_path, parse_number, step_slice
from epimacro.policy.anticipation import anticipate

#: In an event's path: this period keeps the level that it has with no event.
SAME = "same"
_EVENT = {"then": dict, "arrives": str}
_RISK = {"hazard": (float, list), "window": list, "every": int, "outcomes": dict, "plan": dict}


def path_after_event(
    scenario: Scenario, name: str, text: str, earlier: Any = np.nan, folder: Path = Path()
) -> Any:
    """A level, a file's path, or a step such as `0.3@10:30`, which is laid over `earlier`."""
    level, at, periods = text.partition("@")
    if at and not (folder / text).is_file():
        step = step_slice(scenario, name, periods)
        path = earlier + 0 * scenario.economy.value_of(name)
        path[step] = parse_number(level, f"The level of {name}")
        return path
    path = apply_path(scenario, name, text, folder).economy.value_of(name)
    return path if np.ptp(path) else path.flat[0]


def with_risk_entry(scenario: Scenario, entry: Any, folder: Path) -> Scenario:
    check_entries(entry, _RISK | _EVENT, "[risk]", required=("hazard",))
    shared, outcomes = _event(scenario, entry, folder), {}
    for label, own in entry.get("outcomes", {THEN: {"chance": 1.0}}).items():
        check_entries(own, {"chance": float, **_EVENT}, f"the outcome {label}", ("chance",))
        outcomes[label] = with_shared(_event(scenario, own, folder), shared.changes, shared.arrives)
    timing = {name: entry[name] for name in ("hazard", "window", "every") if name in entry}
    risky: Any = anticipate(scenario, **timing, outcomes=outcomes)
    plan = {name: _plan(risky, name, rows) for name, rows in entry.get("plan", {}).items()}
    return with_fields(risky, risk=with_fields(risky.risk, plan=plan))


def _event(scenario: Scenario, entry: dict[str, Any], folder: Path) -> Event:
    changes = {}
    for name, value in entry.get("then", {}).items():
        if stem_of(name) in scenario.paths:
            steps = value if isinstance(value, list) else [value]
            if all(isinstance(step, str) and step != SAME for step in steps):
                value = np.nan
                for step in steps:
                    value = path_after_event(scenario, name, step, value, folder)
            else:
                value = _swapped(value, SAME, np.nan)
        changes[name] = value
    event = Event(entry.get("chance", 1.0), arrives=entry.get("arrives"))
    return with_fields(event, changes=changes)


def _plan(scenario: Any, name: str, rows: Any) -> np.ndarray:
    if name not in scenario.paths:
        raise unknown_name("path in the plan:", name, scenario.paths)
    begins, (horizon, *shape) = scenario.risk.begins[1:], scenario.paths[name].shape
    if not isinstance(rows, list) or len(rows) != len(begins):
        raise InputError(f"The plan for {name} needs a list for each of {len(begins):,} branches.")
    plan = np.full((horizon, len(begins), *shape), np.nan)
    for branch, (first, row) in enumerate(zip(begins, rows, strict=True)):
        stated = _swapped(row, SAME, scenario.paths[name].flat[0])
        checked_numbers(f"The plan for {name}", stated, scenario.variable(name))
        levels = np.array(_swapped(row, SAME, np.nan), float)
        wanted = (int(horizon - first), *shape)
        if levels.shape != wanted and (wanted[0] or levels.size):
            raise InputError(
                f"The plan for {name} needs the shape {wanted} on branch {branch + 1}, from the "
                f"event to the horizon, not {levels.shape}."
            )
        plan[first:, branch] = levels.reshape(wanted)
    return plan


def risk_entry(scenario: Any) -> dict[str, Any]:
    risk, begins = scenario.risk, int(scenario.first_period)
    entry = {
        "hazard": np.asarray(risk.hazard).tolist(),
        "window": [begins + risk.offsets[0], begins + risk.offsets[-1]],
        "every": risk.offsets[1] - risk.offsets[0] if len(risk.offsets) > 1 else 1,
        "outcomes": dict(zip(risk.labels, map(_event_entry, risk.events), strict=True)),
    }
    plan = {
        name: [
            _swapped(path[first:, k].tolist(), np.nan, SAME)
            for k, first in enumerate(risk.begins[1:])
        ]
        for name, path in risk.plan.items()
    }
    return entry | ({"plan": plan} if plan else {})


def _event_entry(event: Event) -> dict[str, Any]:
    then = {n: _swapped(np.asarray(x).tolist(), np.nan, SAME) for n, x in event.changes.items()}
    entry = {"chance": float(event.chance), "then": then}
    return entry | ({"arrives": event.arrives} if event.arrives else {})


def _swapped(nested: Any, old: Any, new: Any) -> Any:
    """Nested lists with `old` replaced by `new`. They are compared as text, so NaN matches NaN."""
    if isinstance(nested, list):
        return [_swapped(entry, old, new) for entry in nested]
    return new if str(nested) == str(old) else nested
